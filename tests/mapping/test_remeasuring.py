"""Photos of a wall, each of them the first moved by a known number of pixels."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sfmpipe.mapping.refinement.remeasuring import remeasure
from sfmpipe.mapping.registration.triangulation import triangulate
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe.tasks import map_serially

SHIFT = 20  # px: a step of 0.4 before a wall at 10, with a focal length of 500
SPOTS = np.mgrid[60:360:50, 50:250:50].reshape(2, -1).T  # 24


def remeasured(spoilt, pixel):
    """The tracks, where the second photo shows something else at the first `spoilt` spots."""
    rng = np.random.default_rng(0)
    wall, other = (gaussian_filter(rng.normal(size=(300, 400 + SHIFT)), 1.5) * 200 + 128 for _ in range(2))
    first, second = wall[:, :-SHIFT], wall[:, SHIFT:].copy()
    for x, y in SPOTS[:spoilt] - [SHIFT, 0]:
        second[y - 16 : y + 16, x - 16 : x + 16] = other[y - 16 : y + 16, x - 16 : x + 16]
    pictures = [Picture(each.clip(0, 255).astype(np.uint8), np.ones(2)) for each in (first, second)]

    camera, centres = Camera.centred(400, 300, 500, "given"), np.array([[0, 0, 0], [0.4, 0, 0]])
    views = Views((camera,), np.zeros(2, int), np.full(2, pixel), np.tile(np.eye(3), (2, 1, 1)), centres)
    photo, feature = np.divmod(np.arange(2 * len(SPOTS)), len(SPOTS))
    xy = np.concatenate([SPOTS, SPOTS - [SHIFT, 0]]) + rng.uniform(-0.4, 0.4, (len(photo), 2))
    model = triangulate(views, Tracks.grouped(feature, photo, feature, xy), np.full(2, 4.0), 0.5)
    return remeasure(model, pictures.__getitem__, 0.8, map_serially)


def test_noisy_observations_come_to_show_the_same_spot():
    xy = remeasured(spoilt=0, pixel=3.0).xy
    assert len(xy) == 2 * len(SPOTS)
    assert np.abs(xy[::2] - xy[1::2] - [SHIFT, 0]).max() < 0.02


@pytest.mark.parametrize(
    ("spoilt", "pixel", "broken"),
    [(3, 3.0, 3), (20, 3.0, 0), (3, 1.0, 0)],
    ids=["it stands out", "the photos are unlike throughout", "it was detected at full size"],
)
def test_a_track_that_does_not_align_is_broken_only_where_that_tells(spoilt, pixel, broken):
    assert np.flatnonzero(remeasured(spoilt, pixel).lengths < 2).tolist() == list(range(broken))


def test_a_large_model_is_measured_by_neighbourhood_whatever_the_order_of_its_photos(monkeypatch):
    rng, steps = np.random.default_rng(0), np.array([3, 0, 5, 1, 4, 2])  # of each photo along the wall
    wall = (gaussian_filter(rng.normal(size=(300, 500)), 1.5) * 200 + 128).clip(0, 255).astype(np.uint8)
    camera, centres = Camera.centred(400, 300, 500, "given"), np.outer(steps, [0.4, 0, 0])
    views = Views((camera,), np.zeros(6, int), np.full(6, 3.0), np.tile(np.eye(3), (6, 1, 1)), centres)
    spot, left, right = np.indices((len(SPOTS), 5, 2)).reshape(3, -1)  # each step shares points with the next
    xy = SPOTS[spot] - np.outer(right, [SHIFT, 0]) + rng.uniform(-0.4, 0.4, (len(spot), 2))
    tracks = Tracks.grouped(5 * spot + left, np.argsort(steps)[left + right], spot, xy)
    reads = []

    def read(photo):
        reads.append(photo)
        return Picture(wall[:, SHIFT * steps[photo] :][:, :400], np.ones(2))

    monkeypatch.setattr("sfmpipe.mapping.refinement.remeasuring._BATCH", 140)
    measured = remeasure(triangulate(views, tracks, np.full(6, 4.0), 0.5), read, 0.8, map_serially)
    on_wall = measured.xy + np.outer(steps[measured.photo], [SHIFT, 0])
    assert len(on_wall) == len(xy)
    assert np.abs(on_wall[::2] - on_wall[1::2]).max() < 0.02
    assert len(reads) == 2 * 7  # in each of two passes, the two batches share one photo
