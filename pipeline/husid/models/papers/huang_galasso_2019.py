"""Huang & Galasso (2019): D5-95 of Italian records, with spatial correlation fitted in one stage.

"Correlation models for significant duration of Italian strong-motion records".
"""

from functools import partial

import numpy as np

from husid.array_types import Floats
from husid.fitting.result import Fit
from husid.models.form import Columns, Form, Job, Records, Values, usable_records
from husid.models.inputs import unknown_mechanism
from husid.models.lognormal import Equation, LognormalModel, fit_equation, lognormal_model, report
from husid.models.papers.coefficients import read_coefficients

_PUBLISHED = read_coefficients("huang_galasso_2019")
_IM = "RSD595"


def median(c: Values, x: Columns) -> Floats:
    """log10 of the measure, eq. 5 to 7."""
    mag, vs30 = x["mag"], x["vs30"]
    log_measure: Floats = (
        c["b1"]
        + c["b2"] * mag
        + c["b3"] * mag**2
        + (c["b4"] + c["b5"] * mag) * 0.5 * np.log10(x["rjb"] ** 2 + c["b6"] ** 2)
        + c["b7"] * (vs30 < 360)
        + c["b8"] * ((vs30 >= 360) & (vs30 <= 750))
        + c["b9"] * (x["mechanism"] == "NM")
        + c["b10"] * (x["mechanism"] == "RV")
    )
    return log_measure


EQUATION = Equation(
    predictors=("mag", "rjb", "vs30", "mechanism"),
    coefficients=tuple(f"b{index}" for index in range(1, 11)),
    median=median,
    base=10.0,
    bounds={"b6": (0.1, 100.0)},
    # Beyond these, the magnitude scaling or the near field would be anyone's guess.
    se_limits={"b3": 0.25, "b5": 0.5, "b6": 30.0},
)


class HuangGalasso2019(LognormalModel):
    """Either published fit."""

    name = "huang-galasso-2019"
    citation = "Huang & Galasso (2019)"
    component = "rotd50"

    def __init__(self, spatial: bool = True) -> None:
        super().__init__(EQUATION, {_IM: _PUBLISHED["spatial" if spatial else "independent"]})
        self.ranges = {"mag": (4.0, 6.9), "rjb": (0.0, 250.0)}
        if not spatial:
            self.name = f"{self.name}-nonspatial"


def _records(job: Job) -> Records:
    return usable_records(job, {"no mechanism": unknown_mechanism(job.table)})


def _estimate(job: Job) -> Fit:
    table_1 = _PUBLISHED["spatial" if job.settings.spatial else "independent"]
    published = table_1 if job.im == _IM else {}
    start = published or dict.fromkeys(EQUATION.coefficients, 0.0) | {"b6": table_1["b6"]}
    records = _records(job)
    found, notes = fit_equation(job, records, EQUATION, start)
    return report(job, records, EQUATION, found, published, notes)


FORM = Form(
    name=HuangGalasso2019.name,
    ims=(_IM,),
    component=HuangGalasso2019.component,
    predictors=EQUATION.predictors,
    parameters=EQUATION.parameters,
    estimate=_estimate,
    model=partial(lognormal_model, EQUATION),
    records=_records,
)
