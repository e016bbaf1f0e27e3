"""The `[measures]` section."""

from husid.settings.section import Section


class MeasureSettings(Section):
    """What is measured on each record."""
