"""Cross-validation by event: a form is scored on earthquakes that its fit did not see."""

from dataclasses import replace

import numpy as np

from husid.errors import FitError
from husid.fitting.result import Fit
from husid.models.form import Job, Records


def cross_validate(job: Job, fit: Fit) -> Fit:
    """`fit` with its scores on unseen events, or with a note on why there are none.

    The folds depend only on the events' ids and the seed, so forms that use the same records get
    the same folds. `log_density` is the mean for a record, of ln y or of y being zero, and can be
    compared between forms on any scale; higher is better. `rmse_ln` leaves zeros out.
    """
    try:
        scores = _scores(job, job.form.records(job))
    except FitError as error:
        return fit.model_copy(update={"notes": [*fit.notes, f"Cross-validation failed: {error}."]})
    return fit.model_copy(update={"details": fit.details | {"cross_validation": scores}})


def _scores(job: Job, records: Records) -> dict[str, float]:
    n_events = int(records.events.max()) + 1
    count = min(job.settings.folds, n_events)
    folds = (np.random.default_rng(job.settings.seed).permutation(n_events) % count)[records.events]
    densities, errors = np.empty((2, len(folds)))
    for fold in range(count):
        unseen = folds == fold
        trained = job.form.estimate(replace(job, table=records.table[~unseen]))
        if not trained.converged:
            raise FitError(f"the fit without fold {fold + 1} did not converge")
        predicted = job.form.model(trained).predict(job.im, records.table[unseen])
        observed = records.observed[unseen]
        p_zero = 0.0 if predicted.p_zero is None else np.clip(predicted.p_zero, 1e-300, 1 - 1e-16)
        with np.errstate(all="ignore"):
            nonzero = predicted.log_density(observed) + np.log1p(-p_zero)
            densities[unseen] = np.where(observed > 0, nonzero, np.log(p_zero))
            errors[unseen] = np.log(observed / predicted.median)
    if lacking := int(np.sum(~np.isfinite(densities))):
        raise FitError(f"{lacking:,} records have no prediction")
    by_event = np.bincount(records.events, densities - densities.mean())
    return {
        "folds": count,
        "n_records": len(folds),
        "log_density": float(densities.mean()),
        "log_density_se": float(np.sqrt(by_event @ by_event) / len(folds)),
        "rmse_ln": float(np.sqrt(np.mean(errors[np.isfinite(errors)] ** 2))),
    }
