import os
from importlib import import_module

import pytest


@pytest.fixture(scope="session")
def open3d():
    """The extra `3d`. CI must have it."""
    if os.environ.get("CI"):
        return import_module("open3d")
    return pytest.importorskip("open3d", exc_type=(ImportError, OSError))


@pytest.fixture(scope="session")
def trimesh():
    """An independent reader of meshes. CI must have it."""
    return (import_module if os.environ.get("CI") else pytest.importorskip)("trimesh")
