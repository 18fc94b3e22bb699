import os
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import sfmpipe
from sfmpipe_datasets.rendered import write_scene


@pytest.fixture(scope="session")
def open3d():
    """The extra `3d`. CI must have it."""
    if os.environ.get("CI"):
        return import_module("open3d")
    return pytest.importorskip("open3d", exc_type=(ImportError, OSError))


@pytest.fixture
def fake_open3d(tmp_path, monkeypatch):
    """Gives the meshing process a module of this source in place of Open3D."""

    def install(source):
        (tmp_path / "fake").mkdir(exist_ok=True)
        (tmp_path / "fake/open3d.py").write_text(source)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "fake"))

    return install


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """Four photos through a distorted lens in `scene`, and their sparse model in `out`. Read-only."""
    folder = tmp_path_factory.mktemp("small")
    write_scene(folder / "scene", 4, size=(320, 240), k1=-0.15)
    sfmpipe.reconstruct(folder / "scene/images", folder / "out", intrinsics=folder / "scene/cameras.txt")
    return folder


@pytest.fixture
def out(small_run, tmp_path):
    return Path(shutil.copytree(small_run / "out", tmp_path / "out é"))
