"""The renderer against OpenCV's projection, ray casting, and what SIFT measures in its photos."""

import cv2
import numpy as np
import pycolmap
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from sfmpipe_datasets.poses import Pose
from sfmpipe_datasets.rendered import Lens, Renderer, Town, look_at, orbit, walk, write_scene
from sfmpipe_datasets.rendered.faces import Face
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files.text import DataError


def opencv_camera(lens):
    matrix = [[lens.focal, 0, (lens.width - 1) / 2], [0, lens.focal, (lens.height - 1) / 2], [0, 0, 1]]
    return np.array(matrix, float), np.array([lens.k1, 0, 0, 0], float)


def project(points, lens, pose):
    in_camera = (points - pose.center) @ pose.rotation.T
    return cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), *opencv_camera(lens))[0].reshape(-1, 2)


def world_rays(pixels, lens, pose):
    rays = cv2.undistortPoints(pixels[:, None].astype(float), *opencv_camera(lens)).reshape(-1, 2)
    return np.column_stack([rays, np.ones(len(rays))]) @ pose.rotation


@pytest.mark.parametrize("k1", [0, -0.15, 0.1])
@pytest.mark.parametrize("distance", [6, 10])
def test_spots_on_a_texture_appear_where_opencv_projects_them(k1, distance):
    spots = np.array([(u, v) for u in (0.2, 0.5, 0.8) for v in (0.2, 0.5, 0.8)])
    u, v = np.meshgrid((np.arange(701) + 0.5) / 701, (np.arange(533) + 0.5) / 533)
    texture = sum(250 * np.exp(-((u - a) ** 2 + (v - b) ** 2) / (2 * 0.007**2)) for a, b in spots)
    origin, across, down = np.array([[-2.0, 0, 2], [4, 1, 0], [0, 0, -4]])
    face = Face(origin, across, down, lambda: np.dstack([texture] * 3).astype(np.uint8))
    lens, pose = Lens(400, 300, 360, k1), look_at([-1, -distance, 1], [0.3, 0, 0])

    photo = Renderer(lambda _: [face], lens).photo(pose)[..., 0].astype(float)
    for expected in project(origin + spots @ [across, down], lens, pose):
        left, top = np.rint(expected).astype(int) - 10
        moments = cv2.moments(photo[top : top + 21, left : left + 21])
        found = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + [left, top]
        assert np.linalg.norm(found - expected) < 0.04


@pytest.mark.parametrize("seed", range(5))
def test_depth_agrees_with_ray_casting_through_random_faces(seed):
    rng = np.random.default_rng(seed)
    faces = [
        Face(*rng.normal(0, 3, (3, 3)), paint=None, pointed=rng.random() < 0.5, two_sided=rng.random() < 0.5)
        for _ in range(60)
    ]
    lens, pose = Lens(64, 48, 40), Pose(Rotation.random(rng=rng).as_matrix(), rng.normal(size=3))
    rays = world_rays(np.argwhere(np.ones((48, 64)))[:, ::-1], lens, pose)
    expected = np.full(len(rays), np.inf)
    for face in faces:
        systems = np.stack(np.broadcast_arrays(face.across, face.down, -rays), axis=-1)
        u, v, depth = np.linalg.solve(systems, pose.center - face.origin).T
        inside = (np.abs(u - 0.5) <= (v / 2 if face.pointed else 0.5)) & (np.abs(v - 0.5) <= 0.5)
        facing = face.two_sided | (rays @ np.cross(face.across, face.down) > 0)
        expected = np.where(inside & facing & (depth > 0), np.minimum(expected, depth), expected)
    assert np.isfinite(expected).mean() > 0.2
    np.testing.assert_allclose(Renderer(lambda _: faces, lens).depth(pose).ravel(), expected, rtol=1e-4)


@pytest.mark.parametrize(("poses", "k1"), [(orbit(2), 0), (walk(32)[-2:], -0.12)], ids=["orbit", "walk"])
def test_sift_matches_land_where_depth_and_poses_send_them(poses, k1):
    lens = Lens(640, 480, 576, k1)
    renderer, sift = Renderer(Town().faces_near, lens), cv2.SIFT_create(enable_precise_upscale=True)
    (first, ours), (second, theirs) = (sift.detectAndCompute(renderer.photo(pose), None) for pose in poses)
    matches = [a for a, b in cv2.BFMatcher().knnMatch(ours, theirs, 2) if a.distance < 0.7 * b.distance]
    here = np.array([first[match.queryIdx].pt for match in matches])
    there = np.array([second[match.trainIdx].pt for match in matches])

    inverse_depth = map_coordinates(1 / renderer.depth(poses[0]), here.T[::-1], order=1)
    points = poses[0].center + world_rays(here, lens, poses[0]) / np.maximum(inverse_depth, 1e-9)[:, None]
    errors = np.linalg.norm(project(points, lens, poses[1]) - there, axis=1)
    assert len(first) > 1500
    assert (errors < 1).sum() > 250
    assert np.median(errors) < 0.3


def test_a_longer_walk_covers_more_town_at_the_same_density_and_closes_loops():
    neighbours, extents = [], []
    for count in (250, 2500):
        poses = walk(count)
        centers = np.array([pose.center for pose in poses])
        gazes = np.array([pose.rotation[2] for pose in poses])
        assert np.degrees(np.arccos(np.vecdot(gazes[1:], gazes[:-1]))).max() < 10
        i, j = KDTree(centers).query_pairs(5, output_type="ndarray").T
        closing = (j - i > 30) & (np.vecdot(gazes[i], gazes[j]) > np.cos(np.radians(20)))
        assert len({*i[closing], *j[closing]}) > count / 2
        neighbours.append(len(i) / count)
        extents.append(np.ptp(centers[:, :2], axis=0).prod())
    assert neighbours[1] == pytest.approx(neighbours[0], rel=0.35)
    assert extents[1] > 5 * extents[0]


def test_no_camera_comes_near_a_wall():
    town = Town()
    houses = [house for i in range(-4, 5) for j in range(-4, 5) for house in town.houses((i, j))]
    cameras = KDTree([pose.center[:2] for pose in walk(1000) + orbit(100)])
    distances, _ = cameras.query(np.concatenate([house.outline()[:, :2] for house in houses]))
    assert distances.min() > 1.5


def test_a_photo_depends_on_the_seed_and_not_on_the_photos_before_it():
    lens, (before, pose) = Lens(80, 60, 200), orbit(2)
    used = Renderer(Town(1).faces_near, lens)
    used.photo(before)
    assert np.array_equal(used.photo(pose), Renderer(Town(1).faces_near, lens).photo(pose))
    assert not np.array_equal(used.photo(pose), Renderer(Town(2).faces_near, lens).photo(pose))


@pytest.mark.parametrize("repeated", [False, True])
def test_houses_look_alike_only_when_asked(repeated):
    renderer = Renderer(Town(repeated=repeated).faces_near, Lens(80, 60, 200))
    first, second = (renderer.photo(look_at([x, 16, 3], [x, 24, 3])).astype(int) for x in (0, 8))
    assert (np.abs(first - second).mean() < 1) == repeated


def test_a_written_scene_reads_back(tmp_path):
    poses = walk(2)
    write_scene(tmp_path, poses, size=(96, 64), focal=150, k1=-0.1)
    scene = open_scene(tmp_path)
    np.testing.assert_array_equal(scene.intrinsics, [[150, 0, 47.5], [0, 150, 31.5], [0, 0, 1]])
    for (name, read), pose in zip(scene.reference.items(), poses, strict=True):
        assert cv2.imread(str(scene.photos / name)).shape == (64, 96, 3)
        np.testing.assert_allclose(read.rotation, pose.rotation, atol=1e-12)
        np.testing.assert_array_equal(read.center, pose.center)

    _, model, width, height, *parameters = (tmp_path / "cameras.txt").read_text().split()
    camera = pycolmap.Camera(model=model, width=int(width), height=int(height), params=np.double(parameters))
    point = np.array([[0.3, -0.2, 1]])
    expected = project(point, Lens(96, 64, 150, -0.1), Pose(np.eye(3), np.zeros(3)))
    np.testing.assert_allclose(camera.img_from_cam(point) - 0.5, expected)


@pytest.mark.parametrize(
    ("options", "cause"), [({"photos": 0}, "one photo"), ({"k1": -0.5}, "folds"), ({"focal": 0}, "positive")]
)
def test_an_impossible_scene_is_refused(tmp_path, options, cause):
    with pytest.raises(DataError, match=cause):
        write_scene(tmp_path, **options)


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "K.txt").write_text("mine")
    with pytest.raises(DataError, match="not an empty folder"):
        write_scene(tmp_path, 2)
    assert (tmp_path / "K.txt").read_text() == "mine"
