"""`sfmpipe dense` and its cache. Open3D is absent here, which also keeps these tests quick."""

import json
import shutil

import numpy as np
import pycolmap
import pytest
from PIL import Image, ImageFilter

import sfmpipe
from sfmpipe.api.dense import build, depth_store
from sfmpipe.api.dense.extra import MissingOpen3DError
from sfmpipe.cli import main
from sfmpipe.io.ply import encode_ply, read_header, read_oriented


@pytest.fixture(autouse=True)
def without_open3d(monkeypatch):
    def refuse(*_):
        raise MissingOpen3DError("Open3D is not installed.")

    monkeypatch.setattr(build, "mesh_apart", refuse)


@pytest.fixture
def computed(monkeypatch):
    """Grows by one with each depth map."""
    calls, estimate = [], depth_store.estimate_depths
    monkeypatch.setattr(depth_store, "estimate_depths", lambda *given: calls.append(1) or estimate(*given))
    return calls


def dense(out, *flags):
    return main(["dense", str(out), "--max-size", "200", *map(str, flags)])


def cloud(out):
    return (out / "dense/points.ply").read_bytes()


def pixels_of_the_cloud(out):
    path = out / "dense/points.ply"
    ((points, _, colours),) = read_oriented(path, read_header(path))
    image = pycolmap.Reconstruction(out / "sparse/0").find_image_with_name("0001.jpg")
    pixels = image.camera.img_from_cam(image.cam_from_world() * points.astype(float))
    inside = ((pixels >= 0) & (pixels < (320, 240))).all(axis=1)
    return pixels[inside].astype(int), colours[inside]


def test_without_open3d_the_cloud_is_written_and_lines_up_with_a_distorted_photo(small_run, out, capsys):
    assert dense(out) == 0
    assert "There is no mesh. Open3D is not installed." in capsys.readouterr().out
    assert [path.name for path in (out / "dense").iterdir()] == ["points.ply"]
    pixels, colours = pixels_of_the_cloud(out)
    photo = np.asarray(Image.open(small_run / "scene/images/0001.jpg").filter(ImageFilter.BoxBlur(1)), float)
    assert len(pixels) > 3000
    assert np.median(np.abs(photo[pixels[:, 1], pixels[:, 0]] - colours)) < 7


def test_only_a_change_recomputes(small_run, out, computed):
    dense(out)
    first, written = cloud(out), (out / "dense/points.ply").stat().st_mtime_ns
    dense(out, "--photos", shutil.copytree(small_run / "scene/images", out.parent / "moved"))
    assert (len(computed), (out / "dense/points.ply").stat().st_mtime_ns) == (4, written)

    dense(out, "--max-size", 160)
    assert len(computed) == 8 and cloud(out) != first
    assert len(list(out.glob("cache/sfmpipe/depth_maps_0/*"))) == 4

    model = pycolmap.Reconstruction(out / "sparse/0")
    model.transform(pycolmap.Sim3d(2.0, pycolmap.Rotation3d(), np.zeros(3)))
    model.write(out / "sparse/0")
    dense(out, "--max-size", 160)
    assert len(computed) == 12


def test_an_interrupted_call_resumes_to_the_same_cloud(out, computed, monkeypatch):
    reference = shutil.copytree(out, out.parent / "reference")
    dense(reference, "--workers", 2)
    estimate = depth_store.estimate_depths

    def until_the_third(*given):
        if len(computed) >= 6:
            raise KeyboardInterrupt
        return estimate(*given)

    with monkeypatch.context() as patch:
        patch.setattr(depth_store, "estimate_depths", until_the_third)
        assert dense(out, "--workers", 1) == 130
    assert not (out / "dense").exists()
    assert dense(out, "--workers", 1) == 0
    assert len(computed) == 8 and cloud(out) == cloud(reference)


def test_damaged_files_are_made_again(out, computed, capsys):
    dense(out)
    whole = cloud(out)
    (out / "dense/points.ply").write_bytes(whole[:-100])
    next(out.glob("cache/sfmpipe/depth_maps_0/*")).write_bytes(b"rubbish")
    assert dense(out) == 0
    assert cloud(out) == whole and len(computed) == 5
    assert "damage in the cache" in capsys.readouterr().out


def test_a_new_cloud_takes_the_old_mesh_away(out):
    (out / "dense").mkdir()
    mesh = encode_ply(np.eye(3), np.eye(3, dtype=np.uint8), np.array([[0, 1, 2]]), "sfmpipe dense 0 old old")
    (out / "dense/mesh.ply").write_bytes(mesh)
    (out / "dense/fused.ply").write_text("COLMAP's")
    assert dense(out) == 0
    assert sorted(path.name for path in (out / "dense").iterdir()) == ["fused.ply", "points.ply"]


@pytest.mark.parametrize("name", ["dense", "dense/points.ply", "dense/mesh.ply"])
def test_the_file_of_another_tool_is_refused_before_any_work(out, name, computed, capsys):
    theirs = encode_ply(np.eye(3), np.eye(3, dtype=np.uint8))
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_bytes(theirs)
    assert dense(out) == 2
    assert str(out / name) in capsys.readouterr().err
    assert (out / name).read_bytes() == theirs and not computed


def test_the_masks_of_the_run_are_honoured(small_run, tmp_path, capsys, monkeypatch):
    masks, out, scene = tmp_path / "masks", tmp_path / "out", small_run / "scene"
    masks.mkdir()
    for photo in (scene / "images").iterdir():
        Image.fromarray(np.indices((240, 320))[0] < 150).save(masks / f"{photo.name}.png")
    with monkeypatch.context() as patch:  # the run names them from another folder than `dense` starts in
        patch.chdir(tmp_path)
        sfmpipe.reconstruct(scene / "images", out, intrinsics=scene / "cameras.txt", masks="masks")
    assert dense(out) == 0
    rows = pixels_of_the_cloud(out)[0][:, 1]
    assert len(rows) > 1000 and np.percentile(rows, 99) < 152

    masked = cloud(out)
    masks.rename(tmp_path / "moved")
    assert dense(out) == 2 and "--masks" in capsys.readouterr().err
    assert dense(out, "--masks", tmp_path / "moved") == 0 and cloud(out) == masked
    Image.new("L", (32, 24), 255).save(tmp_path / "moved/0001.jpg.png")
    assert dense(out, "--masks", tmp_path / "moved") == 2
    assert "0001.jpg.png" in capsys.readouterr().err and cloud(out) == masked


def test_blank_photos_give_no_model(out, tmp_path, capsys):
    for name in json.loads((out / "summary.json").read_bytes())["photos"]:
        Image.new("RGB", (320, 240), "grey").save(tmp_path / name)
    assert dense(out, "--photos", tmp_path) == 1
    assert "agree on no surface" in capsys.readouterr().err and not (out / "dense").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-size", 5], "128 to 8192"),
        (["--workers", 0], "1 or more"),
        (["--model", 3], "no model 3"),
        (["--photos", "nowhere"], "0000.jpg is missing"),
        (["--masks", "nowhere"], "nowhere is missing"),
    ],
)
def test_a_wrong_call_is_explained(out, flags, message, capsys):
    assert dense(out, *flags) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("command", ["dense", "view"])
def test_a_folder_without_a_run_is_left_alone(command, tmp_path, capsys):
    assert main([command, str(tmp_path)]) == 2
    assert "no finished run" in capsys.readouterr().err and not any(tmp_path.iterdir())
