"""The `[montecarlo]` section."""

from husid.settings.section import Section


class MonteCarloSettings(Section):
    """The Monte Carlo study of Harati et al. (2020)."""
