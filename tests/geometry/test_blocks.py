import numpy as np
import pytest

from sfmpipe.geometry.blocks import blockwise


@pytest.mark.parametrize("count", [0, 3, 4, 5, 13])
def test_blocks_give_what_the_whole_gives(count):
    first, second = np.random.default_rng(0).normal(size=(2, count, 3))
    np.testing.assert_array_equal(blockwise(np.cross, first, second, rows=4), np.cross(first, second))
