"""Every measure by its plain definition: all samples, at all angles, with nothing skipped."""

import numpy as np
from scipy.linalg import expm
from scipy.signal import resample

G = 9.80665
INTERVALS = ((5, 75), (5, 95), (20, 80))
RADIANS = np.radians(np.arange(180))


def response(a, dt, periods, damping, absolute=False, band_limited=False):
    """The response history of each oscillator, stepped by the matrix exponential."""
    for period in periods:
        parts = int(np.ceil(round(10 * dt / period, 6)))
        fine, factor = a, min(parts, 16) if band_limited else 1
        if factor > 1:
            padded = np.pad(a, (0, 2 ** int(np.ceil(np.log2(2 * len(a)))) - len(a)))
            fine = resample(padded, len(padded) * factor)[: (len(a) - 1) * factor + 1]
            parts = int(np.ceil(round(10 * dt / factor / period, 6)))
        steps = np.arange((len(fine) - 1) * parts + 1) / parts
        fine = np.interp(steps, np.arange(len(fine)), fine)

        # The state is displacement and velocity, in g and with time in radians, then the ground's
        # acceleration and its slope.
        h = 2 * np.pi * dt / factor / parts / period
        system = [[0, 1, 0, 0], [-1, -2 * damping, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
        (uu, uv, ua, us), (vu, vv, va, vs) = expm(h * np.array(system))[:2].tolist()
        u, v, history = 0.0, 0.0, [0.0]
        for ground, slope in zip(fine.tolist(), (np.diff(fine) / h).tolist(), strict=False):
            u, v = (
                uu * u + uv * v + ua * ground + us * slope,
                vu * u + vv * v + va * ground + vs * slope,
            )
            history.append(u + 2 * damping * v if absolute else u)
        yield np.array(history)


def integral(series, dt):
    return np.append(0, np.cumsum(series[1:] + series[:-1]) * dt / 2)


def turned(x, y):
    """The motion along each angle, a row an angle."""
    return np.outer(np.cos(RADIANS), x) + np.outer(np.sin(RADIANS), y)


def husid_times(series, dt, percents):
    """When the curve first reaches each percent, but for rounding."""
    energy = integral(series**2, dt)
    if energy[-1] == 0:
        return np.full(len(percents), np.nan)
    curve = 100 * energy / energy[-1]
    first = [np.argmax(curve >= percent * (1 - 1e-12)) for percent in percents]
    steps = [
        np.interp(p, curve[n - 1 : n + 1], [n - 1, n]) for p, n in zip(percents, first, strict=True)
    ]
    return dt * np.array(steps)


def rotatable(a, dt):
    """The measures other than SA that have RotD components."""
    velocity = integral(100 * G * a, dt)
    bounds = (5, 20, 75, 80, 95)
    times = dict(zip(bounds, husid_times(a, dt, bounds), strict=True))
    return {
        "PGA": abs(a).max(),
        "PGV": abs(velocity).max(),
        "PGD": abs(integral(velocity, dt)).max(),
        "IA": np.pi / (2 * G) * np.trapezoid((G * a) ** 2, dx=dt),
        "CAV": np.trapezoid(abs(a), dx=dt),
        **{f"RSD{p}{q}": times[q] - times[p] for p, q in INTERVALS},
    }


def unrotatable(a, dt, thresholds):
    velocity = integral(a, dt)
    values = {f"RSDV{p}{q}": np.ptp(husid_times(velocity, dt, (p, q))) for p, q in INTERVALS}
    values["CAV5"] = np.trapezoid(np.where(abs(a) * 100 * G >= 5, abs(a), 0), dx=dt)
    second = np.floor(np.round(np.arange(len(a) - 1) * dt, 6))
    windows = [abs(a[at[0] : at[-1] + 2]) for s in set(second) for at in np.nonzero(second == s)]
    values["CAVSTD"] = sum(np.trapezoid(w, dx=dt) for w in windows if w.max() >= 0.025)
    for threshold in thresholds:
        times = dt * np.flatnonzero(abs(a) >= threshold)
        values[f"DB({threshold})"] = np.ptp(times) if len(times) else 0.0
        values[f"DU({threshold})"] = len(times) * dt
    return values


def measures(traces, dts, span, settings):
    """Columns and values of a record. `traces` and `dts` are by component."""
    traces = {name: trace.astype(float) for name, trace in traces.items()}

    def responses(a, dt):
        band_limited = settings.interpolation == "band-limited"
        options = settings.damping, settings.absolute_acceleration, band_limited
        histories = response(a, dt, settings.periods, *options)
        return {f"SA({T})": history for T, history in zip(settings.periods, histories, strict=True)}

    row, single = {}, {}
    percents = range(5, 100, 5)
    for name, a in traces.items():
        dt = dts[name]
        single[name] = rotatable(a, dt) | unrotatable(a, dt, settings.thresholds)
        single[name] |= {im: abs(history).max() for im, history in responses(a, dt).items()}
        row |= {f"{im}_{name}": value for im, value in single[name].items()}
        for family, series in (("HUSID", a), ("HUSIDV", integral(a, dt))):
            times = husid_times(series, dt, percents)
            row |= {f"{family}({p})_{name}": t for p, t in zip(percents, times, strict=True)}
    if "h1" in single and "h2" in single:
        for im, value in single["h1"].items():
            row[f"{im}_geomean"] = np.sqrt(value * single["h2"][im])
            row[f"{im}_larger"] = np.fmax(value, single["h2"][im])
    if span:
        x = traces["h1"][span.first_h1 :][: span.npts]
        y = traces["h2"][span.first_h2 :][: span.npts]
        each = [rotatable(a, dts["h1"]) for a in turned(x, y)]
        by_angle = {im: np.array([values[im] for values in each]) for im in each[0]}
        moving = by_angle["IA"] > 1e-13 * by_angle["IA"].max()
        by_angle |= {f"RSD{p}{q}": by_angle[f"RSD{p}{q}"][moving] for p, q in INTERVALS}
        along_y = responses(y, dts["h1"])
        for im, along_x in responses(x, dts["h1"]).items():
            by_angle[im] = abs(turned(along_x, along_y[im])).max(axis=1)
        for im, values in by_angle.items():
            for percent in (0, 50, 100) if len(values) else ():
                row[f"{im}_rotd{percent:02}"] = np.percentile(values, percent)
    return row
