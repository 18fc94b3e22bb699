import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.io.colmap import encode_model
from sfmpipe.io.ply import encode_ply
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe_files.colmap import read_model

NAMES = ["a.jpg", "unplaced.jpg", "sub folder/é 写真.png", "b.jpg", "c.jpg"]
CAMERAS = (
    Camera("OPENCV", 640, 480, (500.0, 510.0, 320.0, 240.0, 0.1, 0.0, 0.0, 0.0), "given"),
    Camera.centred(10, 10, 9.0, "guess"),
    Camera.centred(800, 600, 700.0, "exif"),
)


@pytest.mark.parametrize("seed", range(5))
def test_colmap_reads_back_what_was_written(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rotations, centres = Rotation.random(5, rng).as_matrix(), rng.normal(size=(5, 3))
    centres[1] = np.nan
    seen = [
        (point, photo) for point in range(30) for photo in rng.choice([0, 2, 3, 4], rng.integers(2, 5), False)
    ]
    (track, photo), xy = np.array(seen).T, rng.uniform(0, 480, (len(seen), 2))
    views = Views(CAMERAS, np.array([0, 1, 2, 2, 0]), np.ones(5), rotations, centres)
    points, colours = rng.normal(size=(30, 3)), rng.integers(0, 256, (30, 3), np.uint8)
    model = Model(views, Tracks.grouped(track, photo, track, xy), points, np.arange(30))
    for name, content in encode_model(model, NAMES, colours).items():
        (tmp_path / name).write_bytes(content)

    read = pycolmap.Reconstruction(tmp_path)
    assert read.is_valid()
    assert sorted(read.images) == [1, 2, 3, 4]
    assert (read.num_images(), read.num_cameras(), read.compute_num_observations()) == (4, 2, len(seen))
    for image in read.images.values():
        index = NAMES.index(image.name)
        np.testing.assert_allclose(image.cam_from_world().rotation.matrix(), rotations[index], atol=1e-12)
        np.testing.assert_allclose(image.projection_center(), centres[index], atol=1e-12)
        assert (image.camera.model.name, *image.camera.params) == (
            views.camera(index).model,
            *views.camera(index).params,
        )
    for point_id, point in read.points3D.items():
        assert (*point.xyz, *point.color) == (*points[point_id - 1], *colours[point_id - 1])
        pixels = {tuple(read.image(e.image_id).points2D[e.point2D_idx].xy) for e in point.track.elements}
        assert pixels == set(map(tuple, xy[track == point_id - 1]))


def test_colmap_reads_the_point_cloud(tmp_path):
    points, colours = (
        np.array([[1.5, -2, 3], [0, 0.25, 8]]),
        np.array([[255, 0, 10], [13, 10, 200]], np.uint8),
    )
    (tmp_path / "points.ply").write_bytes(encode_ply(points, colours))
    read = pycolmap.Reconstruction()
    read.import_PLY(tmp_path / "points.ply")
    assert {(*p.xyz, *p.color) for p in read.points3D.values()} == {
        (1.5, -2, 3, 255, 0, 10),
        (0, 0.25, 8, 13, 10, 200),
    }


def test_a_text_model_keeps_the_blanks_in_its_names(tmp_path):
    (tmp_path / "cameras.txt").write_text("1 PINHOLE 640 480 500 500 320 240\n")
    (tmp_path / "points3D.txt").write_text("")
    (tmp_path / "images.txt").write_text(
        "# two\n1 1 0 0 0 0 0 0 1 IMG (1).jpg\n\n2 1 0 0 0 1 0 0 1 day 2/IMG  (2).jpg\r\n1 2 -1\n"
    )
    model = read_model(tmp_path)
    assert [model.image(k).name for k in (1, 2)] == ["IMG (1).jpg", "day 2/IMG  (2).jpg"]
