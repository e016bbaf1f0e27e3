"""The kernels of the checks, against plain NumPy."""

import numpy as np
import pytest

from husid.measures.passes import count_shares, extremes, largest_jump
from husid.processing.windows import envelope_of


@pytest.mark.parametrize("size", [2, 7, 8, 9, 16, 1003])
@pytest.mark.parametrize("digits", [0, 9], ids=["ties", "distinct"])
def test_passes_are_numpys(size, digits):
    samples = np.random.default_rng(size).normal(0.3, 2, size).round(digits)
    assert extremes(samples) == (samples.min(), samples.max())
    jumps = np.abs(np.diff(samples))
    for first, stop in ((0, size - 1), (size // 3, 2 * size // 3)):
        at = first + jumps[first:stop].argmax()
        assert largest_jump(samples, first, stop) == (at, jumps[at])
    for extreme in filter(None, extremes(samples)):
        count_shares(samples, extreme, np.array([0.55, 0.9, 1]), counts := np.zeros(3, np.int64))
        shares = samples / extreme
        assert counts.tolist() == [
            (shares > 0.55).sum(),
            (shares >= 0.9).sum(),
            (shares >= 1).sum(),
        ]

    envelope, blocks = envelope_of(samples, 0.125), samples[: size // 2 * 2].reshape(-1, 2)
    np.testing.assert_allclose(envelope.power, (blocks**2).mean(axis=1))
    np.testing.assert_allclose(envelope.fast, blocks.var(axis=1), atol=1e-12)
    means = [envelope.power[max(0, last - 7) : last + 1].mean() for last in range(len(blocks))]
    np.testing.assert_allclose(envelope.level, means)
