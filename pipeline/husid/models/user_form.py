"""A user's own form: a Python function that returns the natural log of the median.

Its arguments without a default are columns of the table, passed as arrays. Those with a number as
their default are the coefficients, and the fit starts there:

    def duration(mag, rrup, a=0.0, b=0.5, h=5.0):
        return a + b * mag + np.log(np.hypot(rrup, h))
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.errors import FitError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models.form import Columns, Form, Job, Values, usable_records
from husid.models.lognormal import Equation, fit_equation, lognormal_model, report

_RESERVED = ("tau", "phi", "phi_s2s", "phi_ss", "sigma", "range_km", "nugget")


@dataclass(frozen=True)
class Source:
    """A function with the text of its file, so that workers need not see that file."""

    path: str
    function: str
    code: bytes

    @property
    def sha256(self) -> str:
        """What identifies this version of the file."""
        return hashlib.sha256(self.code).hexdigest()


def split_reference(form: str) -> tuple[str, str] | None:
    """The file and function that `file.py:function` names, or None for any other form.

    >>> split_reference("forms/mine.py:duration"), split_reference("du-wang-2017")
    (('forms/mine.py', 'duration'), None)
    """
    path, _, function = form.rpartition(":")
    if form.endswith(".py"):
        raise UsageError(f"{form}: name the function too, as in {Path(form).name}:median.")
    return (path, function) if path.endswith(".py") else None


def read_source(path: str, function: str) -> Source:
    """Read a form's file, without running it."""
    try:
        file = Path(path).expanduser().absolute()
        return Source(str(file), function, file.read_bytes())
    except OSError as error:
        raise UsageError(f"{path}: the form's file cannot be read: {error.strerror}.") from None


@cache
def _load(source: Source) -> Callable[..., Any]:
    module = ModuleType(f"husid_form_{source.sha256[:16]}")
    module.__file__ = source.path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source.code, source.path, "exec"), vars(module))
    except Exception as error:
        raise UsageError(f"{source.path}: {type(error).__name__}: {error}") from error
    functions = {name: value for name, value in vars(module).items() if inspect.isfunction(value)}
    if source.function not in functions:
        hint = suggest(source.function, functions) if functions else "It defines none."
        raise UsageError(f"{source.path} has no function {source.function!r}. {hint}")
    return functions[source.function]


def _median(
    origin: Source | Callable[..., Any], names: tuple[str, ...], c: Values, x: Columns
) -> Floats:
    function = _load(origin) if isinstance(origin, Source) else origin
    try:
        # Copies, because `rrup += h` would otherwise change the data from one call to the next.
        columns = {name: values.copy() for name, values in x.items()}
        result = np.asarray(function(**columns, **{name: c[name] for name in names}), dtype=float)
        return np.broadcast_to(result, np.broadcast_shapes(*(v.shape for v in x.values())))
    except Exception as error:
        raise FitError(
            f"{function.__name__} must take arrays and return one ln median a record, but gave "
            f"{type(error).__name__}: {error}"
        ) from error


def _estimate(
    origin: Source | Callable[..., Any], equation: Equation, start: Values, job: Job
) -> Fit:
    records = usable_records(job)
    found, notes = fit_equation(job, records, equation, start)
    if isinstance(origin, Source):
        source = {"path": origin.path, "function": origin.function, "sha256": origin.sha256}
        return report(job, records, equation, found, {}, notes, details={"source": source})
    fit = report(job, records, equation, found, {}, notes)
    fit._function = origin
    return fit


def user_form(origin: Source | Callable[..., Any]) -> Form:
    """The form of a function, or of one in a file, which is run as an import would run it."""
    function = _load(origin) if isinstance(origin, Source) else origin
    name = origin.function if isinstance(origin, Source) else function.__name__
    arguments = inspect.signature(function).parameters.values()
    predictors = tuple(a.name for a in arguments if a.default is a.empty)
    start = {a.name: a.default for a in arguments if a.default is not a.empty}
    if not (
        predictors
        and start
        and all(a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments)
        and all(isinstance(value, int | float) for value in start.values())
    ):
        raise UsageError(
            f"The form {name} must take columns, then coefficients with their first values, "
            f"as in `def {name}(mag, rrup, a=0.0, b=1.0)`."
        )
    if taken := [coefficient for coefficient in start if coefficient in _RESERVED]:
        raise UsageError(f"The form {name} must rename {taken[0]}, which names a deviation.")
    median = partial(_median, origin, tuple(start))
    equation = Equation(predictors, tuple(start), median, allows_unknown_mechanism=True)
    return Form(
        name=name,
        ims=(),
        component="geomean",
        predictors=predictors,
        parameters=equation.parameters,
        estimate=partial(_estimate, origin, equation, start),
        model=partial(lognormal_model, equation),
    )
