"""Cut, spliced and mutated files end in a result or a clean rejection."""

import gzip
import json
import random
from dataclasses import asdict

import numpy as np
import pytest

from tests.formats.waveforms.samples import (
    at2,
    dyna,
    motion,
    obspy_trace,
    on_disk,
    read_all,
    table,
    tarred,
    zipped,
)

EAST, NORTH, TIME = motion(0), motion(1), np.arange(400) * 0.02
TOKENS = (
    b"nan",
    b"-inf",
    b"1e999",
    b"0",
    b"-1",
    b"9" * 30,
    b"\n",
    b"\0",
    b"\xff",
    b":",
    b",",
    b" ",
)
WORDS = (
    "Station: TOP 45.00N 10.00E\nOrigin time (GMT+08): 2020/03/04 05:06:07\nMagnitude: 5.5 Mw\n"
    "Start time: 04/03/2020 05:06:00\nNumber of data: 400\nSample rate (Hz): 50\nUnits: g\n"
    "PGA (g): 0.2 0.2\nColumns: E N\n"
)
SIMULATED = {
    "AT2": at2(EAST),
    "DYNA": dyna(EAST),
    "columns": table(TIME, EAST, NORTH, separator=",", names="time,E (g),N (g)\n"),
    "worded": table(EAST, NORTH, names=WORDS),
    "remarks": table(TIME, EAST, separator=",", names="time,E,Note\ns,g,-\n").replace(
        b"\n0", b",ok\n0"
    ),
    "zip": zipped({"a": at2(EAST), "b": dyna(NORTH)}),
    "tar": tarred({"a": at2(EAST), "b": dyna(NORTH)}),
    "gzip": gzip.compress(at2(EAST), mtime=0),
}
REAL = (
    "csmip/ce36456p_CE36456.V2",
    "cosmos/us1000hyfh_akbmrp_AKBMR--n.1000hyfh.BNZ.--.acc.V2c",
    "geonet/20180212_211557_WPWS_20.V2A",
    "knet/AOM0011801241951.EW",
    "sac/20190706031952.CJ.T001230.HNE.sac",
    "miniseed/ci38457511/CI.CLC..HNE.mseed",
)
MORE_REAL = (
    "raw/records/*/LA116TH.RAW",
    "raw/records/*/CIQ0025.V1",
    "raw/records/*/NP1795*",
    "cases/*/CHAN001.V2",
    "cases/*/0111a.smc",
    "cases/*/017m30lw.e0a",
    "cases/*/5522-1.V1",
    "cases/*/ChiChi.txt",
    "cases/*/nc71126864_cut.h5",
)


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        # Most of a parser's decisions are in the header.
        at = chance.randint(0, min(len(data), chance.choice((300, 4000, len(data)))))
        donor = chance.choice([data, *SIMULATED.values()])
        first = chance.randint(0, len(donor))
        token = chance.choice(TOKENS)
        data = chance.choice(
            (
                data[:at],
                data[:at] + data[at + chance.randint(1, 200) :],
                data[:at] + donor[first : first + chance.randint(1, 400)] + data[at:],
                data[:at] + token + data[at + len(token) :],
                data[:at] + chance.randbytes(1) + data[at + 1 :],
            )
        )
    return data


def check(data, rounds, seed=0):
    chance = random.Random(seed)
    outcomes = set()
    for _ in range(rounds):
        for reading in read_all(damaged(data, chance), unit="g", process=False):
            outcomes.add(reading.kind)
            assert "not foreseen" not in reading.reason + "".join(reading.warnings)
            assert reading.kind != "rejected" or reading.reason
            for trace, samples in zip(reading.traces, reading.samples, strict=True):
                assert np.isfinite(samples).all()
                assert len(samples) == trace.npts
                assert json.loads(json.dumps(asdict(trace), allow_nan=False)) == asdict(trace)
    assert "rejected" in outcomes


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name in ("worded", "remarks") else name
        for name in SIMULATED
    ],
)
def test_simulated_files(name):
    check(SIMULATED[name], 250)


@pytest.mark.parametrize("name", REAL)
def test_real_files(shared, name):
    check((shared / "data/waveforms/other" / name).read_bytes(), 30)


@pytest.mark.slow
@pytest.mark.parametrize("name", MORE_REAL)
def test_more_real_files(shared, name):
    (path,) = shared.glob(name)
    check(path.read_bytes(), 30)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GSE2", "SLIST", "TSPAIR", "SACXY", "SH_ASC", "AH"])
def test_obspys_other_formats(tmp_path, name):
    trace = obspy_trace(np.rint(EAST * 1e5).astype(np.int32) if name == "GSE2" else EAST)
    check(on_disk(trace, name, tmp_path), 40)
