"""The `[flatfiles]` section."""

from husid.settings.section import Section


class FlatfileSettings(Section):
    """How tables are read and joined."""
