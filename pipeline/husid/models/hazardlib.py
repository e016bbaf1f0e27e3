"""`openquake:<Class>`: any model of OpenQuake's hazardlib, where the user has it.

hazardlib always runs in a process of its own, so it may pin other versions than Husid's.
"""

import ast
import atexit
import base64
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.columns import METADATA
from husid.errors import HusidError, UsageError, suggest
from husid.models.base import Model, Prediction
from husid.models.inputs import by_mechanism, is_estimated, measured, mechanism_codes, numbers
from husid.models.papers.kaklamanos_2011 import along_strike
from husid.names import FAMILIES, UNSTATED, parse_measure
from husid.units import G

PREFIX = "openquake:"
PYTHON_VARIABLE = "HUSID_OPENQUAKE_PYTHON"
TECTONIC_NAMES = {
    "crustal": "Active Shallow Crust",
    "interface": "Subduction Interface",
    "slab": "Subduction IntraSlab",
    "stable": "Stable Shallow Crust",
    "volcanic": "Volcanic",
}
# hazardlib has no one way to name a region, so these are the classes whose variants Husid knows.
VARIANTS = {
    "AbrahamsonEtAl2014": {"china": "RegCHN", "japan": "RegJPN", "taiwan": "RegTWN"},
    "ChiouYoungs2014": {"china": "Wenchuan", "italy": "Italy", "japan": "Japan"},
    "BooreEtAl2014": {"china": "HighQ", "turkey": "HighQ", "italy": "LowQ", "japan": "LowQ"},
    "CampbellBozorgnia2014": {"china": "HighQ", "italy": "LowQ", "japan": "LowQJapanSite"},
    "CampbellBozorgnia2019": {"china": "HighQ", "italy": "LowQ", "japan": "LowQJapanSite"},
}
_COMPONENTS = {
    "GEOMETRIC_MEAN": "geomean",
    "RotD50": "rotd50",
    "RotD100": "rotd100",
    "GREATER_OF_TWO_HORIZONTAL": "larger",
    "RANDOM_HORIZONTAL": "h1",
    "VERTICAL": "v",
}
_RENAMED = {"lat": "sta_lat", "lon": "sta_lon"}
# Inputs that a row may lack, and the columns that they are then made from.
_DERIVED = {
    "rake": ("mechanism", "rake"),
    "z1pt0": ("z1pt0",),
    "z2pt5": ("z2pt5",),
    "vs30measured": ("vs30measured",),
    "ry0": ("ry0", "rjb", "rx", "dip", "width"),
    "backarc": ("backarc",),
    "region": ("region",),
}
_UNKNOWN_DEPTH = -999.0
_ASKING = threading.Lock()


class HazardlibModel(Model):
    """A class of hazardlib, with any arguments: `openquake:KuehnEtAl2020SInter(region="JPN")`."""

    def __init__(self, name: str, python: str | None = None) -> None:
        self.python = os.path.expanduser(python or os.environ.get(PYTHON_VARIABLE) or "")
        self.gsim, self.arguments = parse_class(name)
        self.name, self.ranges = PREFIX + name[len(PREFIX) :].strip(), {}
        self.citation = f"{self.gsim} of OpenQuake's hazardlib"
        about = self._ask()
        if "known" in about:
            raise UsageError(
                f"hazardlib has no class {self.gsim!r}. {suggest(self.gsim, about['known'])}"
            )
        self.measures = tuple(name for name in FAMILIES if name in about["families"])
        if not self.measures:
            theirs = ", ".join(sorted(about["families"]))
            raise UsageError(f"{self.name} predicts only {theirs}, which Husid does not measure.")
        self.component = _COMPONENTS.get(about["component"], about["component"].lower())
        if self.component == "horizontal":
            self.component = UNSTATED
        regions = {theirs: ours for ours, theirs in TECTONIC_NAMES.items()}
        self.tectonic_region = regions.get(about["tectonic_region"])
        self.inputs: list[str] = about["inputs"]
        self.predictors = tuple(_RENAMED.get(n, n) for n in self.inputs if n not in _DERIVED)
        sources = (column for name in self.inputs for column in _DERIVED.get(name, ()))
        self.optional = tuple(n for n in dict.fromkeys(sources) if n not in self.predictors)
        self.assumed = {name: _ASSUMED[name] for name in self.inputs if name in _ASSUMED}
        own = [name for name in about["site_inputs"] if name not in _DERIVED]
        self.provenance = {"version": about["version"], "site_inputs": own}
        self._periods: list[list[float]] = about["periods"]
        # Alone among hazardlib's classes of CAV, these give m/s and not g*s.
        self._cav_in_metres = about["module"].endswith("campbell_bozorgnia_2014")
        self._supported: dict[str, bool] = {}

    def supports(self, im: str) -> bool:
        family, period = parse_measure(im)
        if family not in self.measures or period is None:
            return family in self.measures
        tabulated = self._periods if family == "SA" else []
        if tabulated and not any(low <= period <= high for low, high in tabulated):
            return False
        if im not in self._supported:
            probe = pd.DataFrame({name: [_PROBE.get(name, 10.0)] for name in self.predictors})
            answer = self._ask(tolerant=True, im=im, **self._encoded(probe)[1])
            self._supported[im] = not answer.get("error", "").startswith("KeyError")
        return self._supported[im]

    def predict(self, im: str, scenarios: pd.DataFrame) -> Prediction:
        return self.bind(scenarios)(im)

    def bind(self, scenarios: pd.DataFrame) -> Callable[[str], Prediction]:
        rows, request = self._encoded(scenarios)

        def predict(im: str) -> Prediction:
            found = np.full((4, len(scenarios)), np.nan)
            if len(rows):
                values = base64.b64decode(self._ask(im=im, **request)["values"])
                found[:, rows] = np.frombuffer(values).reshape(4, -1)
            mean, sigma, tau, phi = found
            if im == "CAV" and self._cav_in_metres:
                mean = mean - np.log(G)
            # A class with only a total deviation leaves the others at zero.
            return Prediction(mean, sigma, *((tau, phi) if (phi > 0).any() else (None, None)))

        return predict

    def _encoded(self, scenarios: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
        """The rows that have every input, and those inputs as the worker takes them."""
        values = {name: _input(scenarios, name, self.name) for name in self.inputs}
        rows = np.flatnonzero(np.isfinite([np.zeros(len(scenarios)), *values.values()]).all(axis=0))
        columns = {name: base64.b64encode(x[rows].tobytes()).decode() for name, x in values.items()}
        return rows, {"size": len(rows), "columns": json.dumps(columns)}

    def _ask(self, *, tolerant: bool = False, **request: Any) -> dict[str, Any]:
        python = self.python or sys.executable
        request |= {"name": self.gsim, "arguments": json.dumps(self.arguments)}
        remedy = (
            "Name the Python of an environment that has OpenQuake in analysis.openquake_python, "
            f"--openquake-python or {PYTHON_VARIABLE}."
        )
        with _ASKING:
            try:
                worker = _worker(python, os.getpid())
                assert worker.stdin
                assert worker.stdout
                print(json.dumps(request), file=worker.stdin, flush=True)
                answer: dict[str, Any] = json.loads(worker.stdout.readline())
            except BaseException as error:
                _worker.cache_clear()  # An answer left unread would be taken for the next one.
                if not isinstance(error, OSError | ValueError):
                    raise
                cause = getattr(error, "strerror", None) or "it gave no answer"
                raise UsageError(
                    f"{self.name}: {python} cannot be used ({cause}). {remedy}"
                ) from None
        if answer.get("absent"):
            raise UsageError(f"{self.name}: {python} lacks hazardlib ({answer['error']}). {remedy}")
        if "error" in answer and not tolerant:
            raise HusidError(
                f"{self.name} failed in hazardlib ({answer['error']}). "
                "Check the class's arguments and inputs in OpenQuake's documentation."
            )
        return answer


_PROBE = {"mag": 6.5, "vs30": 500.0, "dip": 60.0}
_ASSUMED = {
    "ry0": "it follows from Rjb and the rupture's geometry",
    "vs30measured": "Vs30 is taken as measured unless it is marked as estimated",
    "backarc": "a site is taken to lie in the forearc",
    "region": "the class takes 0, its default, as it does for a region that is no number",
}


@cache
def hazardlib_model(name: str, python: str | None = None) -> HazardlibModel:
    """The model of this name, described once."""
    return HazardlibModel(name, python)


def parse_class(name: str) -> tuple[str, dict[str, Any]]:
    """The class and arguments in a model's name.

    >>> parse_class('openquake:KuehnEtAl2020SInter(region="JPN")')
    ('KuehnEtAl2020SInter', {'region': 'JPN'})
    """
    try:
        match ast.parse(name[len(PREFIX) :].strip(), mode="eval").body:
            case ast.Name(id=gsim):
                return gsim, {}
            case ast.Call(func=ast.Name(id=gsim), args=[], keywords=keywords):
                arguments = {str(each.arg): ast.literal_eval(each.value) for each in keywords}
                if all(isinstance(value, str | int | float) for value in arguments.values()):
                    return gsim, arguments
    except (SyntaxError, ValueError):
        pass
    raise UsageError(
        f"{name!r} names no class. Write openquake:ChiouYoungs2014, or with arguments, "
        'openquake:ChiouYoungs2014(region="JPN").'
    )


@cache
def _worker(python: str, pid: int) -> "subprocess.Popen[str]":
    """One process an environment. `pid` keeps a forked child from using its parent's."""
    source = files("husid.models").joinpath("hazardlib_worker.py").read_text(encoding="utf-8")
    # Run from its text, so that no module beside the script or in the working folder is imported.
    code = f"import sys; sys.path[:] = filter(None, sys.path)\n{source}"
    pipe = subprocess.PIPE
    worker = subprocess.Popen([python, "-c", code], stdin=pipe, stdout=pipe, text=True)
    atexit.register(_stop, worker)
    return worker


def _stop(worker: "subprocess.Popen[str]") -> None:
    worker.kill()
    worker.communicate()


def _input(scenarios: pd.DataFrame, name: str, model: str) -> Floats:
    """One of hazardlib's inputs, with what stands in for it where it is blank."""
    column = _RENAMED.get(name, name)
    if name == "region":  # The European models number their regions of attenuation.
        labels = scenarios.get(name, pd.Series(np.nan, scenarios.index))
        codes: Floats = pd.to_numeric(labels, errors="coerce").to_numpy(float, na_value=0)
        return codes
    if column in scenarios and column not in METADATA:
        scenarios = scenarios.assign(**{column: _as_numbers(scenarios[column], model)})
    given = numbers(scenarios, column)
    match name:
        case "z1pt0" | "z2pt5":
            return np.nan_to_num(measured(scenarios, name), nan=_UNKNOWN_DEPTH)
        case "rake":
            rakes = {"SS": 0.0, "RV": 90.0, "NM": -90.0}
            otherwise = by_mechanism(mechanism_codes(scenarios), rakes)
        case "ry0":
            otherwise = along_strike(scenarios)
        case "vs30measured":
            otherwise = np.where(is_estimated(scenarios, "vs30"), 0.0, 1.0)
        case "backarc":
            otherwise = np.zeros(len(scenarios))
        case _:
            return given
    return np.where(np.isnan(given), otherwise, given)


def _as_numbers(column: pd.Series, model: str) -> pd.Series:
    text = column.astype("str").str.strip().str.lower()
    values = pd.to_numeric(text.replace({"true": "1", "false": "0"}), errors="coerce")
    if len(wrong := column[column.notna() & values.isna()]):
        raise UsageError(f"{model} cannot take {wrong.iloc[0]!r} for {column.name}. Give a number.")
    return values
