"""Evaluates hazardlib's models for Husid. A script, run by a Python that has OpenQuake.

It needs no Husid, and answers each line of JSON on its input with one on its output.
"""

# mypy: disable-error-code="import-not-found"

import base64
import json
import os
import sys
import warnings
from functools import cache, lru_cache
from typing import Any

Message = dict[str, Any]


@cache
def _gsim(name: str, arguments: str) -> Any:
    from openquake.hazardlib import valid

    lines = [f"{key} = {json.dumps(value)}" for key, value in json.loads(arguments).items()]
    return valid.gsim("\n".join([f"[{name}]", *lines]) if lines else name)


def describe(name: str, arguments: str) -> Message:
    """What a class predicts and needs; for an unknown one, the names that there are."""
    from openquake.baselib import __version__
    from openquake.hazardlib.gsim import get_available_gsims

    if name not in (known := get_available_gsims()):
        return {"known": sorted(known)}
    gsim = _gsim(name, arguments)
    component = gsim.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT
    region = gsim.DEFINED_FOR_TECTONIC_REGION_TYPE
    needs = (gsim.REQUIRES_RUPTURE_PARAMETERS, gsim.REQUIRES_DISTANCES)
    tables = [getattr(gsim, key) for key in dir(gsim) if key.startswith("COEFFS")]
    periods = [[key.period for key in getattr(table, "sa_coeffs", ())] for table in tables]
    return {
        "version": __version__,
        "site_inputs": sorted(gsim.REQUIRES_SITES_PARAMETERS),
        "module": type(gsim).__module__,
        "families": [each.__name__ for each in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES],
        "component": getattr(component, "name", str(component)),
        "tectonic_region": getattr(region, "value", str(region)),
        "inputs": sorted(set(gsim.REQUIRES_SITES_PARAMETERS).union(*needs)),
        "periods": [[min(each), max(each)] for each in periods if each],
    }


@lru_cache(maxsize=4)
def _columns(encoded: str) -> dict[str, Any]:
    import numpy as np

    return {name: np.frombuffer(base64.b64decode(x)) for name, x in json.loads(encoded).items()}


def evaluate(name: str, arguments: str, im: str, size: int, columns: str) -> Message:
    """ln median, sigma, tau and phi of each row."""
    import numpy as np
    from openquake.hazardlib.contexts import simple_cmaker
    from openquake.hazardlib.imt import from_string

    gsim, values = _gsim(name, arguments), _columns(columns)
    mags = values.get("mag", np.zeros(size))
    maker = simple_cmaker([gsim], [im], mags=[f"{mag:.2f}" for mag in np.unique(mags)])
    context = maker.new_ctx(size)
    for key in values.keys() & set(context.dtype.names):
        context[key] = values[key]
    found = np.zeros((4, 1, size))
    # The engine gives a class one magnitude at a time, and some classes read only the first.
    for mag in np.unique(mags):
        rows = mags == mag
        part = np.zeros((4, 1, rows.sum()))
        gsim.compute(context[rows], [from_string(im)], *part)
        found[:, :, rows] = part
    return {"values": base64.b64encode(found.tobytes()).decode()}


def main() -> None:
    """Answer until the input ends."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a library prints must not pass for an answer.
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        request = json.loads(line)
        try:
            answer = evaluate(**request) if "im" in request else describe(**request)
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
            answer["absent"] = isinstance(error, ImportError)
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
