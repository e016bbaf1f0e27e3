"""The paths at which released modules stay importable after they have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_WAVEFORMS = "asdf at2 channel cosmos csmip direction dyna geonet numbers plain registry stationxml"
_TABLES = "cells convert flatfile mapping problems search_results spellings workbook"
_PAPERS = """abrahamson_silva_1996 afshari_stewart_2016 bahrampouri_2021 bommer_2009 brune
    campbell_bozorgnia_2010 campbell_bozorgnia_2014 coefficients du_wang_2017 huang_galasso_2019
    kaklamanos_2011 kempton_stewart_2006 lee_green_2012 sandikkaya_akkar_2017"""

MOVED: dict[str, str | dict[str, str]] = {
    **{f"formats.{name}": f"formats.waveforms.{name}" for name in _WAVEFORMS.split()},
    **{f"formats.{name}": f"formats.tables.{name}" for name in _TABLES.split()},
    **{f"models.{name}": f"models.papers.{name}" for name in _PAPERS.split()},
    "analysis.repair": "analysis.correlations",
    "analysis.stage": "build.analyse",
    "build.assemble": "build.record_table",
    "build.identity": "build.provenance",
    "formats.csv_out": "publish.csv_out",
    "formats.identity": "formats.ids",
    "formats.seismic": {
        "is_knet": "formats.waveforms.knet.recognise",
        "is_miniseed": "formats.waveforms.miniseed.recognise",
        "is_sac": "formats.waveforms.sac.recognise",
        "orient": "formats.waveforms.obspy_traces.orient",
        "read_knet": "formats.waveforms.knet.read",
        "read_miniseed": "formats.waveforms.miniseed.read",
        "read_sac": "formats.waveforms.sac.read",
        "seed_channel": "formats.waveforms.obspy_traces.seed_channel",
    },
    "formats.series": "formats.waveforms.numbers",
    "formats.table": "formats.tables.load",
    "formats.text": "formats.tables.delimited",
    "ingest.assemble": "ingest.assembly",
    "ingest.checks": "ingest.merging",
    "ingest.direct": "ingest.in_process",
    "ingest.doubts": "ingest.record_notes",
    "ingest.parts": "ingest.named_traces",
    "ingest.problems": "formats.tables.problems",
    "ingest.processing": "processing.chain",
    "ingest.sources": "ingest.metadata_sources",
    "measures.compiled": "compiled",
    "measures.decimals": "formats.waveforms.decimals",
    "measures.lanes": "lanes",
    "models.fitted": "models.forms",
    "models.pinilla_ramos_2023": "models.papers.pinilla_ramos_2023.model",
    "models.pinilla_ramos_2023_derived": "models.papers.pinilla_ramos_2023.derived",
    "models.pinilla_ramos_2023_fit": "models.papers.pinilla_ramos_2023.fit",
    "models.stage": "build.fit",
    "publish.figures.catalogue": "publish.figures.registry",
}
"""Within `husid`, an old module's new path; or, for one that was split, that of each name."""


class _OldPaths:
    """An import finder and loader. An old path gives the very module of the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "husid" or inner not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]  # importlib.abc is slow to import

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix("husid.")]
        if isinstance(new, str):
            sys.modules[module.__name__] = import_module(f"husid.{new}")
            return
        for old_name, path in new.items():
            home, _, name = path.rpartition(".")
            setattr(module, old_name, getattr(import_module(f"husid.{home}"), name))


def install() -> None:
    """Serve the old paths, ahead of any file that an upgrade has left at one."""
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())
