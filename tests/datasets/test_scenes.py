"""Each layout is written here from its published definition, and must give back the poses put in."""

import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe_datasets.poses import Pose
from sfmpipe_datasets.references import write_reference
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files.text import DataError

K = np.array([[700.0, 0, 310], [0, 705, 245], [0, 0, 1]])
IDENTITY = "1 0 0 0 1 0 0 0 1"


def random_poses(names):
    rng = np.random.default_rng(1)
    return {name: Pose(Rotation.random(rng=rng).as_matrix(), rng.normal(size=3)) for name in names}


def numbers(*arrays):
    return " ".join(str(value) for array in arrays for value in np.ravel(array))


def assert_scene(folder, poses, intrinsics):
    scene = open_scene(folder)
    assert scene.reference.keys() == poses.keys()
    for name, pose in poses.items():
        np.testing.assert_allclose(scene.reference[name].rotation, pose.rotation, atol=1e-9)
        np.testing.assert_allclose(scene.reference[name].center, pose.center, atol=1e-9)
    assert scene.intrinsics is None if intrinsics is None else np.allclose(scene.intrinsics, intrinsics)


def test_strecha(tmp_path):
    poses = random_poses(["0000.jpg", "0001.jpg"])
    (tmp_path / "gt_dense_cameras").mkdir()
    for name, pose in poses.items():
        text = numbers(K, [0, 0, 0], pose.rotation.T, pose.center, [640, 480])
        (tmp_path / "gt_dense_cameras" / f"{name}.camera").write_text(text)
    (tmp_path / "gt_dense_cameras" / "._0000.jpg.camera").write_bytes(b"\0\5\26\7")
    assert_scene(tmp_path, poses, K)


def test_middlebury_and_a_k_txt_that_overrides_it(tmp_path):
    poses = random_poses(["dino1.png", "dino2.png"])
    lines = [f"{name} {numbers(K, p.rotation, -p.rotation @ p.center)}" for name, p in poses.items()]
    (tmp_path / "dino_par.txt").write_text("\n".join(["2", *lines]))
    assert_scene(tmp_path, poses, K)
    (tmp_path / "K.txt").write_text("9 0 4\n0 9 3\n0 0 1")
    assert_scene(tmp_path, poses, [[9, 0, 4], [0, 9, 3], [0, 0, 1]])


@pytest.mark.parametrize(("camera", "trajectory"), [(0, "poses/04.txt"), (2, "sequences/04/poses.txt")])
def test_kitti_poses_project_as_its_matrices_do(tmp_path, camera, trajectory):
    sequence = tmp_path / "sequences" / "04"
    (sequence / f"image_{camera}").mkdir(parents=True)
    (tmp_path / "poses").mkdir()
    projections = [K @ np.column_stack([np.eye(3), [-0.3 * n, 0.01 * n, 0]]) for n in range(4)]
    (sequence / "calib.txt").write_text("\n".join(f"P{n}: {numbers(p)}" for n, p in enumerate(projections)))
    frames = [np.column_stack([p.rotation, p.center]) for p in random_poses(range(4)).values()]
    (tmp_path / trajectory).write_text("\n".join(map(numbers, frames)))
    for frame in (1, 3):
        (sequence / f"image_{camera}" / f"{frame:06}.png").touch()

    scene = open_scene(sequence)
    assert scene.photos == sequence / f"image_{camera}"
    assert list(scene.reference) == ["000001.png", "000003.png"]
    pose, in_camera_0 = scene.reference["000003.png"], np.array([1.0, -2, 9, 1])
    seen = scene.intrinsics @ pose.rotation @ (frames[3] @ in_camera_0 - pose.center)
    np.testing.assert_allclose(seen, projections[camera] @ in_camera_0)


def test_reference_txt_keeps_awkward_names(tmp_path):
    names = [
        "a b/IMG 1.JPG",
        "x, y (2).png",
        "no #3 50%.jpeg",
        "写真.heic",
        "v1.2 b.tif 7.jpg",
        "it's.jpg",
        "17",
    ]
    poses = random_poses(names)
    write_reference(tmp_path / "reference.txt", poses)
    assert_scene(tmp_path, poses, None)


def test_reference_txt_from_a_spreadsheet(tmp_path):
    poses = random_poses(["a 1.jpg", "b.jpg"])
    cells = {name: numbers(p.rotation, p.center).replace(".", ",").split() for name, p in poses.items()}
    lines = ["# name; rotation; centre", *(";".join([f'"{name}"', *row]) for name, row in cells.items())]
    (tmp_path / "reference.txt").write_text("\r\n".join(lines), encoding="utf-16")
    assert_scene(tmp_path, poses, None)


@pytest.mark.parametrize("binary", [False, True])
def test_a_colmap_model(tmp_path, binary):
    poses, model = random_poses(["a/1.jpg", "b/1.jpg"]), tmp_path / "sparse" / "0"
    model.mkdir(parents=True)
    (model / "cameras.txt").write_text("1 PINHOLE 640 480 700 705 310.5 245.5\n")
    (model / "points3D.txt").touch()
    with (model / "images.txt").open("w") as file:
        for index, (name, pose) in enumerate(poses.items(), start=1):
            quaternion = Rotation.from_matrix(pose.rotation).as_quat(scalar_first=True)
            file.write(f"{index} {numbers(quaternion, -pose.rotation @ pose.center)} 1 {name}\n\n")
    if binary:
        pycolmap.Reconstruction(model).write_binary(model)
        (model / "images.txt").unlink()
    assert_scene(tmp_path, poses, K)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("reference.txt", "", "lists no photos"),
        ("reference.txt", f"a.jpg {IDENTITY} 0 0", "line 1: expected 12 numbers, found 11"),
        ("reference.txt", f"a.jpg 5 6 7 {IDENTITY}", "line 1: .* rotation"),
        ("reference.txt", f"a.jpg {IDENTITY} 0 0 0\n" * 2, "line 2: a.jpg is listed twice"),
        ("dino_par.txt", f"3\na.png {IDENTITY} {IDENTITY} 0 0 0", "announces 3 photos but lists 1"),
        ("K.txt", "700 0 0\n0 700 0\n320 240 1", "is not a calibration"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(DataError, match=f"{name}.*{cause}"):
        open_scene(tmp_path)


@pytest.mark.parametrize(
    ("name", "photos", "calibrated"),
    [("fountain-P11", 11, True), ("temple", 78, True), ("kitti-1", 51, True), ("reichstag", 10, False)],
)
def test_real_scenes_have_a_pose_for_each_photo(shared, name, photos, calibrated):
    scene = open_scene(shared / "data" / name)
    assert len(scene.reference) == photos
    assert scene.reference.keys() == {path.name for path in scene.photos.iterdir()}
    assert (scene.intrinsics is not None) == calibrated
