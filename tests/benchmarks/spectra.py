"""Spectra against im-calculation and pyRotd, and the other measures against the spectra.

    HUSID_PEERS_PYTHON=... python -m tests.benchmarks.spectra

Every tool gets the same three components, 111 periods and one core, through its public function.
Times are CPU time, the best of a few rounds in which the tools take turns.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import husid
from husid.measures.record import measure_record
from husid.names import PEER_PERIODS
from husid.settings.measures import MeasureSettings
from tests.benchmarks.peers import equal_lengths, time_im_calculation, time_pyrotd
from tests.conftest import SHARED
from tests.measures.providers import common_span, layout_of, peer_records

PERIODS = np.array(PEER_PERIODS)
PYROTD_STRIDE = 4  # It is so slow that it gets every fourth record, and Husid the same ones.


def time_spectra(records, periods):
    start = time.process_time()
    for h1, h2, v, dt in records:
        husid.response_spectra(h1, h2, v, dt=dt, periods=periods)
    return time.process_time() - start


def time_measures(records, settings):
    jobs = []
    for *motion, dt in records:
        traces = dict(zip(("h1", "h2", "v"), np.float32(motion), strict=True))
        jobs.append((layout_of(traces, dict.fromkeys(traces, dt), common_span(traces)), traces))
    start = time.process_time()
    for layout, traces in jobs:
        measure_record(layout, traces, settings)
    return time.process_time() - start


def best(*timers, rounds=3):
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0)


def race(title, records, peer, time_peer, rounds=3):
    ours, theirs = best(
        lambda: time_spectra(records, PERIODS), lambda: time_peer(records, PERIODS), rounds=rounds
    )
    ms = 1000 / len(records)
    print(f"{title}: {ours * ms:.2f} ms, {peer} {theirs * ms:.1f} ms, {theirs / ours:.1f}x")


def real_records():
    unique = {record.name: record for record in peer_records(SHARED) if "v" in record.traces}
    return [(*equal_lengths(**r.traces), r.dts["h1"]) for r in unique.values()]


def worst_cases(npts=20_000, dt=0.005):
    """Motions that leave the pruning little to skip."""
    noise = np.random.default_rng(0).normal(0, 0.1, (3, 10 * npts))
    phase = 2 * np.pi * 2.0 * dt * np.arange(npts)
    sine, line = 0.1 * np.sin(phase), noise[0, :npts]
    return {
        "Polarised noise": (0.8 * line, 0.6 * line, line, dt),
        "Steady sine, polarised": (0.8 * sine, 0.6 * sine, sine, dt),
        "Steady sine, circular": (sine, 0.1 * np.cos(phase), sine, dt),
        "Long noise": (*noise, dt),
        "Noise at 20 samples a second": (*noise[:, :npts], 0.05),
    }


def other_measures(records):
    everything, others = best(
        lambda: time_measures(records, MeasureSettings()),
        lambda: time_measures(records, MeasureSettings(periods=())),
    )
    ms, share = 1000 / len(records), others / (everything - others)
    print(f"All measures: {everything * ms:.2f} ms; the others take {share:.2f} of the spectra's")


def growth():
    noise = np.random.default_rng(0).normal(0, 0.1, (3, 1_000_000))
    sizes = 10_000, 100_000, 1_000_000
    jobs = [[(*noise[:, :npts], 0.005)] for npts in sizes]
    times = best(*[lambda job=job: time_measures(job, MeasureSettings()) for job in jobs], rounds=5)
    for npts, ratio in zip(sizes, times[1:] / times[:-1], strict=False):
        print(f"All measures, ten times {npts:,} samples: {ratio:.1f} times the time")


def main():
    records = real_records()
    time_spectra(records[:1], PERIODS)
    mean = np.mean([len(record[0]) for record in records])
    print(f"Times are for one record. The real ones have {mean:,.0f} samples on average.")
    race(f"{len(records)} real records", records, "im-calculation", time_im_calculation)
    some = records[::PYROTD_STRIDE]
    race(f"{len(some)} real records", some, "pyRotd", time_pyrotd, rounds=1)
    for title, record in worst_cases().items():
        race(title, [record], "im-calculation", time_im_calculation, rounds=2)
    other_measures(records)
    growth()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
