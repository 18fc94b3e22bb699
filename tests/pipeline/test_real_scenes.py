"""Real photos, scored by the independent judge."""

import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import sfmpipe


def judgement(shared, summary, scene):
    command = [sys.executable, shared / "judge.py", summary.folder / "sparse/0", scene]
    score = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return score | {"verdict": summary.models[0]["verdict"]}


@pytest.fixture
def judged(shared, tmp_path):
    def reconstruct_and_judge(name, **arguments):
        scene = shared / "data" / name
        summary = sfmpipe.reconstruct(scene / "images", tmp_path, intrinsics=scene / "K.txt", **arguments)
        return judgement(shared, summary, scene)

    return reconstruct_and_judge


@pytest.mark.parametrize(
    ("name", "metres", "auc1", "points"),  # against COLMAP: its AUC less 1, and half its points
    [
        ("fountain-P11", 0.0028, 93.6, 7052),
        ("Herz-Jesus-P25", 0.0060, 91.2, 9199),
        ("castle-P19", 0.0274, 91.0, 6652),
        ("temple", 0.00063, 85.2, 4303),
    ],
)
def test_a_benchmark_scene_is_as_accurate_as_colmaps(judged, name, metres, auc1, points):
    score = judged(name)
    assert score["registered"] == score["of"]
    assert score["position_mean"] < metres
    assert score["auc1"] > auc1
    assert score["points"] > points
    assert score["verdict"] == "sound"


@pytest.mark.parametrize("name", ["books", "street"])
def test_two_copies_of_a_thing_fold_no_model_and_a_folded_one_is_doubtful(shared, tmp_path, name):
    scene, lines = shared / "data" / name, []
    (tmp_path / "images").mkdir()
    poses = [line.split(maxsplit=1) for line in (scene / "reference.txt").read_text().splitlines()]
    for number, (file, pose) in zip(np.random.default_rng(0).permutation(len(poses)), poses, strict=True):
        Image.open(scene / "images" / file).save(tmp_path / f"images/{number}.jpg", quality=95)  # no EXIF
        lines.append(f"{number}.jpg {pose}\n")
    (tmp_path / "reference.txt").write_text("".join(lines))

    def score(**options):
        summary = sfmpipe.reconstruct(
            tmp_path / "images", tmp_path / "out", options=options | {"bundle.remeasure": False}
        )
        return judgement(shared, summary, tmp_path)

    sound = score()
    assert (sound["registered"], sound["verdict"]) == (len(poses), "sound")
    assert sound["nrmse"] < 0.01
    if name == "street":  # on books, rotation averaging alone escapes the fold in some orders of the photos
        folded = score(**{"disambiguation.max_drift": 1e3})
        assert (folded["nrmse"] > 0.3, folded["verdict"]) == (True, "doubtful")


def test_cameras_in_a_row_are_well_spaced_before_adjustment(judged):
    score = judged("kitti-1", options={"bundle.adjust": False})
    assert score["registered"] == 51
    assert score["nrmse"] < 0.01


def test_a_distorted_lens_is_calibrated_from_exif(shared, tmp_path):
    (model,) = sfmpipe.reconstruct(shared / "data/sceaux/images", tmp_path).models
    assert model["photos"] == 11
    assert model["reprojection_px"] < 0.7
    assert model["cameras"][0]["focal_px"] == pytest.approx(2906, rel=0.04)


def test_retrieval_links_photos_whose_names_say_nothing(shared, tmp_path):
    files = sorted((shared / "data/bonsai/images").iterdir())[:60]
    (tmp_path / "photos").mkdir()
    for number, file in zip(np.random.default_rng(0).permutation(60), files, strict=True):
        (tmp_path / "photos" / f"{number}.jpg").symlink_to(file)
    summary = sfmpipe.reconstruct(tmp_path / "photos", tmp_path / "out", quality="fast")
    assert [model["photos"] for model in summary.models] == [60]
    assert summary.stages["pairs"]["pairs"] < 60 * 59 / 2 / 3


def test_internet_photos_through_long_lenses_are_grown_into_a_right_model(shared, tmp_path):
    scene = shared / "data/liberty"
    (tmp_path / "photos").mkdir()
    for file in sorted((scene / "images").iterdir())[:90:2]:
        (tmp_path / "photos" / file.name).symlink_to(file)
    summary = sfmpipe.reconstruct(tmp_path / "photos", tmp_path / "out", options={"bundle.remeasure": False})
    score = judgement(shared, summary, scene)
    assert summary.stages["locations"]["placed_by"] == []
    assert (score["right"] > 20, score["wrong"], score["farthest"] < 30) == (True, 0, True)
