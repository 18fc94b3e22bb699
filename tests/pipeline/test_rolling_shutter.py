"""Photos of a rendered room by a camera that turns while its rows are read."""

import numpy as np
import pycolmap
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.geometry.similarity import Similarity
from sfmpipe_datasets.poses import look_at
from sfmpipe_datasets.rendered.room import photograph

WIDTH, HEIGHT, FOCAL = 400, 300, 290
ALONG = np.linspace(-1, 1, 8)
CENTRES = np.column_stack([ALONG - 0.5, 0.4 * ALONG**2 - ALONG - 0.5, 0.6 * np.sin(4 * ALONG)])
POSES = [look_at(each, np.array([3, 2.5, -0.5])) for each in CENTRES]
TURNS = np.radians(np.random.default_rng(0).normal(0, [1.2, 1.2, 0.4], (8, 3)))


def rays(width, height, cx, cy):
    x, y = np.meshgrid(np.arange(width) + 0.5 - cx, np.arange(height) + 0.5 - cy)
    return np.dstack([x, y, np.full_like(x, FOCAL)])


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("rolling"), rays(WIDTH, HEIGHT, WIDTH / 2, HEIGHT / 2)
    (folder / "images").mkdir()
    for k, (pose, turn) in enumerate(zip(POSES, TURNS, strict=True)):
        back = Rotation.from_rotvec(-seen[..., 1].reshape(-1, 1) / HEIGHT * turn)
        picture = photograph(pose, back.apply(seen.reshape(-1, 3)).reshape(seen.shape))
        Image.fromarray(picture).save(folder / f"images/{k}.png")
    (folder / "K.txt").write_text(f"{FOCAL} 0 199.5 0 {FOCAL} 149.5 0 0 1")
    return sfmpipe.reconstruct(folder / "images", folder / "out", intrinsics=folder / "K.txt")


def test_the_poses_are_those_of_the_middle_rows(summary):
    model, described = sfmpipe.load(summary.folder), summary.models[0]
    assert described["verdict"] == "sound" and "rolling shutter" in summary.warnings[0]
    assert Similarity.fitted(model.centers, CENTRES)(model.centers) == pytest.approx(CENTRES, abs=0.01)
    assert np.array(list(described["rolling_shutter"].values())) == pytest.approx(TURNS, abs=0.004)
    colmap = pycolmap.Reconstruction(summary.folder / "sparse/0")
    colmap.update_point_3d_errors()
    assert colmap.compute_mean_reprojection_error() < 0.2


def test_exported_pictures_are_those_of_a_global_shutter(summary, tmp_path):
    assert not main(["export", str(summary.folder), str(tmp_path / "e"), "--format", "splatting"])
    (camera,) = pycolmap.Reconstruction(tmp_path / "e/sparse/0").cameras.values()
    assert 0.9 * WIDTH < camera.width < WIDTH and camera.focal_length_x == FOCAL
    for k, pose in enumerate(POSES):
        expected = photograph(pose, rays(camera.width, camera.height, *camera.params[2:]))
        misses = np.abs(np.asarray(Image.open(tmp_path / f"e/images/{k}.png"), float) - expected)
        assert max(misses[:3].mean(), misses[-3:].mean(), misses.mean()) < 4  # a pixel off makes it about 7
