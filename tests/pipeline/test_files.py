"""Folders as people bring them give the model of the tidy one."""

import shutil
import struct
import subprocess
import sys
import zlib
from concurrent.futures import Future
from contextlib import nullcontext

import numpy as np
import pillow_heif
import pycolmap
import pytest
from PIL import Image
from PIL.ExifTags import Base

import sfmpipe
from sfmpipe.io.photos.discovery import MAX_PHOTOS
from sfmpipe_datasets.references import read_reference


def assert_true_poses(out, town, names, tolerance=0.002):
    """`names` are the town's photos in order. Distances between cameras must be the true ones, to scale."""
    model = pycolmap.Reconstruction(out / "sparse/0")
    assert sorted(image.name for image in model.images.values()) == sorted(names)
    found = np.array([model.find_image_with_name(name).projection_center() for name in names])
    true = np.array([pose.center for pose in read_reference(town / "reference.txt").poses.values()])
    ours, theirs = (np.linalg.norm(each[:, None] - each, axis=2) for each in (found, true[: len(names)]))
    assert np.abs(ours / ours.max() - theirs / theirs.max()).max() < tolerance
    return model


def tagged(orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    return exif


@pytest.fixture
def images(town):
    return [Image.open(path).convert("RGB") for path in sorted(town.glob("images/*"))]


def test_any_format_under_any_name_among_any_litter_gives_the_true_model(images, town, tmp_path):
    folder = tmp_path / "my photos [1]"
    names = [
        "é 1.JPG",
        "a/写真.jpeg",
        "b/写真.jpeg",
        'it\'s "3".png',
        "(4).tif",
        "5.webp",
        "6.HEIC",
        "linked/7.jpg",
    ]
    for name in ("a", "b", "@eaDir", "../elsewhere"):
        (folder / name).mkdir(parents=True)
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    paths = [folder / name for name in names]
    images[0].convert("CMYK").save(paths[0], quality=95)
    images[1].save(paths[1], quality=95, progressive=True)
    images[2].save(paths[2], "MPO", quality=95, save_all=True, append_images=[images[0]])
    Image.fromarray(np.asarray(images[3].convert("L"), np.uint16) * 257).save(paths[3])
    images[4].convert("RGBA").save(paths[4])
    images[5].save(paths[5], quality=95)
    pillow_heif.from_pillow(images[6]).save(paths[6], quality=80, enc_params={"preset": "ultrafast"})
    images[7].quantize().save(paths[7], "PNG")
    for name in ("Thumbs.db", ".DS_Store", "._é 1.JPG", "@eaDir/thumb.jpg", "notes.txt", "6.xmp", "6.MOV"):
        (folder / name).write_text("litter")

    summary = sfmpipe.reconstruct(folder, folder / "out", intrinsics=town / "K.txt")
    assert sorted(summary.photos) == sorted(names)
    assert_true_poses(folder / "out", town, names)
    images[0].save(folder / "out/plot.png")
    assert sfmpipe.reconstruct(folder, folder / "next", until="photos").stages["photos"]["photos"] == 8


def test_the_output_folder_may_be_the_photo_folder_and_keeps_nothing_stale(photos, town, images, tmp_path):
    (photos / "frames").mkdir()
    (photos / "0000.jpg").rename(photos / "frames/0000.jpg")
    for path in sorted(photos.glob("*.jpg"))[4:]:
        path.unlink()
    sfmpipe.reconstruct(photos, photos, intrinsics=town / "K.txt")
    (photos / "0004.jpg").unlink()
    images[3].save(photos / "0003.jpg", quality=80)
    summary = sfmpipe.reconstruct(photos, photos, intrinsics=town / "K.txt")
    assert list(summary.photos) == ["0001.jpg", "0002.jpg", "0003.jpg", "frames/0000.jpg"]
    sfmpipe.reconstruct(photos, tmp_path / "fresh", intrinsics=town / "K.txt")
    for name in ("sparse/0/images.bin", "sparse/0/points3D.bin", "points.ply"):
        assert (photos / name).read_bytes() == (tmp_path / "fresh" / name).read_bytes()


@pytest.mark.parametrize("calibration", ["K.txt", "single camera"])
def test_turned_photos_give_the_true_poses_in_their_stored_pixels(images, town, tmp_path, calibration):
    # (anticlockwise turns of the pixels, tag): the last is a front camera, whose stored pixels are true.
    stored = [(0, 1), (1, 6), (3, 8), (2, 3), (1, 1), (3, 1), (0, 6), (0, 2)]
    names = [f"{k}.jpg" for k in range(8)]
    for image, name, (turns, tag) in zip(images, names, stored, strict=True):
        image.rotate(90 * turns, expand=True).save(tmp_path / name, quality=95, exif=tagged(tag))
    flags = {"intrinsics": town / "K.txt"} if calibration == "K.txt" else {"single_camera": True}
    assert sfmpipe.reconstruct(tmp_path, tmp_path / "out", **flags).warnings == []
    model = assert_true_poses(tmp_path / "out", town, names, 0.005)

    true = [pose.rotation for pose in read_reference(town / "reference.txt").poses.values()]
    found = [model.find_image_with_name(name).cam_from_world().rotation.matrix() for name in names]
    quarter = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    for k, (turns, _) in enumerate(stored):
        expected = np.linalg.matrix_power(quarter, turns) @ true[k] @ true[0].T
        assert np.abs(found[k] @ found[0].T - expected).max() < 0.01


def test_the_photos_show_which_way_an_off_centre_principal_point_was_turned(images, tmp_path):
    (tmp_path / "K.txt").write_text("432 0 209.5\n0 432 179.5\n0 0 1")  # of the crop below
    stored = {1: (1, 1), 3: (3, 1), 4: (2, 3), 6: (0, 3)}  # photo: turns of its pixels, tag
    for k, image in enumerate(images):
        turns, tag = stored.get(k, (0, 1))
        turned = image.crop((30, 0, 480, 330)).rotate(90 * turns, expand=True)
        turned.save(tmp_path / f"{k}.jpg", quality=95, exif=tagged(tag))
    Image.new("RGB", (330, 450)).save(tmp_path / "blank.jpg")
    summary = sfmpipe.reconstruct(tmp_path, tmp_path / "out", intrinsics=tmp_path / "K.txt")
    cameras = {camera["id"]: camera["params"][2:] for camera in summary.models[0]["cameras"]}
    centres = [cameras[summary.photos[f"{k}.jpg"]["camera"]] for k in stored]
    assert centres == [[180, 240], [150, 210], [240, 150], [210, 180]]
    assert "blank.jpg lies on its side" in summary.warnings[0]
    assert "21 px" in summary.warnings[0]


def test_mirror_images_are_left_out_with_their_reason(photos, images, tmp_path):
    turn = Image.Transpose
    ways = {2: turn.FLIP_LEFT_RIGHT, 4: turn.FLIP_TOP_BOTTOM, 5: turn.TRANSPOSE, 7: turn.TRANSVERSE}
    for tag, way in ways.items():
        images[tag].transpose(way).save(photos / f"000{tag}.jpg", quality=95, exif=tagged(tag))
    summary = sfmpipe.reconstruct(photos, tmp_path / "out", until="photos")
    for tag in ways:
        assert f"mirror image (EXIF orientation {tag})" in summary.photos[f"000{tag}.jpg"]["left_out"]


def test_faint_photos_give_the_true_model(images, town, tmp_path):
    names = [f"{k}.png" for k in range(5)]
    for image, name in zip(images, names, strict=False):
        image.point(lambda value: 110 + value // 8).save(tmp_path / name)
    summary = sfmpipe.reconstruct(tmp_path, tmp_path / "out", intrinsics=town / "K.txt")
    clean = sfmpipe.reconstruct(town / "images", tmp_path / "clean", until="features")
    assert summary.stages["features"]["features"] / 5 > 0.7 * clean.stages["features"]["features"] / 8
    assert_true_poses(tmp_path / "out", town, names)


def write_mask(path, hidden_columns, white=255, size=(480, 360)):
    mask = np.full(size[::-1], white, np.uint8)
    mask[:, :hidden_columns] = 0
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(mask).save(path)


def test_nothing_is_observed_where_a_photo_is_masked_or_transparent(photos, images, town, tmp_path):
    masks, out = photos / "masks", tmp_path / "out"
    write_mask(masks / "0001.jpg.png", 200)
    write_mask(masks / "0003.png", 200, white=1)
    write_mask(tmp_path / "alpha.png", 200)
    images[5].putalpha(Image.open(tmp_path / "alpha.png"))
    images[5].save(photos / "0005.jpg", "PNG")
    summary = sfmpipe.reconstruct(photos, out, intrinsics=town / "K.txt", masks=masks)
    assert "no mask for 6 of the photos" in summary.warnings[0]
    names = [f"000{k}.jpg" for k in range(8)]
    model = assert_true_poses(out, town, names)
    leftmost = [min(point.xy[0] for point in model.find_image_with_name(name).points2D) for name in names]
    assert [k for k, x in enumerate(leftmost) if x >= 200] == [1, 3, 5]

    before = set(out.glob("cache/sfmpipe/photo_features/*"))
    write_mask(masks / "0003.png", 480)
    summary = sfmpipe.reconstruct(photos, out, masks=masks, until="features")
    assert len(set(out.glob("cache/sfmpipe/photo_features/*")) - before) == 1
    assert summary.photos == {"0003.jpg": {"left_out": "all of it is masked or transparent."}}


def test_the_tasks_for_a_cluster_carry_their_photo_and_mask(dask, photos, tmp_path, monkeypatch):
    write_mask(tmp_path / "masks/0001.png", 480)

    class Elsewhere:
        """A cluster that cannot see the files."""

        def threads(self):
            return 1

        def submit(self, function, *arguments):
            hidden = {path: path.rename(path.with_suffix(".hidden")) for path in (photos, tmp_path / "masks")}
            future = Future()
            future.set_result(function(*arguments))
            for path, moved in hidden.items():
                moved.rename(path)
            return future

    monkeypatch.setattr("sfmpipe.runner.cluster.connected", lambda _: nullcontext(Elsewhere()))
    flags = {"masks": tmp_path / "masks", "scheduler": "elsewhere", "until": "features"}
    summary = sfmpipe.reconstruct(photos, tmp_path / "out", **flags)
    assert summary.photos == {"0001.jpg": {"left_out": "all of it is masked or transparent."}}


@pytest.mark.parametrize(
    ("name", "size", "kept_bytes", "message"),
    [
        ("0001.png", (240, 180), None, r"0001\.png is 240×180, but 0001\.jpg is 480×360"),
        ("0001.png", (480, 360), 100, r"0001\.png cannot be used: the file is damaged"),
        ("other.png", (480, 360), None, r"no mask for any photo.*0000\.jpg\.png"),
    ],
)
def test_a_wrong_mask_is_an_error_that_names_it(photos, tmp_path, name, size, kept_bytes, message):
    path = tmp_path / "masks" / name
    write_mask(path, 10, size=size)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(sfmpipe.InputError, match=message):
        sfmpipe.reconstruct(photos, tmp_path / "out", masks=path.parent, until="features")


def write_black_png(path, width, height, rows):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    packer = zlib.compressobj(1)
    data = b"".join(packer.compress(bytes(1 + 3 * width)) for _ in range(rows)) + packer.flush()
    head = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(head) + chunk(b"IDAT" + data) + chunk(b"IEND"))


def run_capped(folder, limit="RLIMIT_AS"):
    """The features of a folder, with four workers and 2 GiB."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a limit on memory")
    script = f"from resource import *; setrlimit({limit}, (2 << 30, 2 << 30)); import sfmpipe.__main__"
    command = ["run", folder, folder / "out", "--workers", "4", "--until", "features"]
    return subprocess.run(
        [sys.executable, "-c", script, *command], capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize("side", [16_000, 100_000])
def test_a_photo_over_the_limit_is_refused_from_its_header(photos, side):
    write_black_png(photos / "huge.png", side, side, rows=1)
    ended = run_capped(photos)
    assert ended.returncode == 2
    assert "huge.png has more than 250 megapixels" in ended.stderr


def test_too_many_photos_are_refused_before_any_is_read(tmp_path):
    for k in range(MAX_PHOTOS + 1):
        (tmp_path / f"{k}.jpg").touch()
    ended = run_capped(tmp_path)
    assert ended.returncode == 2
    assert "more than 10,000 photos" in ended.stderr


def test_large_photos_take_turns_in_memory(tmp_path):
    write_black_png(tmp_path / "0.png", 24_000, 5_000, rows=5_000)  # 480 MB decoded
    for k in range(1, 4):
        with shutil.copy(tmp_path / "0.png", tmp_path / f"{k}.png").open("ab") as file:
            file.write(bytes(k))  # so that it is no copy
    ended = run_capped(tmp_path, "RLIMIT_DATA")
    assert ended.returncode == 0, ended.stderr
