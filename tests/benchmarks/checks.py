"""What the checks catch when simulated faults are put into sound real records.

The records are the raw ones of ../shared that are fit, and every fifth fit one of PEER's.
"""

import warnings
from pathlib import Path

import numpy as np

import husid
from tests.processing import faults

SHARED = Path(__file__).resolve().parents[3] / "shared"


def sound(paths, raw):
    with warnings.catch_warnings(action="ignore"):
        records = husid.read(paths)
    for record in records:
        samples = record.raw_samples if raw else record.samples
        if len(samples) == 3 and not record.metadata["poor_quality"]:
            npts = min(map(len, samples.values()))
            motions = {slot: values[:npts].astype(float) for slot, values in samples.items()}
            yield record.record_id, motions, record.traces["h1"].dt


def displacement(samples, dt):
    return np.abs(np.cumsum(np.cumsum(samples, dtype=float))).max() * dt**2


def report(records, version):
    print(f"{len(records)} {version} records: flagged, unfit, and those missed")
    for fault, flag in faults.UNFIT.items():
        rows = {name: faults.judged(fault(m, dt), dt, version)[0] for name, m, dt in records}
        missed = [name for name, row in rows.items() if flag not in row["flags"]]
        unfit = sum(row["poor_quality"] for row in rows.values())
        print(f"  {fault.__name__}: {len(rows) - len(missed)}, {unfit}", *missed)
    for fault, measure, within in (
        (faults.aftershock, faults.d595, 1.1),
        (faults.tilted, displacement, 2),
    ):
        right, flagged, missed = 0, 0, []
        for name, motions, dt in records:
            before = faults.judged(motions, dt, version)[1]
            row, after = faults.judged(fault(motions, dt), dt, version)
            if 1 / within <= measure(after["h1"], dt) / measure(before["h1"], dt) <= within:
                right += 1
            elif row["poor_quality"] or "drift" in row["flags"]:
                flagged += 1
            else:
                missed.append(name)
        print(f"  {fault.__name__}: {right} come out right, {flagged} more are caught", *missed)


def main():
    report(list(sound(SHARED / "raw/records", raw=True)), "raw")
    peer = sorted((SHARED / "data/waveforms/peer").glob("download-*"))
    report(list(sound(peer, raw=False))[::5], "provider")


if __name__ == "__main__":
    main()
