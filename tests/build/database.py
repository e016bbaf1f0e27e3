"""A tiny simulated database that tests can edit, and ways to build and compare it."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from husid.build.pipeline import build
from husid.settings.load import load_settings

# Little to measure and analyse, as these tests are about what is redone and what is kept.
QUICK = {
    "measures": {"periods": [0.2, 1.0]},
    "fit": {"models": []},
    "analysis": {"ims": ["PGA"], "bootstrap": 0},
    "run": {"batch_mb": 0.3, "wait_s": 0},
}


def no_figures(release, *arguments):
    """In place of the report, which would take most of these tests' time."""
    return release.version


def samples_of(number, channel, edition=0):
    rng = np.random.default_rng([number, edition, int.from_bytes(channel.encode())])
    return (0.1 * np.hanning(300) * rng.standard_normal(300)).round(5)


class Database:
    def __init__(self, root, numbers=range(1, 5)):
        self.root = Path(root)
        self.data, self.out = self.root / "data", self.root / "out"
        self.data.mkdir(parents=True)
        self.vs30 = {}
        for number in numbers:
            self.add(number)

    def path(self, number, channel="000"):
        return self.data / f"RSN{number}_SIMULATED_STA{channel}.AT2"

    def add(self, number, edition=0):
        for channel in ("000", "090", "-UP"):
            samples = samples_of(number, channel, edition)
            lines = [
                "PEER NGA STRONG MOTION DATABASE RECORD",
                f"Simulated-{number % 2}, 1/1/2000, Station {number}, {channel.lstrip('-')}",
                "ACCELERATION TIME SERIES IN UNITS OF G",
                f"NPTS= {len(samples)}, DT= .0100 SEC",
                *("".join(f"{x:15.6E}" for x in row) for row in samples.reshape(-1, 5)),
            ]
            self.path(number, channel).write_text("\n".join(lines) + "\n")
        self.describe(number, self.vs30.get(number, 400))

    def remove(self, number):
        for path in self.data.rglob(f"RSN{number}_*"):
            path.unlink()
        self.describe(number, None)

    def describe(self, number, vs30):
        self.vs30 = {n: v for n, v in {**self.vs30, number: vs30}.items() if v}
        rows = [
            f"RSN{n},E{n % 2},S{n},{6 + n % 2},SS,{10 + n},{v},true"
            for n, v in sorted(self.vs30.items())
        ]
        header = "record_id,event_id,station_id,mag,mechanism,rrup,vs30,simulated"
        (self.data / "flatfile.csv").write_text("\n".join([header, *rows]) + "\n")

    def settings(self, out=None, **sections):
        merged = {
            name: {**QUICK.get(name, {}), **sections.get(name, {})} for name in QUICK | sections
        }
        return load_settings(
            None, {"sources": [str(self.data)], "out": str(out or self.out), **merged}
        )

    def build(self, out=None, **sections):
        return build(self.settings(out, **sections))

    def settings_file(self):
        """The quick settings as a husid.toml, for the command line."""
        path = self.root / "husid.toml"
        path.write_text(
            'sources = ["data"]\nout = "out"\n[measures]\nperiods = [0.2, 1.0]\n'
            '[fit]\nmodels = []\n[analysis]\nims = ["PGA"]\nbootstrap = 0\n'
        )
        return path


def assert_same_numbers(one, other):
    """Two releases agree exactly in all but where their inputs and waveforms lie."""
    for name in set(one.table_names) - {"inputs", "rejected", "warnings", "waveforms"}:
        pd.testing.assert_frame_equal(one.table(name), other.table(name), check_exact=True)
    xr.testing.assert_identical(one.measures, other.measures)
    xr.testing.assert_identical(one.matrices, other.matrices)
    assert one.models == other.models
    assert one.manifest["key"] == other.manifest["key"]


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
