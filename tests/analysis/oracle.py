"""Du & Wang's eq. 13 and 14, computed plainly for one pair on the records that it is given."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar


def split(values, events):
    """Event terms, within-event terms, tau and phi of a random intercept, by maximum likelihood."""
    n = np.bincount(events)
    means = np.bincount(events, values) / n
    scatter = np.sum((values - means[events]) ** 2)

    def at(share):
        ratio = share / (1 - share)
        weights = n / (1 + n * ratio)
        bias = np.average(means, weights=weights)
        phi2 = (scatter + weights @ (means - bias) ** 2) / len(values)
        return len(values) * np.log(phi2) + np.log1p(n * ratio).sum(), ratio, bias, phi2

    best = minimize_scalar(lambda share: at(share)[0], bounds=(0, 0.999), method="bounded").x
    _, ratio, bias, phi2 = at(best)
    terms = (means - bias) * n * ratio / (1 + n * ratio)
    return terms, values - bias - terms[events], np.sqrt(ratio * phi2), np.sqrt(phi2)


def eq_14(first, second, event_ids):
    events = pd.factorize(event_ids)[0]
    (b1, w1, tau1, phi1), (b2, w2, tau2, phi2) = (split(x, events) for x in (first, second))
    between, within = np.corrcoef(b1, b2)[0, 1], np.corrcoef(w1, w2)[0, 1]
    total = (
        (between * tau1 * tau2 + within * phi1 * phi2) / np.hypot(tau1, phi1) / np.hypot(tau2, phi2)
    )
    return {"total": total, "dB_e": between, "dW_es": within}


def plain_totals(residuals, fewest_events=30):
    """Eq. 14 of each pair with enough common events, from the rows of one model a measure."""
    wide = residuals.pivot(index=["record_id", "event_id"], columns="im", values="total")
    values, events = wide.to_numpy().T, pd.factorize(wide.index.get_level_values("event_id"))[0]
    found = {}
    for i, j in zip(*np.triu_indices(len(values), 1), strict=True):
        both = np.isfinite(values[i] + values[j])
        if len(set(events[both])) >= fewest_events:
            pair = wide.columns[i], wide.columns[j]
            found[pair] = eq_14(values[i, both], values[j, both], events[both])["total"]
    return pd.Series(found)
