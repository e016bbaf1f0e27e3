"""The `[fit]` section."""

from husid.settings.section import Section


class FitSettings(Section):
    """The models to fit."""
