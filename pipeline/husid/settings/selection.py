"""The `[selection]` section."""

from husid.settings.section import Section


class SelectionSettings(Section):
    """The exclusion rules."""
