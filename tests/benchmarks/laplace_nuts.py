"""Laplace beside NUTS on data simulated from Pinilla-Ramos's Table 1, or on a table of your own.

python -m tests.benchmarks.laplace_nuts [TABLE]
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from husid.formats.tables.load import load_table
from husid.models.fit import fit
from tests.fitting import simulate


def estimates(found):
    stored = found.model_dump()
    return stored["coefficients"] | stored["variance"] | found.details["identified"]


def main(path=None):
    if path:
        table, fixed = load_table(path), {}
    else:
        rng = np.random.default_rng(0)
        table = simulate.pinilla_ramos(rng, simulate.pinilla_ramos_design(rng))
        fixed = {"s1": simulate.PINILLA_RAMOS["s1"]}
    found = {}
    for method in ("laplace", "nuts"):
        start = time.process_time()
        result = fit("pinilla-ramos-2023", table, "RSD575", method=method, fixed=fixed, draws=500)
        found[method] = estimates(result)
        print(f"{method}: {time.process_time() - start:.0f} s, converged: {result.converged}")
    checks = result.details["nuts"]
    print(f"{checks['divergences']} divergences")
    for name, r_hat in checks["r_hat"].items():
        laplace, nuts = found["laplace"][name], found["nuts"][name]
        print(
            f"{name:14} Laplace {laplace['value']:7.4f} ({laplace['se'] or np.nan:.4f})  "
            f"NUTS {nuts['value']:7.4f} ({nuts['se']:.4f})  "
            f"{(laplace['value'] - nuts['value']) / nuts['se']:+.2f} sd apart  "
            f"R-hat {r_hat:.3f}  ESS {checks['ess'][name]:.0f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
