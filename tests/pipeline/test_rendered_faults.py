"""Rendered scenes whose faults lead to a wrong model that fits its photos well."""

import pytest

import sfmpipe
from sfmpipe.research.benchmark.robustness.grading import true_errors
from sfmpipe_datasets.colmap import model_poses
from sfmpipe_datasets.rendered.trials import write_trial
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files.colmap import read_model

FAULTS = {
    1: {"symmetric building": 0.51, "distortion": 0.16},
    58: {"crops": 0.68},
    102: {"rolling shutter": 0.9, "blur": 0.9},
    126: {"crops": 0.87},
    208: {"rolling shutter": 0.2, "low texture": 0.95},
    302: {"zoom": 0.8, "noise": 0.5},
    215: {"cut": 0.9, "symmetric building": 0.36},
    3027: {"breathing": 0.65, "noise": 0.7},
    3046: {"noise": 0.31, "crops": 0.47},
    4018: {"moving object": 0.89, "mixed dewarp": 0.84},
    4042: {"bonnet": 0.59, "rolling shutter": 0.87},
    5061: {"turntable": 0.66, "rolling shutter": 0.28},
    5080: {"moving object": 0.07, "fisheye": 0.14},
    6003: {"cut": 0.53, "twin houses": 0.23},
    6035: {"watermark": 0.87, "symmetric building": 0.91},
    6067: {"watermark": 0.51, "twin houses": 0.57},
    7045: {"fisheye": 0.19, "blur": 0.62},
    8093: {"twin houses": 0.85, "rolling shutter": 0.4},
    9050: {"rolling shutter": 0.74, "blur": 0.91},
    9083: {"moving object": 0.18},
    10092: {"flat": 0.84, "stabilised": 0.97},
}


def rendered(folder, seed):
    write_trial(folder / "scene", seed, FAULTS[seed])
    return open_scene(folder / "scene")


def nrmse_of(summary, scene):
    return true_errors(model_poses(read_model(summary.folder / "sparse/0")), scene.reference).nrmse


def outcome(folder, seed):
    scene = rendered(folder, seed)
    summary = sfmpipe.reconstruct(scene.photos, folder / "out")
    return nrmse_of(summary, scene), summary.models[0]["verdict"]


@pytest.mark.parametrize(
    ("seed", "nrmse"),
    [
        pytest.param(1, 0.001, id="a symmetric building, whose ring a wrong focal length leaves open"),
        pytest.param(126, 0.01, id="crops, of which one would pass for centred"),
        pytest.param(3027, 0.01, id="focus breathing under one EXIF, which noise nearly hides"),
        pytest.param(6003, 0.01, id="a last photo of a flat wall, which the pairs give a lens of its own"),
        pytest.param(7045, 0.01, id="a fisheye whose first fit has unequal focal lengths"),
        pytest.param(6035, 0.01, id="a ring whose copies outrank some of its neighbours"),
        pytest.param(8093, 0.01, id="a rolling shutter, which each frame's own distortion would soak up"),
    ],
)
def test_the_model_is_right(tmp_path, seed, nrmse):
    assert outcome(tmp_path, seed)[0] < nrmse


@pytest.mark.parametrize(
    ("seed", "nrmse"), [pytest.param(302, 0.03, id="a zoom"), pytest.param(3046, 0.02, id="crops")]
)
def test_cameras_that_differ_are_followed_through_noise_though_not_to_the_manuals_limit(
    tmp_path, seed, nrmse
):
    assert outcome(tmp_path, seed)[0] < nrmse


def test_a_blurred_rolling_shutter_that_passed_for_drift_is_modelled_unless_forbidden(tmp_path):
    scene = rendered(tmp_path, 9050)
    summary = sfmpipe.reconstruct(scene.photos, tmp_path / "out")
    assert nrmse_of(summary, scene) < 0.02
    assert "rolling_shutter" in summary.models[0]
    assert "model_shutter" in [each["what"] for each in summary.repairs if each["kept"]]

    summary = sfmpipe.reconstruct(scene.photos, tmp_path / "out", options={"bundle.rolling_shutter": "never"})
    assert "rolling_shutter" not in summary.models[0]
    assert "model_shutter" not in [each["what"] for each in summary.repairs]


def test_a_lens_gets_no_terms_that_its_rolling_shutter_could_mimic(tmp_path):
    assert outcome(tmp_path, 208)[0] < 0.03  # 0.13 with unequal focal lengths


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(215, id="a fold behind a change of lens"),
        pytest.param(58, id="crops, whose halves only pairs without a scale join"),
        pytest.param(4018, id="an object that leads the model, which explains nothing behind it"),
        pytest.param(4042, id="a stretch on a hinge, which shrinks to a speck"),
        pytest.param(5061, id="a doubt that the repairs left, in a model that GPS adjusts afterwards"),
        pytest.param(6067, id="a watermark that passes for the horizon, and leaves two faint signs"),
        pytest.param(102, id="a rolling shutter, whose unknowns leave a blurred model loose"),
        pytest.param(9083, id="an object that stays matched as long as the scene does"),
        pytest.param(10092, id="frames that share a focal length, in a model that is grown"),
    ],
)
def test_the_model_is_right_or_doubted(tmp_path, seed):
    nrmse, verdict = outcome(tmp_path, seed)
    assert nrmse < 0.01 or verdict == "doubtful"


def test_a_moving_object_that_the_model_never_followed_is_no_doubt(tmp_path):
    nrmse, verdict = outcome(tmp_path, 5080)
    assert (nrmse < 0.001, verdict) == (True, "sound")
