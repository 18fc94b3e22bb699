"""`sfmpipe dense` and its cache."""

import json
import shutil

import numpy as np
import pycolmap
import pytest
from PIL import Image, ImageFilter

import sfmpipe
from sfmpipe.api.dense import build, depth_store
from sfmpipe.cli import main
from sfmpipe.io.ply import encode_ply, read_header, read_oriented, write_oriented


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


def test_the_cloud_lines_up_with_a_distorted_photo(small_run, out):
    assert dense(out) == 0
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


def test_each_step_of_the_mesh_resumes_from_the_one_before(out, computed, monkeypatch):
    fits, fit = [], build.fit_surface
    monkeypatch.setattr(build, "fit_surface", lambda *given, **named: fits.append(1) or fit(*given, **named))
    dense(out, "--workers", 2)
    files = {path: path.read_bytes() for path in out.glob("dense/*")}
    (out / "dense/mesh.mtl").unlink()
    dense(out, "--workers", 1)
    (out / "dense/mesh.glb").write_bytes(files[out / "dense/mesh.glb"][:-8])
    dense(out)
    assert {path: path.read_bytes() for path in out.glob("dense/*")} == files and len(files) == 6
    assert (len(computed), len(fits)) == (4, 1)
    dense(out, "--triangles", 1000)
    assert (len(computed), len(fits), read_header(out / "dense/mesh.ply").faces > 990) == (4, 2, True)
    assert read_header(out / "dense/mesh.ply").faces <= 1000


def test_a_box_bounds_the_cloud(out):
    low, high = np.quantile(sfmpipe.load(out).points, (0.2, 0.8), axis=0)
    path = sfmpipe.load(out).dense(box=(high, low), max_size=320).cloud
    ((points, _, _),) = read_oriented(path, read_header(path))
    assert np.allclose([points.min(axis=0), points.max(axis=0)], [low, high], atol=0.1 * np.ptp([low, high]))
    assert (points > low - 1e-4).all() and (points < high + 1e-4).all()


def test_damaged_files_are_made_again(out, computed, capsys):
    dense(out)
    whole = cloud(out)
    (out / "dense/points.ply").write_bytes(whole[:-100])
    next(out.glob("cache/sfmpipe/depth_maps_0/*")).write_bytes(b"rubbish")
    assert dense(out) == 0
    assert cloud(out) == whole and len(computed) == 5
    assert "damage in the cache" in capsys.readouterr().out


def test_a_new_cloud_takes_the_old_mesh_away_even_if_it_gives_none(out, monkeypatch, capsys):
    def refuse(*_, **__):
        raise sfmpipe.ReconstructionError("Too scattered.")

    monkeypatch.setattr(build, "fit_surface", refuse)
    (out / "dense").mkdir()
    mesh = encode_ply(np.eye(3), np.eye(3, dtype=np.uint8), np.array([[0, 1, 2]]), "sfmpipe dense 0 old old")
    (out / "dense/mesh.ply").write_bytes(mesh)
    (out / "dense/fused.ply").write_text("COLMAP's")
    assert dense(out) == 1 and "is written, but gave no mesh. Too scattered." in capsys.readouterr().err
    assert sorted(path.name for path in (out / "dense").iterdir()) == ["fused.ply", "points.ply"]


@pytest.mark.parametrize(
    "name", ["dense", "dense/points.ply", "dense/mesh.ply", "dense/mesh.obj", "dense/mesh.jpg"]
)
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
        (["--triangles", 10], "1000 to"),
        (["--box", 0, 0, 0, 1, 0, 1], "two opposite corners"),
        (["--box", 0, 0, 0, 1, "nan", 1], "two opposite corners"),
        (["--box", 1e6, 0, 0, 2e6, 1, 1], "holds no point"),
        (["--box", 0, 0, 0, 1, 1, 1, "--subject"], "one of them"),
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


def test_a_cloud_written_in_parts_reads_back_whole(open3d, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "points.ply"
    columns = (
        rng.normal(size=(1234, 3)),
        rng.normal(size=(1234, 3)),
        rng.integers(0, 256, (1234, 3), np.uint8),
    )
    write_oriented(path, zip(*(np.split(each, [0, 7, 1000]) for each in columns), strict=True), "a note")
    theirs, header = open3d.io.read_point_cloud(path), read_header(path)
    assert (header.vertices, header.comment, header.file_size) == (1234, "a note", path.stat().st_size)
    (ours,) = read_oriented(path, header)
    for read in (ours, (theirs.points, theirs.normals, np.asarray(theirs.colors) * 255)):
        assert np.allclose(np.hstack(read), np.hstack(columns), atol=1e-6)
