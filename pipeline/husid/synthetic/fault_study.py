"""Finite-fault scenarios: simulated, measured and, on request, written as a source."""

from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.errors import UsageError
from husid.parallel import Mapper, serial
from husid.synthetic import database, peer_files
from husid.synthetic.finite_fault import Fault, accelerogram, fault_of, hypocentre_cell, site_of
from husid.synthetic.measuring import measure_trace
from husid.synthetic.settings import FaultSettings, Site

IMS = ("RSD575", "RSD595", "PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)")
SCENARIO = ["mag", "rrup", "site"]

# Beyond the numbers of PEER's records and of `husid synth`, so that the sources can be combined.
_FIRST_RSN, _FIRST_EVENT = 2_000_001, 100_001


class _Job(NamedTuple):
    settings: FaultSettings
    number: int
    mag: float
    rrup: float
    site: Site
    folder: Path | None


def simulate_faults(
    settings: FaultSettings, mapper: Mapper = serial, folder: Path | None = None
) -> pd.DataFrame:
    """A row a trace, with its scenario and its `IMS`.

    A scenario's traces depend on the seed, and not on the mapper or on the other scenarios.
    With `folder`, each trace is also written there as the first horizontal of a record.
    """
    scenarios = dict.fromkeys(product(settings.mag, settings.rrup, settings.site))
    target = folder.absolute() if folder else None
    jobs = [_Job(settings, n, *each, target) for n, each in enumerate(scenarios)]
    if folder:
        database.claim(folder, {"finite_fault": settings.model_dump(mode="json")})
    table = pd.DataFrame([row for rows in mapper(_scenario, jobs, "Simulating") for row in rows])
    if folder:
        database.complete(folder, table)
    return table


def summarise(traces: pd.DataFrame) -> pd.DataFrame:
    """A row a scenario, and a column for each measure's `mean_ln` and `sd_ln`."""
    logs = np.log(traces.set_index(SCENARIO)[list(IMS)])
    found = logs.groupby(SCENARIO, sort=False).agg(["mean", "std"])
    return found.rename(columns={"mean": "mean_ln", "std": "sd_ln"}, level=1)


def _scenario(job: _Job) -> list[dict[str, Any]]:
    settings = job.settings
    fault = fault_of(job.mag, settings)
    place = site_of(fault, job.site, job.rrup, settings)
    scenario = [round(1000 * job.mag), round(1000 * job.rrup), get_args(Site).index(job.site)]
    ruptures = list(product(enumerate(settings.hypocentres), range(settings.trials)))
    rows = []
    for n, ((k, shares), trial) in enumerate(ruptures):
        rng = np.random.default_rng([settings.seed, *scenario, k, trial])
        cell = hypocentre_cell(fault, shares)
        trace = accelerogram(fault, cell, place, settings, rng)
        values = measure_trace(trace, settings.dt, IMS)
        if not all(value > 0 for value in values.values()):
            raise UsageError("No motion reaches a site. Check q0, kappa and spreading.")
        row = {"mag": job.mag, "rrup": job.rrup, "site": job.site, **values}
        if job.folder:
            row |= _metadata(job, fault, cell, place, n, len(ruptures))
            _write(job.folder, row, trace, accelerogram(fault, cell, place, settings, rng))
        rows.append(row)
    return rows


def _metadata(
    job: _Job, fault: Fault, cell: tuple[int, int], place: tuple[float, float], n: int, count: int
) -> dict[str, Any]:
    """An earthquake is a magnitude, hypocentre and trial; a station is a site and a distance."""
    s, dip = job.settings, np.radians(job.settings.dip)
    rsn = _FIRST_RSN + job.number * count + n
    event = _FIRST_EVENT + s.mag.index(job.mag) * count + n
    station = _FIRST_EVENT + s.site.index(job.site) * len(s.rrup) + s.rrup.index(job.rrup)
    along, down = (np.add(cell, 0.5) * fault[1:3]) / fault[3:]
    depth = s.ztor + down * np.sin(dip)
    repi = np.hypot(place[0] - along, place[1] - down * np.cos(dip))
    lengths = {
        "width": fault.width,
        "hypo_depth": depth,
        "repi": repi,
        "rhypo": np.hypot(repi, depth),
        "rjb": np.sqrt(job.rrup**2 - s.ztor**2),
        "rx": place[1],
    }
    return {name: round(float(km), 3) for name, km in lengths.items()} | {
        "rsn": rsn,
        "record_id": f"RSN{rsn}",
        "event_id": f"SIM{event}",
        "event_name": f"Simulated-{event}",
        "event_time": "2000-01-01",
        "station_id": f"S{station}",
        "station_name": f"Simulated {job.site} {job.rrup:g} km",
        **s.model_dump(include={"dip", "ztor", "vs30", "dt"}),
        "mechanism": "SS",
        "rake": 0.0,
        "azimuth": 0,
        "highpass": 0.05,
        "lowest_usable_freq": 0.0625,
        "free_field": True,
        "simulated": True,
    }


def _write(folder: Path, record: dict[str, Any], *horizontals: Floats) -> None:
    paths = database.waveform_paths(folder, record)
    paths[0].parent.mkdir(exist_ok=True)
    npts = max(map(len, horizontals))
    for path, channel, trace in zip(paths, peer_files.channels(record), horizontals, strict=False):
        padded = np.pad(trace, (0, npts - len(trace)))
        path.write_bytes(peer_files.format_at2(record, channel, padded))
