"""Where COLMAP's camera models answer otherwise than `Camera` promises."""

import subprocess
import sys

import numpy as np
import pytest

from sfmpipe import InputError
from sfmpipe.io.intrinsics import read_calibration
from sfmpipe.scene.camera import MODELS, Camera


def undistorted(model):
    """800×600, with a focal length of 200."""
    blank = MODELS[model]
    params = np.array(blank.params)
    params[blank.focal_length_idxs()], params[blank.principal_point_idxs()] = 200, (400, 300)
    return Camera(model, 800, 600, tuple(params), "given")


@pytest.mark.parametrize("model", MODELS)
def test_a_point_ahead_has_a_pixel_that_leads_back_to_it_and_one_behind_has_none(model):
    camera = undistorted(model)
    ahead, behind = camera.project(np.array([[0.6, -0.4, 2], [0.6, -0.4, -2]]))
    assert camera.normalise(ahead)[0] == pytest.approx([0.3, -0.2])
    assert np.isnan(behind).all()
    assert camera.normalise(np.empty((0, 2))).shape == camera.project(np.empty((0, 3))).shape == (0, 2)


@pytest.mark.parametrize("model", [name for name in MODELS if "FISHEYE" in name])
def test_a_fisheye_has_no_ray_on_the_plane_beyond_a_right_angle(model):
    camera, angles = undistorted(model), np.radians([45, 89, 91, 110])
    on_plane = camera.normalise(np.column_stack([400 + 200 * angles, np.full(4, 300)]))
    assert on_plane[:2, 0] == pytest.approx(np.tan(angles[:2]))
    assert np.isnan(on_plane[2:]).all()
    assert camera.field_of_view == pytest.approx(np.pi)


def test_a_panoramic_camera_is_refused(tmp_path):
    (tmp_path / "cameras.txt").write_text("1 EQUIRECTANGULAR 800 400 800 400")
    with pytest.raises(InputError, match="line 1: EQUIRECTANGULAR is no camera model that sfmpipe can use"):
        read_calibration(tmp_path / "cameras.txt")


@pytest.mark.parametrize(
    "start",
    [
        "from sfmpipe.runner.process import tune_process; tune_process()",
        "from sfmpipe import reconstruct",
        "from sfmpipe import load",
    ],
)
def test_it_never_loads_before_the_systems_zlib(start):
    png = "import io, PIL.Image; PIL.Image.new('RGB', (300, 300)).save(io.BytesIO(), 'png')"
    subprocess.run([sys.executable, "-c", f"{start}; {png}"], check=True, timeout=60)
