import os
from importlib import import_module

import pytest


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
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "fake"), prepend=os.pathsep)

    return install
