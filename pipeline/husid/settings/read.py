"""The `[read]` section."""

from husid.settings.section import Section


class ReadOptions(Section):
    """All that can change how one waveform file is read."""


class ReadSettings(ReadOptions):
    """How waveform files are read and grouped."""

    def for_path(self, path: str) -> ReadOptions:
        """The options that apply to one file."""
        return ReadOptions()
