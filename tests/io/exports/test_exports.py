"""Each export is read back by its format's own rules, and its points are projected onto its pictures."""

import json
import shutil
import struct

import av
import cv2
import numpy as np
import pillow_heif
import pycolmap
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.io.exports.names import plain_stems
from sfmpipe.io.photos.discovery import find_files
from sfmpipe.io.photos.undistortion import as_pinhole
from sfmpipe.scene.camera import Camera
from sfmpipe_datasets.rendered import write_scene

FLIP = np.diag([1.0, -1.0, -1.0])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A distorted lens, a portrait photo, HEIC, video frames, and names that consumers cannot take."""
    folder = tmp_path_factory.mktemp("run")
    write_scene(folder / "scene", 8, size=(480, 360), k1=-0.15)
    images, photos = (
        [Image.open(file) for file in sorted((folder / "scene/images").iterdir())],
        folder / "photos",
    )
    (photos / "sub").mkdir(parents=True)
    for image, name in zip(images, ["plain.jpg", "sub/plain.png", "café 写真.v2.jpg"], strict=False):
        image.save(photos / name, quality=95)
    exif = Image.Exif()
    exif[0x0112] = 6
    images[3].transpose(Image.Transpose.ROTATE_90).save(photos / "portrait.jpg", quality=95, exif=exif)
    pillow_heif.from_pillow(images[4]).save(photos / "phone.heic", quality=90)
    with av.open(photos / "clip.mp4", "w") as container:
        stream = container.add_stream("libx264", 10, options={"crf": "14"})
        stream.width, stream.height = images[0].size
        for image in images[5:]:
            container.mux(stream.encode(av.VideoFrame.from_image(image)))
        container.mux(stream.encode())
    summary = sfmpipe.reconstruct(photos, folder / "out", intrinsics=folder / "scene/cameras.txt")
    assert summary.models[0]["photos"] == len(summary.photos) >= 7
    return summary


def exported(run, dest, layout, *flags):
    return main(["export", str(run.folder), str(dest), "--format", layout, *map(str, flags)])


def colmap_views(folder):
    model = pycolmap.Reconstruction(folder)
    assert sorted(model.images) == list(range(1, model.num_images() + 1))
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 0.4
    return {
        image.name: (
            (image.camera.width, image.camera.height),
            lambda x, i=image: i.camera.img_from_cam(i.cam_from_world() * x),
        )
        for image in model.images.values()
    }


def centred_pinhole_views(folder):
    for camera in pycolmap.Reconstruction(folder).cameras.values():
        assert (camera.model.name, *camera.params[2:]) == ("PINHOLE", camera.width / 2, camera.height / 2)
    return colmap_views(folder)


def nerfstudio_views(dest):
    meta, views = json.loads((dest / "transforms.json").read_text()), {}
    assert (meta["camera_model"], (dest / meta["ply_file_path"]).read_bytes()[:3]) == ("OPENCV", b"ply")
    for frame in meta["frames"]:
        lens, pose = frame | meta, np.array(frame["transform_matrix"])

        def project(x, lens=lens, pose=pose):
            matrix = np.array([[lens["fl_x"], 0, lens["cx"]], [0, lens["fl_y"], lens["cy"]], [0, 0, 1]])
            local, terms = (
                (x - pose[:3, 3]) @ pose[:3, :3] @ FLIP,
                np.array([lens[k] for k in ("k1", "k2", "p1", "p2")]),
            )
            return cv2.projectPoints(local, np.zeros(3), np.zeros(3), matrix, terms)[0][:, 0]

        views[frame["file_path"].removeprefix("images/")] = (lens["w"], lens["h"]), project
    return views


def bundler_views(dest):
    header, *lines = (dest / "bundle.out").read_text().splitlines()
    rows, files = (
        [np.array(line.split(), float) for line in lines],
        (dest / "list.txt").read_text().split()[::3],
    )
    assert (header, rows[0][0], len(rows)) == ("# Bundle file v0.3", len(files), 1 + rows[0] @ [5, 3])

    def centred(k, x):
        (focal, *_), *rotation, translation = rows[1 + 5 * k : 6 + 5 * k]
        local = x @ np.array(rotation).T + translation
        return -focal * local[..., :2] / local[..., 2:]

    points = rows[1 + 5 * len(files) :]
    misses = [
        centred(int(k), x) - xy
        for x, seen in zip(points[::3], points[2::3], strict=True)
        for k, _, *xy in seen[1:].reshape(-1, 4)
    ]
    assert np.linalg.norm(misses, axis=1).mean() < 0.4
    sizes = [Image.open(dest / file).size for file in files]
    return {
        file.removeprefix("images/"): (
            sizes[k],
            lambda x, k=k: centred(k, x) * [1, -1] + np.array(sizes[k]) / 2,
        )
        for k, file in enumerate(files)
    }


def llff_views(dest):
    rows, names = (
        np.load(dest / "poses_bounds.npy"),
        sorted(each.name for each in (dest / "images").iterdir()),
    )
    model, views = pycolmap.Reconstruction(dest / "sparse/0"), {}
    assert rows.shape == (len(names), 17) and len({tuple(row[4:15:5]) for row in rows}) == 1
    for name, row in zip(names, rows, strict=True):
        down, right, back, centre, (height, width, focal) = row[:15].reshape(3, 5).T
        seen = [model.point3D(each.point3D_id).xyz for each in model.find_image_with_name(name).points2D]
        assert row[15:] == pytest.approx(np.percentile((centre - seen) @ back, [0.1, 99.9]))
        views[name] = opengl_view((width, height), focal, np.column_stack([right, -down, back]), centre)
    return views


def opengl_view(size, focal, world_from_cam, centre):
    def project(x):
        local = (x - centre) @ world_from_cam
        return focal * local[:, :2] / local[:, 2:] * [-1, 1] + np.array(size) / 2

    return size, project


def read_glb(path):
    data = path.read_bytes()
    assert struct.unpack_from("<4sII", data) == (b"glTF", 2, len(data))
    length, kind = struct.unpack_from("<I4s", data, 12)
    assert (kind, length % 4) == (b"JSON", 0)
    assert struct.unpack_from("<I4s", data, 20 + length) == (len(data) - 28 - length, b"BIN\0")
    return json.loads(data[20 : 20 + length]), data[28 + length :]


def gltf_views(dest):
    (document, _), views = read_glb(dest / "scene.glb"), {}
    assert Rotation.from_quat(document["nodes"][0]["rotation"]).apply([0, 0, 1]) == pytest.approx([0, 1, 0])
    for node in (document["nodes"][k] for k in document["nodes"][0]["children"]):
        if "camera" in node:
            lens = document["cameras"][node["camera"]]["perspective"]
            width, height = Image.open(dest / "images" / node["name"]).size
            assert lens["aspectRatio"] == width / height
            focal, turn = height / 2 / np.tan(lens["yfov"] / 2), Rotation.from_quat(node["rotation"])
            views[node["name"]] = opengl_view((width, height), focal, turn.as_matrix(), node["translation"])
    return views


READERS = {
    "llff": llff_views,
    "gltf": gltf_views,
    "splatting": lambda dest: centred_pinhole_views(dest / "sparse/0"),
    "openmvs": lambda dest: centred_pinhole_views(dest / "sparse"),
    "colmap-text": colmap_views,
    "nerfstudio": nerfstudio_views,
    "bundler": bundler_views,
}


def grey_at(pixels, xy):
    grey = cv2.GaussianBlur(np.asarray(pixels, np.float32).mean(axis=2), (0, 0), 1)
    return cv2.remap(grey, (xy[None] - 0.5).astype(np.float32), None, cv2.INTER_LINEAR)[0]


@pytest.mark.parametrize("layout", READERS)
def test_points_fall_on_the_same_detail_in_the_exported_pictures_as_in_the_photos(run, tmp_path, layout):
    assert exported(run, tmp_path, layout) == 0
    views, names = (
        READERS[layout](tmp_path),
        json.loads((tmp_path / "sfmpipe-export.json").read_text())["names"],
    )
    assert set(views) == set(names.values()) == {file.name for file in (tmp_path / "images").iterdir()}
    assert {"plain.jpg", "sub_plain.png", "cafe_v2.jpg", "portrait.jpg", "phone.jpg"} < set(views)

    model = pycolmap.Reconstruction(run.folder / "sparse/0")
    pillow_heif.register_heif_opener()
    for image in model.images.values():
        size, project = views[names[image.name]]
        picture = cv2.imread(str(tmp_path / "images" / names[image.name]))  # it would apply an orientation
        assert picture.shape[1::-1] == size
        points = np.array([model.point3D(each.point3D_id).xyz for each in image.points2D])
        there, here = image.camera.img_from_cam(image.cam_from_world() * points), project(points)
        inside = ((here > 3) & (here < np.array(size) - 3)).all(axis=1)
        assert inside.mean() > (0.6 if layout == "llff" else 0.8)  # portrait and landscape share a square
        home = run.folder / "frames" if "source" in run.photos[image.name] else run.folder.parent / "photos"
        truth = grey_at(Image.open(home / image.name).convert("RGB"), there[inside])
        misses = [np.abs(grey_at(picture, here[inside] + shift) - truth).mean() for shift in (0, -0.3, 0.3)]
        assert misses[0] < min(1.5, *misses[1:])


def test_gltf_holds_the_points_with_their_colours_in_linear_light(run, tmp_path):
    exported(run, tmp_path, "gltf")
    (document, binary), model = read_glb(tmp_path / "scene.glb"), sfmpipe.load(run.folder)
    (cloud,) = document["meshes"][0]["primitives"]
    accessors = [document["accessors"][cloud["attributes"][name]] for name in ("POSITION", "COLOR_0")]
    points, colours = (
        np.frombuffer(
            binary, "3<f4", each["count"], document["bufferViews"][each["bufferView"]]["byteOffset"]
        )
        for each in accessors
    )
    colour_of = dict(zip(map(tuple, model.points.astype("f4")), model.colors, strict=True))
    assert cloud["mode"] == 0 and len(points) > 0.8 * len(model.points)
    assert np.abs(255 * colours ** (1 / 2.2) - [colour_of[tuple(point)] for point in points]).mean() < 3


@pytest.mark.parametrize("layout", ["splatting", "nerfstudio"])
def test_masks_and_reduced_pictures_line_up_with_the_full_ones(run, tmp_path, layout):
    (tmp_path / "masks").mkdir()
    grey = np.asarray(Image.open(run.folder.parent / "photos/plain.jpg").convert("L"))
    Image.fromarray(cv2.blur(grey, (31, 31)) > np.median(grey)).save(tmp_path / "masks/plain_mask.png")
    dest = tmp_path / "dest"
    assert exported(run, dest, layout, "--masks", tmp_path / "masks", "--downscale") == 0
    for path in (dest / "images").iterdir():
        full, mask = Image.open(path), Image.open(dest / f"masks/{path.stem}.png")
        assert (mask.mode, mask.size, np.all(mask)) == ("L", full.size, path.name != "plain.jpg")
        for factor in (2, 4, 8):
            box = (0, 0, *(side - side % factor for side in full.size))
            small = np.asarray(Image.open(dest / f"images_{factor}" / path.name), float)
            assert np.abs(small - full.reduce(factor, box)).mean() < 3
            shown = np.asarray(Image.open(dest / f"masks_{factor}/{path.stem}.png"))
            assert (shown == 255 * (np.asarray(mask.reduce(factor, box)) == 255)).all()
    bright = cv2.blur(np.asarray(Image.open(dest / "images/plain.jpg").convert("L")), (31, 31))
    assert (
        (bright > np.median(grey)) == np.asarray(Image.open(dest / "masks/plain.png"), bool)
    ).mean() > 0.95
    if layout == "nerfstudio":
        frames = json.loads((dest / "transforms.json").read_text())["frames"]
        assert {dest / frame["mask_path"] for frame in frames} == set((dest / "masks").iterdir())


def test_one_command_exports_masked_thermal_photos_on_one_scale(town, tmp_path, capsys, caplog):
    (photos := tmp_path / "photos").mkdir()
    greys = [
        np.asarray(Image.open(path).convert("L"), np.uint16) for path in sorted(town.glob("images/*"))[:4]
    ]
    for k, grey in enumerate(greys):
        Image.fromarray(29_000 + 200 * k + 4 * grey).save(photos / f"{k}.tif")
    Image.fromarray(np.indices((360, 480))[1] >= 40).save(tmp_path / "mask.png")
    call = ["run", photos, tmp_path / "out", "--intrinsics", town / "K.txt", "--masks", tmp_path / "mask.png"]
    assert main([*map(str, call), "--quality", "FAST", "--export", "splatting", "--downscale", "2"]) == 0
    dest = tmp_path / "out/splatting"
    assert str(dest) in capsys.readouterr().out and len(list(dest.glob("masks_2/*"))) == 4
    pictures = np.array([Image.open(dest / f"images/{k}.png").convert("L") for k in range(4)])
    counts = np.array([200 * k + 4 * grey for k, grey in enumerate(greys)])
    assert np.ptp(pictures) == 255 and np.corrcoef(pictures.ravel(), counts.ravel())[0, 1] > 0.999

    (photos / "3.tif").unlink()
    sfmpipe.reconstruct(photos, tmp_path / "out", intrinsics=town / "K.txt", masks=call[-1], quality="fast")
    assert "--export splatting renews it" in caplog.text
    call[-1].unlink()
    sfmpipe.load(tmp_path / "out").export(dest, "splatting")
    assert "the export has no masks" in caplog.text and not (dest / "masks").exists()


@pytest.mark.parametrize(
    "flags", [{"export": "splat"}, {"export": "llff", "until": "features"}, {"downscale": True}]
)
def test_a_wrong_export_is_refused_before_the_run(town, tmp_path, flags):
    with pytest.raises(sfmpipe.InputError, match=r"splatting\?|--export"):
        sfmpipe.reconstruct(town / "images", tmp_path / "out", **flags)
    assert not (tmp_path / "out").exists()


def test_a_second_export_leaves_nothing_stale_and_spares_other_files(run, tmp_path):
    exported(run, tmp_path, "bundler")
    exported(run, tmp_path, "splatting", "--downscale", 8)
    for name in ("sparse/0/points3D.ply", "notes.txt"):
        (tmp_path / name).write_text("made later")
    assert exported(run, tmp_path, "splatting") == 0
    assert {each.name for each in tmp_path.iterdir()} == {
        "images",
        "sparse",
        "notes.txt",
        "sfmpipe-export.json",
    }
    assert not (tmp_path / "sparse/0/points3D.ply").exists()


def test_an_export_among_the_photos_is_not_taken_for_more_photos(run, tmp_path):
    exported(run, tmp_path / "export", "colmap-text")
    (tmp_path / "own.jpg").touch()
    assert find_files(tmp_path, ignore=[]) == ["own.jpg"]


def test_an_export_into_the_photo_folder_itself_is_refused(town, photos, tmp_path, capsys):
    sfmpipe.reconstruct(photos, tmp_path / "out", intrinsics=town / "K.txt", quality="fast")
    assert main(["export", str(tmp_path / "out"), str(photos), "--format", "colmap-text"]) == 2
    assert "holds the run's photos" in capsys.readouterr().err
    assert not (photos / "images").exists()


def test_a_wrong_call_says_why_and_replaces_nothing(run, tmp_path, capsys):
    before = (run.folder / "sparse/0/cameras.bin").read_bytes()
    calls = {
        "not from an earlier export": (run.folder, "splatting"),
        "has no model 3": (tmp_path, "bundler", "--model", 3),
        "--downscale is for splatting": (tmp_path, "bundler", "--downscale"),
        "from 1 to 32": (tmp_path, "splatting", "--downscale", 0),
        "nowhere is missing": (tmp_path, "splatting", "--masks", tmp_path / "nowhere"),
        "give their folder with --photos": (tmp_path, "bundler", "--photos", tmp_path),
    }
    for message, call in calls.items():
        assert exported(run, *call) == 2
        assert message in capsys.readouterr().err
    assert main(["export", str(tmp_path), str(tmp_path), "--format", "bundler"]) == 2
    assert (run.folder / "sparse/0/cameras.bin").read_bytes() == before


def test_a_photo_that_was_resized_since_the_run_is_refused(run, tmp_path, capsys):
    moved = shutil.copytree(run.folder.parent / "photos", tmp_path / "moved")
    Image.open(moved / "plain.jpg").resize((960, 720)).save(moved / "plain.jpg")
    assert exported(run, tmp_path / "dest", "colmap-text", "--photos", moved) == 2
    assert "plain.jpg is no longer 480×360" in capsys.readouterr().err
    assert not any((tmp_path / "dest").iterdir())


def test_names_keep_their_stem_where_they_can_and_never_collide():
    names = [
        "a/1.jpg",
        "b/1.jpg",
        "x/a_1.jpg",
        "写真.jpg",
        "风景.jpg",
        "IMG_7.JPG",
        "img_7.png",
        "Ré 2.jpg",
        "d/ok.jpg",
    ]
    assert plain_stems(names) == ["a_1_2", "b_1", "a_1", "_", "__2", "IMG_7", "img_7_2", "Re_2", "ok"]


@pytest.mark.parametrize(
    ("model", "params", "size"),
    [
        ("PINHOLE", (500, 500, 320, 240), (640, 480)),
        ("PINHOLE", (500, 500, 310, 245), (620, 470)),
        ("SIMPLE_RADIAL", (500, 320, 240, 0.2), None),
        ("OPENCV_FISHEYE", (200, 200, 320, 240, 0, 0, 0, 0), None),
    ],
)
def test_the_pinhole_view_is_large_and_lies_within_the_photo(model, params, size):
    camera = Camera(model, 640, 480, params, "given")
    view = as_pinhole(camera)
    assert size in (None, (view.width, view.height))
    assert view.width > 0.85 * 640
    rim = np.array(
        [(x, y) for x in (0, view.width / 2, view.width) for y in (0, view.height / 2, view.height)]
    )
    pixels = camera.to_colmap().img_from_cam(
        np.column_stack([(rim - view.params[2:]) / params[0], np.ones(9)])
    )
    assert ((pixels > -0.01) & (pixels < [640.01, 480.01])).all()


def test_splatting_can_keep_a_soft_alpha_and_adds_the_mask_to_it(town, tmp_path):
    alpha, (photos, masks) = (
        np.tile(np.arange(480).clip(0, 255).astype(np.uint8), (360, 1)),
        (tmp_path / "in", tmp_path / "masks"),
    )
    sfmpipe.reconstruct(town / "images", tmp_path / "out", intrinsics=town / "K.txt")
    shutil.copytree(town / "images", photos)
    Image.fromarray(np.dstack([Image.open(photos / "0001.jpg"), alpha])).save(photos / "0001.jpg", "PNG")
    masks.mkdir()
    for name in ("0001.png", "0002.png"):
        Image.fromarray(np.indices((360, 480))[0] < 300).save(masks / name)
    model = sfmpipe.load(tmp_path / "out")
    model.export(tmp_path / "dest", "splatting", alpha=True, downscale=2, photos=photos, masks=masks)
    plain, soft, masked = (
        np.asarray(Image.open(tmp_path / f"dest/images/000{k}.png"))[..., 3] for k in range(3)
    )
    assert (
        plain.min() == 255 and masked[:298].min() == 255 and not masked[302:].any() and not soft[302:].any()
    )
    assert np.abs(soft[:298] - alpha[:298, : soft.shape[1]].astype(int)).max() <= 1
    assert Image.open(tmp_path / "dest/images_2/0001.png").mode == "RGBA"
    with pytest.raises(sfmpipe.InputError, match="for splatting"):
        model.export(tmp_path / "other", "llff", alpha=True)
