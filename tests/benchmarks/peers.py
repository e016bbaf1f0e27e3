"""Time other tools' spectra, on one core, in the environment that peers.txt describes.

This file also runs as a script in that environment, so it imports nothing of Husid's.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def time_im_calculation(records, periods):
    """The CPU seconds that im-calculation takes for RotD and per-component spectra.

    A record is (h1, h2, v, dt), in g and s. It takes only components of one length, so all are cut
    to the shortest. Starting up, loading the records and a first call are not timed.
    """
    return _time_peer("im-calculation", records, periods)


def time_pyrotd(records, periods):
    """The same for pyRotd."""
    return _time_peer("pyrotd", records, periods)


def equal_lengths(h1, h2, v):
    """The components cut to the shortest, as rows of doubles."""
    npts = min(len(h1), len(h2), len(v))
    return np.array([h1[:npts], h2[:npts], v[:npts]], dtype=np.float64)


def _time_peer(peer, records, periods):
    python = os.environ.get("HUSID_PEERS_PYTHON")
    if not python:
        sys.exit(
            "Set HUSID_PEERS_PYTHON to a Python that has tests/benchmarks/peers.txt installed."
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "records.npz"
        motions = [equal_lengths(*record[:3]) for record in records]
        np.savez(path, *motions, dts=[record[3] for record in records], periods=periods)
        command = [python, "-I", __file__, peer, str(path)]
        return float(subprocess.check_output(command, env=os.environ | _ONE_THREAD))


def _im_calculation():
    from IM.ims import pseudo_spectral_acceleration

    return lambda motion, dt, periods: pseudo_spectral_acceleration(motion[:, None], periods, dt)


def _pyrotd():
    with warnings.catch_warnings(action="ignore"):  # of pkg_resources
        import pyrotd

    pyrotd.processes = 1

    def spectra(motion, dt, periods):
        pyrotd.calc_rotated_spec_accels(dt, motion[0], motion[1], 1 / periods)
        for component in motion:
            pyrotd.calc_spec_accels(dt, component, 1 / periods)

    return spectra


def main(peer, path):
    spectra = {"im-calculation": _im_calculation, "pyrotd": _pyrotd}[peer]()
    with np.load(path) as saved:
        periods = saved["periods"]
        records = [(saved[f"arr_{at}"], float(dt)) for at, dt in enumerate(saved["dts"])]
    spectra(*records[0], periods)
    start = time.process_time()
    for motion, dt in records:
        spectra(motion, dt, periods)
    print(time.process_time() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
