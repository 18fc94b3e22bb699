"""An extractor or a matcher that a package plugs in serves every pass."""

from dataclasses import dataclass

import cv2
import numpy as np
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.runner.plug_ins import extended
from sfmpipe_datasets.rendered import orbit, write_scene
from sfmpipe_stages import PIPELINE, features_from, matches_from


@dataclass(frozen=True)
class Orb:
    count: int = 1500
    max_size = 1024
    version = "orb 1"

    def extract(self, pixels, allowed):
        orb = cv2.ORB_create(self.count, fastThreshold=5)
        keypoints, bits = orb.detectAndCompute(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), allowed)
        return cv2.KeyPoint_convert(keypoints) + 0.5, 40 * np.unpackbits(bits[:, :16], axis=1)

    def harder(self):
        return Orb(2 * self.count)


@dataclass(frozen=True)
class BruteForce:
    version = "brute force 1"

    def prepare(self, features):
        return np.packbits(features.descriptors > 0, axis=1)

    def match(self, first, second):
        found = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(first, second)
        found = sorted((each for each in found if each.distance < 20), key=lambda each: each.distance)
        return np.array([(each.queryIdx, each.trainIdx) for each in found], np.int32).reshape(-1, 2)


def forbidden(*_):
    pytest.fail("a built-in step ran in the place of the plug-in")


@pytest.mark.parametrize("matcher", [None, BruteForce()])
def test_no_sift_runs_on_a_scene_that_needs_the_second_look(tmp_path, monkeypatch, matcher):
    write_scene(tmp_path, orbit(6), size=(640, 480))
    blurred = tmp_path / "images/0005.jpg"
    Image.open(blurred).resize((200, 150)).resize((640, 480)).save(blurred)
    plug_ins = [features_from(Orb()), *([matches_from(matcher)] if matcher else [])]
    monkeypatch.setattr("sfmpipe.api.pipeline.installed_pipeline", lambda: extended(PIPELINE, plug_ins))
    monkeypatch.setattr("sfmpipe.frontend.features.sift.scale_space", forbidden)
    if matcher:
        monkeypatch.setattr("sfmpipe.frontend.matching.ratio_test.match_descriptors", forbidden)

    options = {"more_features.below_matches": 150, "second_pass.max_tries": 0}  # the blurred photo stays
    summary = sfmpipe.reconstruct(
        tmp_path / "images", tmp_path / "out", intrinsics=tmp_path / "K.txt", options=options
    )

    assert summary.stages["more_features"]["photos"] > 0
    assert summary.stages["second_look"]["found"] > 0
    score = evaluate(tmp_path / "out", tmp_path).figures()
    assert score["registered"] == 6
    assert score["nrmse"] < 0.02


@dataclass(frozen=True)
class FloatSift:
    length: int
    max_size = 1024
    version = "float sift 1"

    def extract(self, pixels, allowed):
        keypoints, found = cv2.SIFT_create(1500).detectAndCompute(pixels, allowed)
        mixed = (found - found.mean(axis=1, keepdims=True)) @ np.random.default_rng(0).normal(
            size=(128, self.length)
        )
        return cv2.KeyPoint_convert(keypoints) + 0.5, mixed

    def harder(self):
        return self


@pytest.mark.parametrize("length", [64, 256])
def test_an_extractor_may_give_floats_of_any_length(town, tmp_path, monkeypatch, length):
    pipeline = extended(PIPELINE, [features_from(FloatSift(length))])
    monkeypatch.setattr("sfmpipe.api.pipeline.installed_pipeline", lambda: pipeline)
    sfmpipe.reconstruct(town / "images", tmp_path, options={"pairs.all_up_to": 0})
    figures = sfmpipe.load(tmp_path).evaluate(town)
    assert figures["registered"] == 8 and figures["nrmse"] < 0.005
