import os
import shutil
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from sfmpipe.scene.camera import Camera
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe_datasets.poses import look_at
from sfmpipe_datasets.rendered import write_scene

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and independent scorers beside the checkout. CI must have it."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the real data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """Eight small rendered photos with exact poses. Read-only: `photos` is a copy to change."""
    folder = tmp_path_factory.mktemp("town")
    write_scene(folder, 8, size=(480, 360))
    return folder


@pytest.fixture
def photos(town, tmp_path):
    return Path(shutil.copytree(town / "images", tmp_path / "photos"))


@pytest.fixture(scope="session")
def dask():
    """The extra `cluster`. CI must have it."""
    return import_module("distributed") if os.environ.get("CI") else pytest.importorskip("distributed")


@pytest.fixture(scope="session")
def formats():
    """The libraries of the extra `formats`. CI must have them."""
    need = (
        import_module
        if os.environ.get("CI")
        else partial(pytest.importorskip, reason="needs the extra formats")
    )
    return SimpleNamespace(**{name: need(name) for name in ("imagecodecs", "OpenEXR", "rawpy", "tifffile")})


@pytest.fixture(scope="session")
def geo():
    """The libraries of the extra `geo`. CI must have them."""
    need = (
        import_module if os.environ.get("CI") else partial(pytest.importorskip, reason="needs the extra geo")
    )
    return SimpleNamespace(**{name: need(name) for name in ("laspy", "lazrs", "pyproj", "rasterio")})


@pytest.fixture(params=range(4))
def cloud(request):
    """Seven cameras with a distorted lens that each see 200 points. OpenCV made the pixels."""
    rng = np.random.default_rng(request.param)
    points = rng.uniform(-2, 2, (200, 3))
    poses = [look_at(np.array([0, -9, 1]) + rng.uniform(-3, 3, 3), rng.uniform(-1, 1, 3)) for _ in range(7)]
    matrix, distortion = np.array([[700.0, 0, 400], [0, 700, 300], [0, 0, 1]]), np.array([-0.08, 0, 0, 0])
    pixels = np.array(
        [
            cv2.projectPoints(
                points, cv2.Rodrigues(p.rotation)[0], -p.rotation @ p.center, matrix, distortion
            )[0][:, 0]
            for p in poses
        ]
    )
    camera = Camera("SIMPLE_RADIAL", 800, 600, (700.0, 400.0, 300.0, -0.08), "given")
    rotations, centres = np.array([p.rotation for p in poses]), np.array([p.center for p in poses])
    photo, feature = np.divmod(np.arange(7 * 200), 200)
    return SimpleNamespace(
        rng=rng,
        points=points,
        pixels=pixels,
        views=Views((camera,), np.zeros(7, int), np.ones(7), rotations, centres),
        tracks=Tracks.grouped(feature, photo, feature, pixels.reshape(-1, 2)),
    )
