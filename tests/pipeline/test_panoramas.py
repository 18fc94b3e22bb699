"""360° photos, from their recognition to what is made of their model."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pycolmap
import pytest
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import sfmpipe
from sfmpipe.api.pipeline import run_pipeline
from sfmpipe.frontend.features.on_sphere import OnSphere
from sfmpipe.frontend.features.sift import Sift
from sfmpipe.frontend.two_view.all_round import relative_pose_all_round
from sfmpipe.geometry.rays import unit
from sfmpipe.io import ply
from sfmpipe.io.colmap import from_reconstruction
from sfmpipe.io.photos.header import read_header
from sfmpipe.mapping.verdict.camera_fit import CameraFitOptions, camera_problems
from sfmpipe.runner.output_folder import OutputFolder
from sfmpipe.scene.camera import Camera
from sfmpipe_datasets.poses import Pose, look_at
from sfmpipe_datasets.rendered.room import ROOM, panorama, pinhole

WIDTH = 512
SIFT = OnSphere(Sift(1024, 2000, 0.015))


def gpano(across, down, around):
    sizes = {"CroppedAreaImageWidth": across, "CroppedAreaImageHeight": down, "FullPanoWidth": around}
    tags = "".join(f"<GPano:{name}Pixels>{size}</GPano:{name}Pixels>" for name, size in sizes.items())
    return f'<rdf:Description GPano:ProjectionType="equirectangular">{tags}</rdf:Description>'.encode()


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Five untagged panoramas that each face another way, so that every seam crosses something."""
    folder, rng = tmp_path_factory.mktemp("panoramas"), np.random.default_rng(0)
    centres = rng.uniform(-0.25, 0.25, (5, 3)) * ROOM
    poses = [
        look_at(each, each + np.array([np.cos(k), np.sin(k), 0.1 * k])) for k, each in enumerate(centres)
    ]
    pictures = list(map(panorama, poses))
    (folder / "images").mkdir()
    for k, picture in enumerate(pictures):
        Image.fromarray(picture).save(folder / f"images/{k}.jpg", quality=95)
    return SimpleNamespace(folder=folder, images=folder / "images", poses=poses, pictures=pictures)


@pytest.fixture(scope="module")
def out(scene):
    sfmpipe.reconstruct(scene.images, scene.folder / "out")
    return scene.folder / "out"


def collected(photos, out, **options):
    found = []
    settings = {f"photos.{name}": value for name, value in options.items()}
    run_pipeline(
        photos,
        OutputFolder(out),
        settings,
        until="photos",
        visit=lambda run: found.append(run.artifact("photos")),
    )
    return found[0]


def relative_errors(model, poses):
    """The worst angles in degrees, of a rotation and of a baseline, against the first photo."""
    rotations, centres = model.cam_from_world[:, :, :3], model.centers
    true_rotations, true_centres = np.array([p.rotation for p in poses]), np.array([p.center for p in poses])
    turns = Rotation.from_matrix((rotations @ rotations[0].T).mT @ true_rotations @ true_rotations[0].T)
    ours, theirs = (
        (c[1:] - c[0]) @ r[0].T for c, r in ((centres, rotations), (true_centres, true_rotations))
    )
    baselines = np.arctan2(np.linalg.norm(np.cross(ours, theirs), axis=1), np.vecdot(ours, theirs))
    return np.degrees([turns.magnitude().max(), baselines.max()])


def test_untagged_panoramas_give_a_sound_model_in_colmaps_own_terms(scene, out):
    model = sfmpipe.load(out)
    assert len(model.names) == 5
    assert {(camera.model.name, *camera.params) for camera in model.cameras} == {
        ("EQUIRECTANGULAR", 512, 256)
    }
    assert (relative_errors(model, scene.poses) < (0.05, 0.3)).all()
    assert json.loads((out / "summary.json").read_text())["models"][0]["verdict"] == "sound"
    written = model.to_pycolmap()
    written.update_point_3d_errors()
    assert written.compute_mean_reprojection_error() < 0.3


def test_an_ordinary_photo_joins_panoramas(scene, tmp_path):
    photos = shutil.copytree(scene.images, tmp_path / "photos")
    poses = [look_at(each.center + 0.4, ROOM * (1, 1, 0)) for each in scene.poses[1:3]]
    for k, pose in enumerate(poses, 5):
        Image.fromarray(pinhole(pose, 200, 150, 120)).save(photos / f"{k}.png")
    sfmpipe.reconstruct(photos, tmp_path / "out")
    model = sfmpipe.load(tmp_path / "out")
    assert [camera.is_spherical() for camera in model.cameras] == [True] * 5 + [False] * 2
    assert model.cameras[5].mean_focal_length() == pytest.approx(120, rel=0.03)
    assert (relative_errors(model, scene.poses + poses) < (0.5, 3)).all()


def test_a_panorama_joins_an_earlier_model_without_moving_it(scene, out, tmp_path):
    photos, pose = shutil.copytree(scene.images, tmp_path / "photos"), look_at(np.zeros(3), -ROOM)
    Image.fromarray(panorama(pose)).save(photos / "5.png")
    sfmpipe.reconstruct(photos, tmp_path / "out", options={"photos.poses": out / "sparse/0"})
    model = sfmpipe.load(tmp_path / "out")
    assert model.centers[:5] == pytest.approx(sfmpipe.load(out).centers)
    assert (relative_errors(model, [*scene.poses, pose]) < (0.1, 0.5)).all()


def test_ordinary_photos_of_the_same_shape_stay_pinhole_photos(photos, tmp_path):
    for file in photos.iterdir():
        Image.open(file).crop((0, 60, 480, 300)).save(file, quality=95)
    assert not collected(photos, tmp_path / "out").cameras[0].is_panorama
    assert collected(photos, tmp_path / "out", projection="equirectangular").cameras[0].is_panorama


def test_panoramas_cannot_be_asked_for_where_no_photo_has_their_shape(town, tmp_path):
    with pytest.raises(sfmpipe.InputError, match="twice as wide"):
        collected(town / "images", tmp_path, projection="equirectangular")


def test_a_video_of_panoramas_is_recognised(scene, tmp_path):
    with av.open(str(tmp_path / "walk.mp4"), "w") as file:
        stream = file.add_stream("libx264", rate=2, options={"crf": "18", "preset": "ultrafast"})
        stream.width, stream.height = WIDTH, WIDTH // 2
        for picture in scene.pictures[:3]:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        file.mux(stream.encode())
    assert collected(tmp_path / "walk.mp4", tmp_path / "out").cameras == (Camera.panorama(WIDTH, WIDTH // 2),)


@pytest.mark.parametrize(
    ("size", "xmp", "sphere"),
    [
        ((200, 100), gpano(4000, 2000, 4000), "whole"),
        ((200, 100), b"<GPano:ProjectionType>equirectangular</GPano:ProjectionType>", "whole"),
        ((200, 100), gpano(0, 0, "wide"), "whole"),
        ((200, 100), gpano(2000, 1000, 4000), "part"),
        ((200, 50), gpano(4000, 1000, 4000), "part"),
        ((200, 150), gpano(4000, 2000, 4000), None),
        ((200, 100), b'GPano:ProjectionType="cylindrical"', None),
    ],
)
def test_gpano_tags_count_where_the_picture_has_their_shape(tmp_path, size, xmp, sphere):
    Image.new("RGB", size).save(tmp_path / "a.jpg", xmp=xmp)
    assert read_header(tmp_path / "a.jpg").sphere == sphere


def test_tags_need_no_matches_and_part_of_a_sphere_is_left_out(tmp_path):
    (photos := tmp_path / "photos").mkdir()
    for name, around in ("red", 200), ("blue", 200), ("green", 600):
        Image.new("RGB", (200, 100), name).save(photos / f"{name}.jpg", xmp=gpano(200, 100, around))
    found = collected(photos, tmp_path / "out")
    assert found.cameras == (Camera.panorama(200, 100),)
    assert "part of the sphere" in found.faults["green.jpg"]
    assert len(collected(photos, tmp_path / "out", projection="perspective")) == 3


@pytest.mark.parametrize("turn", [(0, 180, 0), (90, 0, 0)], ids=["seam", "pole"])
def test_features_are_found_again_on_the_seam_and_at_a_pole(scene, turn):
    turn, first = Rotation.from_euler("xyz", turn, degrees=True).as_matrix(), scene.poses[0]
    turned = panorama(Pose(turn @ first.rotation, first.center))
    (xy, ours), (other_xy, theirs) = (SIFT.extract(each, None) for each in (scene.pictures[0], turned))
    lens = Camera.panorama(WIDTH, WIDTH // 2).to_colmap()
    rays, other_rays = lens.cam_ray_from_img(xy), lens.cam_ray_from_img(other_xy) @ turn
    ahead = rays[:, 2] > np.cos(np.radians(20))
    nearest = KDTree(theirs).query(ours[ahead])[1]
    misses = np.linalg.norm(rays[ahead] - other_rays[nearest], axis=1) * WIDTH / (2 * np.pi)
    assert ahead.sum() > 20
    assert (misses < 1).mean() > 0.5
    assert np.median(misses[misses < 1]) < 0.2


def test_a_mask_holds_on_the_sphere(scene):
    allowed = np.ones((WIDTH // 2, WIDTH), np.uint8)
    allowed[150:] = 0
    xy, _ = SIFT.extract(scene.pictures[0], allowed)
    assert 145 < xy[:, 1].max() < 151


def test_an_error_is_measured_across_the_seam_and_without_the_stretch():
    pixels, origins = np.array([(359.5, 90), (14, 30.0)]), np.array([(0.5, 90), (10, 30.0)])
    assert Camera.panorama(360, 180).offsets(pixels, origins) == pytest.approx(np.array([(-1, 0), (2, 0)]))


def test_unstitched_pictures_are_split_into_the_two_cameras_of_a_rig(scene, tmp_path):
    x, y = np.meshgrid(*[np.arange(400) - 199.5] * 2)
    radius = np.hypot(x, y)
    angle = radius * np.radians(190) / 400
    longitude = np.arctan2(np.sin(angle) * x / radius, np.cos(angle))
    rows = (np.arcsin(np.sin(angle) * y / radius) / np.pi + 0.5) * WIDTH / 2 - 0.5

    def circle(picture, heading):
        columns = (longitude / (2 * np.pi) + heading) % 1 * WIDTH - 0.5
        seen = cv2.remap(picture, columns.astype("f4"), rows.astype("f4"), cv2.INTER_CUBIC)
        return seen * (radius < 200)[..., None]

    (tmp_path / "photos").mkdir()
    for k, picture in enumerate(scene.pictures):
        Image.fromarray(np.hstack([circle(picture, 0.5), circle(picture, 0)])).save(
            tmp_path / f"photos/{k}.jpg"
        )
    photos = collected(tmp_path / "photos", tmp_path / "out")
    assert photos.names == (
        *(f"left/{k}.jpg" for k in range(5)),
        *(f"right/{k}.jpg.right.jpg" for k in range(5)),
    )
    assert photos.rig.sensor_of.tolist() == [0] * 5 + [1] * 5
    assert not collected(scene.images, tmp_path / "stitched").rig


def test_badly_stitched_panoramas_are_doubted(out):
    model, _, names = from_reconstruction(pycolmap.Reconstruction(out / "sparse/0"))
    xy = model.tracks.xy + np.where(model.tracks.xy[:, :1] < WIDTH / 2, (0, 0.6), (0, -0.6))
    (problem,) = camera_problems(replace(model, tracks=replace(model.tracks, xy=xy)), CameraFitOptions())
    assert "stitching" in problem.sentence(names)


def test_an_export_holds_the_pinhole_views_that_its_poses_say(scene, out, tmp_path):
    model = sfmpipe.load(out)
    model.export(tmp_path, "splatting")
    exported = pycolmap.Reconstruction(tmp_path / "sparse/0")
    exported.update_point_3d_errors()
    assert exported.num_images() == len(list((tmp_path / "images").iterdir())) == 30
    assert exported.num_points3D() == len(model.points)
    assert exported.compute_mean_reprojection_error() < 0.5
    for face in ("front", "right", "back", "left", "up", "down"):
        image = exported.find_image_with_name(f"0_{face}.jpg")
        turn = image.cam_from_world().rotation.matrix() @ model.cam_from_world[0, :, :3].T
        pose = Pose(turn @ scene.poses[0].rotation, scene.poses[0].center)
        true = pinhole(pose, image.camera.width, image.camera.height, image.camera.focal_length_x)
        written = np.asarray(Image.open(tmp_path / "images" / image.name))
        shift, _ = cv2.phaseCorrelate(*(each[..., 0].astype(float) for each in (written, true)))
        assert np.corrcoef(written.ravel(), true.ravel())[0, 1] > 0.97
        assert np.hypot(*shift) < 0.2


def test_dense_points_lie_on_every_wall(scene, out):
    model, true = sfmpipe.load(out), np.array([each.center for each in scene.poses])
    cloud = model.dense(max_size=128).cloud
    ((points, _, _),) = ply.read_oriented(cloud, ply.read_header(cloud))
    turn = model.cam_from_world[0, :, :3].T @ scene.poses[0].rotation
    scale = np.linalg.norm(true - true[0]) / np.linalg.norm(model.centers - model.centers[0])
    points = true[0] + scale * (points - model.centers[0]) @ turn
    gaps = np.abs(np.hstack([points - ROOM, points + ROOM]))
    assert np.bincount(gaps.argmin(axis=1), minlength=6).min() > 500
    assert np.median(gaps.min(axis=1)) < 0.02


def test_a_pose_is_found_where_the_densest_matches_are_far_away():
    rng, step = np.random.default_rng(0), np.array([0.6, 0, 0.8])
    points = np.vstack([rng.normal((0, 0, 1e4), 1e3, (100, 3)), rng.normal(0, 4, (120, 3))])
    turn = Rotation.from_euler("y", 130, degrees=True).as_matrix()
    first, second = unit(points), unit(points @ turn.T + step)
    second[190:] = unit(rng.normal(size=(30, 3)))
    found = relative_pose_all_round(first, unit(rng.normal(second, 3e-4)), np.arange(220), 2e-3, seed=0)
    assert found.rotation == pytest.approx(turn, abs=1e-3)
    assert found.translation == pytest.approx(step, abs=3e-3)
    assert 185 <= len(found.matches) <= 192


def test_panoramas_from_one_spot_have_no_baseline():
    rng, turn = np.random.default_rng(0), Rotation.from_euler("y", 130, degrees=True).as_matrix()
    first = unit(rng.normal(size=(300, 3)))
    second = unit(np.vstack([rng.normal(first[:200] @ turn.T, 3e-4), rng.normal(size=(100, 3))]))
    found = relative_pose_all_round(first, second, np.arange(300), 2e-3, seed=0)
    assert found.rotation == pytest.approx(turn, abs=1e-3)
    assert not found.translation.any()
