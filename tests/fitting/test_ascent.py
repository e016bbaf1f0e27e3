import numpy as np
import pytest
from scipy.optimize import lsq_linear

from husid.fitting.ascent import newton_step


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_a_bounded_step_is_scipys_bounded_least_squares(size):
    rng = np.random.default_rng(size)
    for _ in range(200):
        root, target = rng.normal(size=(size + 2, size)), rng.normal(size=size + 2)
        least, most = -rng.random(size), np.where(rng.random(size) < 0.5, np.inf, rng.random(size))
        step = newton_step(target @ root, root.T @ root, least, most)
        np.testing.assert_allclose(
            step, lsq_linear(root, target, (least, most), "bvls").x, atol=1e-8
        )
