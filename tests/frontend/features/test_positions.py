"""Features and patches land where the pixels say, to a small fraction of one."""

import cv2
import numpy as np
import pytest
from PIL import Image

from sfmpipe.frontend.features.extractor import detect_features
from sfmpipe.frontend.features.sift import Sift
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.mapping.refinement.patch_alignment import align_patches, cut_templates


@pytest.mark.parametrize(("suffix", "max_size"), [("png", 2000), ("png", 500), ("jpg", 500), ("jpg", 250)])
def test_blobs_are_found_at_their_centres_however_the_photo_is_reduced(tmp_path, suffix, max_size):
    width, height = 1003, 757  # no multiple of a JPEG's scaling
    centres = np.mgrid[100:950:200, 100:700:180].reshape(2, -1).T + np.random.default_rng(0).uniform(
        0, 9, (20, 2)
    )
    y, x = np.mgrid[:height, :width] + 0.5
    image = 30 + 200 * sum(np.exp(-((x - u) ** 2 + (y - v) ** 2) / (2 * 9**2)) for u, v in centres)
    Image.fromarray(image.round().astype(np.uint8)).save(tmp_path / f"a.{suffix}", quality=98)
    found = detect_features(
        read_picture(tmp_path / f"a.{suffix}", max_size, colour=True), Sift(max_size, 500, 0.04)
    ).xy
    offsets = np.array(
        [found[np.linalg.norm(found - centre, axis=1).argmin()] - centre for centre in centres]
    )
    offsets = offsets[np.abs(offsets).max(axis=1) < 20]  # SIFT misses a blob that falls between its scales
    assert len(offsets) >= 15
    assert np.abs(offsets.mean(axis=0)).max() < 0.08
    assert np.abs(offsets).max() < 0.4


def texture(seed):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(200, 200)), (0, 0), 2)
    return np.clip(128 + 40 * noise / noise.std(), 0, 255)


@pytest.mark.parametrize("seed", range(5))
def test_patches_align_under_an_affine_map_with_gain_and_bias(seed):
    rng, source = np.random.default_rng(seed), texture(seed)
    warp = np.column_stack([np.eye(2) + rng.uniform(-0.12, 0.12, (2, 2)), rng.uniform(-5, 5, 2)])
    target = 0.6 * cv2.warpAffine(source, warp, (200, 200), flags=cv2.INTER_LANCZOS4) + 30
    pixels = rng.integers(60, 130, (30, 2))
    truth = pixels @ warp[:, :2].T + warp[:, 2]
    starts = np.dstack([np.tile(np.eye(2), (30, 1, 1)), truth + rng.uniform(-1, 1, (30, 2))])
    found, correlation = align_patches(
        target.round().astype(np.uint8), cut_templates(source.round().astype(np.uint8), pixels), starts
    )
    assert correlation.min() > 0.98
    assert np.abs(found[:, :, 2] - truth).max() < 0.08


def test_other_content_blank_templates_and_places_off_the_image_do_not_align():
    image, other = texture(0).astype(np.uint8), texture(1).astype(np.uint8)
    templates = cut_templates(other, np.full((4, 2), 100))
    templates[1] = 7
    starts = np.dstack([np.tile(np.eye(2), (4, 1, 1)), [[100, 100], [100, 100], [3, 100], [np.nan, 0]]])
    assert (align_patches(image, templates, starts)[1] < 0.8).all()
