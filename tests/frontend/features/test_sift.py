"""Our SIFT against scipy's filters, OpenCV's SIFT, and pictures that were turned by a known angle."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from sfmpipe.frontend.features.descriptors import DESCRIPTOR_NORM, describe, directions
from sfmpipe.frontend.features.extractor import detect_features
from sfmpipe.frontend.features.scale_space import find_blobs, scale_space
from sfmpipe.frontend.features.sift import Sift
from sfmpipe.scene.picture import Picture


def texture(seed, shape=(240, 321)):
    rng = np.random.default_rng(seed)
    noise = sum(sigma * gaussian_filter(rng.normal(size=shape), sigma) for sigma in (1.5, 3, 6))
    return np.clip(128 + 40 * noise / noise.std(), 0, 255).astype(np.uint8)


def features_of(grey, count=2000, doubled=True):
    return detect_features(Picture(np.dstack([grey] * 3), np.ones(2)), Sift(4096, count, 0.015, doubled))


def test_each_layer_is_the_first_under_a_gaussian():
    layers = scale_space(texture(0))[0].layers
    for k, layer in enumerate(layers):
        expected = gaussian_filter(layers[0], 1.6 * np.sqrt(2 ** (2 * k / 3) - 1))
        assert np.abs(layer - expected)[16:-16, 16:-16].max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_blobs_directions_and_descriptors_are_opencvs(seed):
    grey = texture(seed)
    sift = cv2.SIFT_create(contrastThreshold=0.015, enable_precise_upscale=True)
    keypoints, histograms = sift.detectAndCompute(grey, None)
    theirs = np.array([(*each.pt, np.radians(each.angle)) for each in keypoints])
    octaves = scale_space(grey)
    blobs = find_blobs(octaves, 0.015)
    owner, angles = directions(octaves, blobs)
    ours = np.column_stack([blobs.xy[owner] - 0.5, angles])

    def placed(rows):
        return np.column_stack([rows[:, :2], np.cos(rows[:, 2]), np.sin(rows[:, 2])])

    assert len(ours) == pytest.approx(len(theirs), rel=0.05)
    assert (KDTree(ours[:, :2]).query(theirs[:, :2])[0] < 0.1).mean() > 0.9
    distance, twin = KDTree(placed(ours)).query(placed(theirs))
    alike = distance < 0.15
    assert alike.mean() > 0.8
    # OpenCV counts a cell's directions the other way round.
    roots = np.sqrt(histograms / histograms.sum(axis=1, keepdims=True)).reshape(-1, 16, 8)[..., -np.arange(8)]
    described = describe(octaves, blobs.select(owner), angles)[twin] / DESCRIPTOR_NORM
    assert np.median(np.linalg.norm(described - roots.reshape(-1, 128), axis=1)[alike]) < 0.15


@pytest.mark.parametrize(("degrees", "zoom"), [(20, 1.0), (90, 1.0), (137, 0.8), (250, 1.4)])
@pytest.mark.parametrize("doubled", [True, False])
def test_a_turned_and_zoomed_picture_has_the_same_descriptors(degrees, zoom, doubled):
    grey = texture(4, (300, 300))
    warp = cv2.getRotationMatrix2D((150, 150), degrees, zoom)
    turned = cv2.warpAffine(grey, warp, (300, 300), flags=cv2.INTER_CUBIC, borderValue=128)
    first, second = features_of(grey, doubled=doubled), features_of(turned, doubled=doubled)
    central = np.linalg.norm(first.xy - 150, axis=1) < 90
    nearest = KDTree(second.descriptors).query(first.descriptors[central])[1]
    expected = (first.xy[central] - 0.5) @ warp[:, :2].T + warp[:, 2] + 0.5
    assert (np.linalg.norm(second.xy[nearest] - expected, axis=1) < 1).mean() > 0.5


@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (8, 300), (9, 9), (300, 12), (40, 40)])
@pytest.mark.parametrize("doubled", [True, False])
def test_a_tiny_picture_gives_features_inside_it_or_a_reason(shape, doubled):
    found = features_of(np.random.default_rng(0).integers(0, 256, shape, np.uint8), doubled=doubled)
    assert bool(len(found)) != bool(found.fault)
    assert ((found.xy > 0) & (found.xy < shape[::-1])).all()


def test_a_few_features_also_come_from_the_fainter_half_of_a_picture():
    grey = texture(5)
    grey[:, 160:] = grey[:, 160:] // 2 + 64
    assert 0.4 < (features_of(grey, 128, doubled=False).xy[:, 0] > 160).mean() < 0.6
