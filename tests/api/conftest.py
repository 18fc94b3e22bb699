import shutil
from pathlib import Path

import pytest

import sfmpipe
from sfmpipe_datasets.rendered import write_scene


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
