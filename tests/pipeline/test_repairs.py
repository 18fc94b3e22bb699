"""Rendered scenes whose first solution is wrong or incomplete, and that a repair puts right."""

import numpy as np
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.research.benchmark.robustness.grading import TOLERANCES, true_errors
from sfmpipe_datasets.colmap import model_poses
from sfmpipe_datasets.rendered import orbit, write_scene
from sfmpipe_datasets.rendered.trials import write_trial
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files.colmap import read_model


def kept(summary):
    return [each["what"] for each in summary.repairs if each["kept"]]


def errors_of(summary, folder):
    return true_errors(model_poses(read_model(summary.folder / "sparse/0")), open_scene(folder).reference)


@pytest.mark.parametrize(
    ("seed", "faults", "repair"),
    [
        (190, {"stabilised": 0.53, "symmetric building": 0.64}, "recalibrate"),
        (302, {"wrong K": 0.15, "blur": 0.9}, "self_calibrate"),
        (152, {"moving object": 0.16, "stabilised": 0.11}, "follow_subject"),
        (2042, {"moving object": 0.03}, "follow_subject"),
    ],
)
def test_a_repair_is_kept_for_its_score_and_the_truth_agrees(tmp_path, seed, faults, repair):
    scene = tmp_path / "scene"
    write_trial(scene, seed, faults)
    given = scene / "K.txt" if (scene / "K.txt").exists() else None

    def run(**options):
        summary = sfmpipe.reconstruct(scene / "images", tmp_path / "out", intrinsics=given, options=options)
        return summary, errors_of(summary, scene)

    first, before = run(**{"second_pass.max_tries": 0})
    best, after = run()
    assert not first.repairs and repair in kept(best)
    assert all(each["score"] > each["to_beat"] and each["why"] for each in best.repairs if each["kept"])
    assert TOLERANCES["exact"].admits(after) and best.models[0]["verdict"] == "sound"
    assert not TOLERANCES["exact"].admits(before)


def test_a_given_calibration_is_overruled_aloud_or_held_and_doubted(town, tmp_path):
    (tmp_path / "K.txt").write_text("520 0 239.5\n0 520 179.5\n0 0 1\n")

    def run(**options):
        summary = sfmpipe.reconstruct(
            town / "images", tmp_path / "out", intrinsics=tmp_path / "K.txt", options=options
        )
        (camera,) = summary.models[0]["cameras"]
        assert any("contradict the calibration" in each for each in summary.warnings)
        return summary.models[0]["verdict"], camera["focal_from"], camera["focal_px"]

    assert run() == ("sound", "photos", pytest.approx(432, rel=0.01))
    assert run(**{"second_pass.overrule_intrinsics": False}) == ("doubtful", "given", 520)


def test_a_gap_between_keyframes_is_bridged_by_the_frames_in_it(tmp_path, monkeypatch):
    write_scene(tmp_path, orbit(40, step_degrees=4), size=(320, 240))
    monkeypatch.setattr("sfmpipe_stages.pairs.keyframes", lambda *_: np.r_[0:10:2, 31:40:2])
    summary = sfmpipe.reconstruct(
        tmp_path / "images",
        tmp_path / "out",
        intrinsics=tmp_path / "K.txt",
        options={"pairs.keyframes_from": 20},
    )
    assert "add_keyframes" in kept(summary)
    assert [model["photos"] for model in summary.models] == [40]
    assert errors_of(summary, tmp_path).nrmse < 0.01


@pytest.mark.parametrize("count", [1, 3])
def test_photos_that_were_saved_mirrored_are_named_as_such(photos, tmp_path, count):
    for file in (mirrored := sorted(photos.iterdir())[-count:]):
        Image.open(file).transpose(Image.Transpose.FLIP_LEFT_RIGHT).save(file, quality=95)
    summary = sfmpipe.reconstruct(photos, tmp_path / "out")
    outcome = summary.photos[mirrored[0].name]
    said = outcome.get("left_out") or summary.models[outcome["model"]]["problems"][0]
    assert "saved mirrored" in said
