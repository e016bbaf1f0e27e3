"""How often each estimator's 95 % intervals cover the parameters that its data were simulated from.

python -m tests.benchmarks.coverage [REPEATS [CASE ...]]
"""

import sys
from collections import defaultdict

import numpy as np
from threadpoolctl import threadpool_limits

from husid.models.fit import fit
from tests.fitting import simulate


def du_wang(rng):
    table = simulate.du_wang(rng, simulate.design(rng, events=150, each=20))
    truth = {"tau": 0.25, "phi": 0.45, "phi1": 0.45, "phi2": 0.45, "phi_c1": 0.18, "phi_c2": 0.134}
    return fit("du-wang-2017", table, "RSD575"), simulate.DU_WANG | truth


def crossed(rng):
    table = simulate.du_wang(rng, simulate.design(rng, events=150, each=20), phi_s2s=0.2)
    truth = {"tau": 0.25, "phi_s2s": 0.2, "phi_ss": 0.45}
    return fit("du-wang-2017", table, "RSD575", crossed=True), simulate.DU_WANG | truth


def spatial(rng):
    table = simulate.huang_galasso(rng, simulate.design(rng, 120, each=25, mags=(4, 6.9)))
    return fit("huang-galasso-2019", table, "RSD595", spatial=True), simulate.HUANG_GALASSO


def stations_and_nugget(rng):
    truth = {name: value for name, value in simulate.HUANG_GALASSO.items() if name != "phi"}
    truth |= {"phi_s2s": 0.1, "phi_ss": 0.15, "range_km": 20.0, "nugget": 0.3}
    table = simulate.huang_galasso(rng, simulate.design(rng, 120, each=25, mags=(4, 6.9)), truth)
    options = {"spatial": True, "nugget": True, "crossed": True}
    return fit("huang-galasso-2019", table, "RSD595", **options), truth


def lee_green(rng):
    design = simulate.design(rng, events=120, mags=(5, 7.6), distances=(1, 200))
    return fit("lee-green-2012", simulate.lee_green(rng, design), "DB(0.05)"), simulate.LEE_GREEN


def pinilla_ramos(rng):
    c = simulate.PINILLA_RAMOS
    table = simulate.pinilla_ramos(rng, simulate.pinilla_ramos_design(rng))
    truth = {name: c[name] for name in ("c1", "c4", "tau_source", "phi0", "phi1", "phi_ss")}
    truth |= {f"c3 + {name}": c["c3"] + c[name] for name in ("c31", "c32", "c33")}
    truth["c3 * tau_path"] = c["c3"] * c["tau_path"]
    return fit("pinilla-ramos-2023", table, "RSD575", fixed={"s1": c["s1"]}), truth


CASES = {
    case.__name__: case
    for case in (du_wang, crossed, spatial, stations_and_nugget, lee_green, pinilla_ramos)
}


def coverage(case, repeats):
    """For each parameter, whether each interval covered it; and how many fits did not converge."""
    covered, failures = defaultdict(list), 0
    for seed in range(repeats):
        found, truth = case(np.random.default_rng(seed))
        failures += not found.converged
        stored = found.model_dump()
        estimates = (
            stored["coefficients"] | stored["variance"] | found.details.get("identified", {})
        )
        for name, value in truth.items():
            if estimates[name]["ci_low"] is not None:
                covered[name].append(
                    estimates[name]["ci_low"] <= value <= estimates[name]["ci_high"]
                )
    return covered, failures


def main(repeats=50, *names):
    count = int(repeats)
    for name in names or CASES:
        covered, failures = coverage(CASES[name], count)
        pooled = np.concatenate(list(covered.values()))
        print(
            f"{name}: {pooled.mean():.1%} of {len(pooled):,} intervals from {count} fits cover; "
            f"{count * len(covered) - len(pooled)} parameters had none; {failures} did not converge"
        )
        print(
            "  " + ", ".join(f"{key} {np.mean(hits):.0%}" for key, hits in covered.items()),
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
