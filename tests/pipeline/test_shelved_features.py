"""Descriptors stay in the cache's files until something asks for them."""

import pickle
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from PIL import Image

from sfmpipe.io.photos.collection import collect
from sfmpipe.io.photos.header import read_header
from sfmpipe.runner.cache import Cache
from sfmpipe.runner.context import Context
from sfmpipe.runner.progress import Progress
from sfmpipe.runner.workers import started_workers
from sfmpipe_stages.steps.extraction import extract

PHOTOS, FEATURES = 40, 2000


@dataclass(frozen=True)
class Greys:
    """Every byte of a descriptor is the photo's grey level."""

    version, max_size = 1, 32

    def extract(self, pixels, allowed):
        return np.ones((FEATURES, 2)), np.full((FEATURES, 128), pixels[0, 0, 0], np.uint8)


@pytest.fixture
def extracted(tmp_path):
    """A function that gives the features of flat grey photos, and the damage that the cache has found."""
    for grey in range(PHOTOS):
        Image.new("L", (32, 32), grey).save(tmp_path / f"{grey:02}.png")
    photos = collect({path.name: read_header(path) for path in sorted(tmp_path.iterdir())}, None, False)
    damaged = []
    with started_workers(1) as workers:
        cache = Cache(tmp_path / "cache", tmp_path, damaged.append)
        context = Context(tmp_path, tmp_path, workers, cache, Progress())
        yield lambda: extract(photos, range(PHOTOS), Greys(), context)[0], damaged


def test_memory_holds_no_descriptors_whether_they_were_computed_or_cached(extracted):
    for _ in range(2):
        tracemalloc.start()
        features = extracted[0]()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert held < PHOTOS * FEATURES * 128 / 3
        assert [each.descriptors[-1, -1] for each in features] == list(range(PHOTOS))


def test_descriptors_that_are_damaged_during_a_run_are_computed_again(extracted, tmp_path):
    features = extracted[0]()
    for file in tmp_path.glob("cache/photo_features/*"):
        file.write_bytes(file.read_bytes().replace(bytes([7] * 128), bytes(128)))
    assert (features[7].descriptors == 7).all()
    assert len(extracted[1]) == 1


def test_a_plug_in_can_pickle_and_replace_them(extracted):
    features = extracted[0]()[5]
    for other in (pickle.loads(pickle.dumps(features)), replace(features, pixel=2.0)):
        np.testing.assert_array_equal(other.descriptors, np.full((FEATURES, 128), 5))
