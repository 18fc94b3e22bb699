import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def clouds():
    """Makes smooth random pictures in colour, in which every seam can be told from every other."""

    def picture(height, width, seed=0):
        noise = np.random.default_rng(seed).normal(size=(height, width, 3))
        smooth = ndimage.gaussian_filter(noise, (2, 2, 0))
        return (255 * (smooth - smooth.min()) / np.ptp(smooth)).astype(np.uint8)

    return picture
