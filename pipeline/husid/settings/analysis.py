"""The `[analysis]` section."""

from husid.settings.section import Section


class AnalysisSettings(Section):
    """Residuals, ranking and correlations."""
