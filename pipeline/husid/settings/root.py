"""The whole of `husid.toml`."""

from husid.settings.analysis import AnalysisSettings
from husid.settings.fetch import FetchSettings
from husid.settings.fit import FitSettings
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings
from husid.settings.montecarlo import MonteCarloSettings
from husid.settings.read import ReadSettings
from husid.settings.run import RunSettings
from husid.settings.section import Section
from husid.settings.selection import SelectionSettings


class Settings(Section):
    """A study's preset, overlaid with the user's settings."""

    study: str = "default"
    """The preset that supplies whatever this file leaves out."""
    sources: tuple[str, ...] = ()
    """Files, folders, archives and flatfiles: paths relative to this file, or fsspec URLs."""
    out: str = "out"
    """The output folder or URL."""
    fetch: FetchSettings = FetchSettings()
    read: ReadSettings = ReadSettings()
    flatfiles: FlatfileSettings = FlatfileSettings()
    measures: MeasureSettings = MeasureSettings()
    selection: SelectionSettings = SelectionSettings()
    fit: FitSettings = FitSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    montecarlo: MonteCarloSettings | None = None
    run: RunSettings = RunSettings()
