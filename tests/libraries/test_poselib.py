"""poselib ignores an option that it does not know, so each that we pass must be seen to have an effect."""

import sys
import threading
from pathlib import Path

import numpy as np
import poselib
import pytest

from sfmpipe.frontend.calibration.sketches import _epipolar_errors
from sfmpipe.frontend.two_view.relative_pose import UNIT_CAMERA, estimate_fundamental, relative_pose
from sfmpipe.mapping.registration.pnp import _absolute_pose
from sfmpipe.scene.camera import Camera

RNG = np.random.default_rng(0)
POINTS = RNG.uniform((-2, -2, 4), (2, 2, 8), (100, 3))
FIRST, SECOND = (
    (POINTS - centre)[:, :2] / (POINTS - centre)[:, 2:] + RNG.normal(0, 5e-4, (100, 2))
    for centre in ([0, 0, 0], [1, 0, 0.2])
)
SECOND[::3] = RNG.uniform(-0.5, 0.5, (34, 2))
CAMERA = Camera.centred(1000, 1000, 1000.0, "given")

CALLERS = {
    "pair": ("estimate_relative_pose", lambda: relative_pose(FIRST, SECOND, np.arange(100), 2e-3, 0)),
    "sketch": ("estimate_relative_pose", lambda: _epipolar_errors(FIRST, SECOND, 1e-3)),
    "fundamental": ("estimate_fundamental", lambda: estimate_fundamental(1e3 * FIRST, 1e3 * SECOND, 2.0, 0)),
    "pnp": (
        "estimate_absolute_pose",
        lambda: _absolute_pose(CAMERA, 1e3 * SECOND + 500, POINTS, 3.0),
    ),
}
OTHER_VALUES = {
    "loss_scale": 1e-6,
    "max_epipolar_error": 1e-6,
    "max_iterations": 0,
    "max_prosac_iterations": 0,
    "max_reproj_error": 1e-6,
    "min_iterations": 399,
    "progressive_sampling": False,
    "seed": 12345,
    "success_prob": 0.5,
}


def outcome(estimate, arguments):
    model, report = estimate(*arguments)
    return getattr(model, "Rt", model).tobytes(), report["iterations"], report["refinements"]


@pytest.mark.parametrize("caller", CALLERS)
def test_each_option_that_we_pass_changes_the_outcome(monkeypatch, caller):
    name, call = CALLERS[caller]
    estimate, calls = getattr(poselib, name), []
    monkeypatch.setattr(poselib, name, lambda *arguments: calls.append(arguments) or estimate(*arguments))
    call()
    (arguments,) = calls
    places = [k for k, each in enumerate(arguments) if isinstance(each, dict) and each is not UNIT_CAMERA]
    usual = outcome(estimate, arguments)
    assert places
    assert outcome(estimate, arguments) == usual
    for k in places:
        for key in arguments[k]:
            changed = (*arguments[:k], arguments[k] | {key: OTHER_VALUES[key]}, *arguments[k + 1 :])
            assert outcome(estimate, changed) != usual, key


def test_no_call_of_poselib_is_left_out_above():
    sources = (Path(__file__).parents[2] / "sfmpipe").rglob("*.py")
    assert sum(file.read_text("utf-8").count("poselib.estimate_") for file in sources) == len(CALLERS)


@pytest.mark.parametrize("second", [0 * FIRST, FIRST * [1, 0]], ids=["one spot", "one line"])
def test_matches_that_fix_no_fundamental_matrix_support_none(second):
    assert estimate_fundamental(1e3 * FIRST * [1, 0], 1e3 * second, 2.0, 0)[1] == 0


def test_pixels_without_a_ray_do_not_spoil_pnp():
    pixels = 1e3 * FIRST + 500
    pixels[:20] = np.nan
    centre = _absolute_pose(CAMERA, pixels, POINTS, 3.0).centre
    assert centre == pytest.approx([0, 0, 0], abs=0.02)


@pytest.mark.parametrize(
    ("estimate", "cameras"),
    [(poselib.estimate_relative_pose, (UNIT_CAMERA, UNIT_CAMERA)), (poselib.estimate_fundamental, ())],
    ids=["relative pose", "fundamental"],
)
def test_other_threads_run_during_ransac(estimate, cameras):
    ransac, finished = {"min_iterations": 20_000, "max_epipolar_error": 2e-3}, []
    thread = threading.Thread(target=lambda: finished.append(estimate(FIRST, SECOND, *cameras, ransac, {})))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(60)  # so that the GIL comes back to us only if the thread gives it up
    try:
        thread.start()
        assert not finished
    finally:
        sys.setswitchinterval(interval)
        thread.join()
    assert finished
