"""Another tool saves a model over ours, and then we write there again."""

import shutil

import numpy as np
import pycolmap
import pytest

import sfmpipe
from sfmpipe.io.ply import encode_ply


def save_moved(folder, write="write"):
    model = pycolmap.Reconstruction(folder)
    model.transform(pycolmap.Sim3d(2.0, pycolmap.Rotation3d(), np.ones(3)))
    getattr(model, write)(folder)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture
def rerun(small_run, out):
    scene = small_run / "scene"
    return lambda: sfmpipe.reconstruct(scene / "images", out, intrinsics=scene / "cameras.txt")


@pytest.mark.parametrize("knows_rigs", [True, False], ids=["COLMAP 4", "COLMAP 3.8"])
def test_a_run_replaces_the_model_whole_and_keeps_theirs(out, rerun, knows_rigs):
    folder = out / "sparse/0"
    ours = contents(folder)
    save_moved(folder)
    for name in () if knows_rigs else ("frames.bin", "rigs.bin"):
        (folder / name).unlink()
    theirs = contents(folder)
    (folder / "notes.txt").write_bytes(b"mine")
    assert str(out / "replaced/sparse-0-1") in rerun().warnings[-1]
    assert contents(folder) == ours | {"notes.txt": b"mine"}
    assert contents(out / "replaced/sparse-0-1") == theirs
    assert not any("Another tool" in warning for warning in rerun().warnings)


def test_a_text_copy_stays_for_as_long_as_it_is_true(out, rerun):
    pycolmap.Reconstruction(out / "sparse/0").write_text(out / "sparse/0")
    rerun()
    assert (out / "sparse/0/images.txt").exists() and not (out / "replaced").exists()


def test_poses_left_from_another_model_are_refused_and_a_run_mends_them(small_run, out, rerun):
    save_moved(out / "sparse/0")
    shutil.copytree(small_run / "out/sparse/0", out / "sparse/0", dirs_exist_ok=True)
    with pytest.raises(sfmpipe.InputError, match=r"frames\.bin has other poses"):
        sfmpipe.load(out)
    rerun()
    assert sfmpipe.load(out).evaluate(small_run / "scene")["reprojection_px"] < 0.5


def test_a_run_says_that_it_outdates_the_dense_model(out, rerun, caplog):
    (out / "dense").mkdir()
    cloud = encode_ply(np.eye(3), np.eye(3, dtype=np.uint8), comment="sfmpipe dense 0 model key")
    (out / "dense/points.ply").write_bytes(cloud)
    rerun()
    assert "renews" not in caplog.text
    save_moved(out / "sparse/0")
    rerun()
    assert "`sfmpipe dense` renews it" in caplog.text


@pytest.mark.parametrize("write", ["write", "write_text"])
@pytest.mark.parametrize(
    ("layout", "place"), [("splatting", "sparse/0"), ("openmvs", "sparse"), ("colmap-text", ".")]
)
def test_an_export_replaces_the_model_whole_and_keeps_theirs(small_run, tmp_path, layout, place, write):
    model = sfmpipe.load(small_run / "out")
    model.export(tmp_path, layout)
    ours = contents(tmp_path / place)
    save_moved(tmp_path / place, write)
    theirs = contents(tmp_path / place)
    theirs.pop("sfmpipe-export.json", None)
    model.export(tmp_path, layout)
    model.export(tmp_path, layout)
    assert contents(tmp_path / place) == ours
    assert [contents(kept) for kept in (tmp_path / "replaced").iterdir()] == [theirs]


def test_an_export_is_not_written_where_another_model_would_hide_it(small_run, tmp_path):
    pycolmap.Reconstruction().write(tmp_path)
    with pytest.raises(sfmpipe.InputError, match=r"cameras\.bin is not from an earlier export"):
        sfmpipe.load(small_run / "out").export(tmp_path, "colmap-text")
