"""The kernels' own linear algebra, against numpy's."""

import numpy as np
import pytest

from sfmpipe.geometry.small import least_eigenvector, median


@pytest.mark.parametrize("size", [1, 3, 4, 9])
@pytest.mark.parametrize("seed", range(5))
def test_the_least_eigenvector_is_lapacks(size, seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-3, 3, size)
    found = least_eigenvector(half + half.T)
    assert abs(found @ np.linalg.eigh(half + half.T)[1][:, 0]) == pytest.approx(1, abs=1e-10)


def test_the_median_is_numpys_also_with_ties_and_infinities():
    rng = np.random.default_rng(0)
    for size in range(1, 200):
        values = rng.choice([*rng.normal(size=1 + size // 3), np.inf], size)
        assert median(values.copy()) == np.median(values)
