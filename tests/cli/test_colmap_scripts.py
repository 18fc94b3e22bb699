"""The calls of COLMAP's tutorial, Hierarchical 3DGS and 4D Gaussians, on reduced photos of a real building.

What those scripts do to the database and the models between two calls is done here too.
"""

import shlex
import shutil
import sqlite3
import struct
from contextlib import closing
from itertools import combinations
from pathlib import Path

import numpy as np
import pycolmap
import pytest
import trimesh
from PIL import Image
from scipy.spatial import KDTree

import sfmpipe
from sfmpipe.cli.colmap import main

SIZE = 472, 355  # a sixth
FOCAL = 2905.88 / 6  # px, by the calibration that is published with the photos
SIFT = (
    "--SiftExtraction.max_image_size 4096 --SiftExtraction.max_num_features 16384 "
    "--SiftExtraction.estimate_affine_shape 1 --SiftExtraction.domain_size_pooling 1"
)
PRIORS = ", ".join(f"prior_{axis} REAL" for axis in ("qw", "qx", "qy", "qz", "tx", "ty", "tz"))
ARRAY = "rows INTEGER NOT NULL, cols INTEGER NOT NULL, data BLOB"
COLMAP_3_TABLES = {
    "cameras": "camera_id INTEGER PRIMARY KEY, model, width, height, params BLOB, prior_focal_length",
    "images": f"image_id INTEGER PRIMARY KEY, name TEXT UNIQUE, camera_id INTEGER, {PRIORS}",
    "keypoints": f"image_id INTEGER PRIMARY KEY, {ARRAY}",
    "descriptors": f"image_id INTEGER PRIMARY KEY, {ARRAY}",
    "matches": f"pair_id INTEGER PRIMARY KEY, {ARRAY}",
    "two_view_geometries": f"pair_id INTEGER PRIMARY KEY, {ARRAY}, config, F, E, H, qvec, tvec",
}


def colmap(*lines):
    for line in lines:
        assert main(shlex.split(line)) == 0


def assert_whole(folder, photos=11):
    scene = pycolmap.Reconstruction(folder)
    scene.update_point_3d_errors()
    assert scene.num_reg_images() == photos and scene.num_points3D() > 500
    assert scene.compute_mean_reprojection_error() < 0.5
    return scene


def assert_on_the_building(path, model):
    """Most sparse points have a vertex within a hundredth of their distance."""
    shape, sparse = trimesh.load(path, process=False), sfmpipe.load(model)
    distance = np.median(np.linalg.norm(sparse.points - sparse.centers.mean(axis=0), axis=1))
    assert np.median(KDTree(shape.vertices).query(sparse.points)[0]) < 0.01 * distance
    return shape


def write_images(path, images, *, observations, rename=str):
    records = [struct.pack("<Q", len(images))]
    for each in images:
        pose, seen = each.cam_from_world(), each.points2D if observations else []
        head = each.image_id, *np.roll(pose.rotation.quat, 1), *pose.translation, each.camera_id
        records += [struct.pack("<I7dI", *head), rename(each.name).encode(), struct.pack("<xQ", len(seen))]
        records += [struct.pack("<2dQ", *point.xy, point.point3D_id) for point in seen]
    Path(path).write_bytes(b"".join(records))


@pytest.fixture(scope="module")
def tutorial(shared, tmp_path_factory):
    """The photos, and the sparse model of the tutorial's first three calls."""
    folder = tmp_path_factory.mktemp("sceaux")
    (folder / "images").mkdir()
    for file in (shared / "data/sceaux/images").iterdir():
        with Image.open(file) as photo:
            photo.draft("RGB", SIZE)
            photo.resize(SIZE, Image.Resampling.LANCZOS).save(folder / "images" / file.name, quality=95)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        colmap(
            "feature_extractor --database_path database.db --image_path images",
            "exhaustive_matcher --database_path database.db",
            "mapper --database_path database.db --image_path images --output_path sparse",
        )
    return folder


@pytest.fixture
def project(tutorial, tmp_path, monkeypatch):
    """With the cache, which spares the later tests their features."""
    shutil.copytree(tutorial, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def bare(project):
    (project / "database.db").unlink()
    (project / "sparse").rename("earlier")
    return project


def test_the_tutorial_gives_a_model_and_its_meshes(project):
    (camera,) = assert_whole("sparse/0").cameras.values()
    assert camera.focal_length == pytest.approx(FOCAL, rel=0.05)
    colmap(
        "image_undistorter --image_path images --input_path sparse/0 --output_path dense "
        "--output_type COLMAP --max_image_size 2000",
        "patch_match_stereo --workspace_path dense --workspace_format COLMAP "
        "--PatchMatchStereo.geom_consistency true",
        "stereo_fusion --workspace_path dense --workspace_format COLMAP --input_type geometric "
        "--output_path dense/fused.ply",
        "poisson_mesher --input_path dense/fused.ply --output_path dense/meshed-poisson.ply",
        "delaunay_mesher --input_path dense --output_path dense/meshed-delaunay.ply",
        "advancing_front_mesher --input_path dense --output_path dense/meshed-advancing-front.ply",
        "mesh_simplifier --input_path dense/meshed-poisson.ply --output_path dense/simplified.ply "
        "--MeshSimplification.target_face_ratio 0.25",
        "mesh_texturer --workspace_path dense --input_path dense/meshed-poisson.ply "
        "--output_path dense/textured",
    )
    whole, *others, small, textured = (
        assert_on_the_building(f"dense/{name}.ply", "sparse/0")
        for name in (
            "meshed-poisson",
            "meshed-delaunay",
            "meshed-advancing-front",
            "simplified",
            "textured/mesh",
        )
    )
    assert len(whole.faces) > 20_000 and {len(each.faces) for each in (*others, textured)} == {
        len(whole.faces)
    }
    assert len(small.faces) == pytest.approx(len(whole.faces) / 4, rel=0.01)
    painted = trimesh.visual.uv_to_color(textured.visual.uv, Image.open("dense/textured/texture.png"))
    fused = whole.visual.vertex_colors[KDTree(whole.vertices).query(textured.vertices)[1]]
    assert np.corrcoef(painted[:, 1], fused[:, 1])[0, 1] > 0.7


def test_the_tutorials_global_mapper_works_on_a_calibrated_copy(project):
    shutil.copy("database.db", "database_global.db")
    colmap(
        "view_graph_calibrator --database_path database_global.db",
        "global_mapper --database_path database_global.db --image_path images --output_path global",
    )
    assert_whole("global/0")
    assert sfmpipe.load("global/0").evaluate("sparse/0")["nrmse"] < 0.001


def test_the_tutorials_automatic_reconstructor_gives_a_mesh_and_keeps_it(bare):
    colmap(line := "automatic_reconstructor --workspace_path . --image_path images")
    assert_whole("sparse/0")
    mesh = bare / "dense/0/meshed-poisson.ply"
    assert len(assert_on_the_building(mesh, "sparse/0").faces) > 20_000
    mesh.write_text("edited")
    colmap(line)
    assert mesh.read_text() == "edited"


def test_hierarchical_3dgs_calibrates_the_scene_and_then_a_chunk(bare):
    Path("images").rename("front")  # it wants a folder for each camera
    shutil.copytree("front", "images/front")
    names = sorted(f"front/{each.name}" for each in Path("front").iterdir())
    pairs = (f"{names[i]} {names[j]}\n" for i, j in combinations(range(11), 2) if j - i in (1, 3, 7))
    Path("matching.txt").write_text("".join(pairs))
    colmap(
        "feature_extractor --database_path database.db --image_path images --ImageReader.single_camera 1 "
        "--ImageReader.default_focal_length_factor 0.5 --ImageReader.camera_model OPENCV",
        "matches_importer --database_path database.db --match_list_path matching.txt",
        "hierarchical_mapper --database_path database.db --image_path images --output_path sparse "
        "--Mapper.ba_global_function_tolerance 0.000001",
    )
    # An outlying image is taken out of images.bin alone. Masks go through a copy of the model.
    scene = assert_whole("sparse/0")
    kept = [scene.image(k) for k in range(1, 11)]
    Path("sparse/0/images.bin").rename("sparse/0/images_heavy.bin")
    write_images("sparse/0/images.bin", kept, observations=True)
    shutil.copytree("sparse/0", "masked")
    write_images("masked/images.bin", kept, observations=True, rename=lambda name: f"{name[:-3]}png")
    Path("masks/front").mkdir(parents=True)
    for name in names:
        Image.new("L", SIZE, 255).save(f"masks/{name[:-3]}png")
    undistort = "image_undistorter --output_type COLMAP"
    limit = "--max_image_size 2048"
    colmap(
        f"{undistort} --image_path images --input_path sparse/0 --output_path rectified/ {limit}",
        f"{undistort} --image_path masks --input_path masked --output_path tmp/ {limit}",
    )
    scene = assert_whole("rectified/sparse", photos=10)
    camera, mask = scene.camera(1), np.asarray(Image.open("tmp/images/front/100_7100.png"))
    assert mask.shape == (camera.height, camera.width, 3) and (mask > 250).all()

    # A chunk has some of the images, under their ids, and points that none of them observes.
    chunk = [scene.image(k) for k in (2, 3, 5, 6, 7, 9)]
    shutil.copytree("rectified/sparse", "raw")
    write_images("raw/images.bin", chunk, observations=False)
    points = [
        struct.pack("<Q3d3BdQ", k, *each.xyz, *each.color, 0.1, 0) for k, each in scene.points3D.items()
    ]
    Path("raw/points3D.bin").write_bytes(struct.pack("<Q", len(points)) + b"".join(points))
    Path("chunk").mkdir()
    with closing(sqlite3.connect("chunk/database.db")) as database, database:
        for table, columns in COLMAP_3_TABLES.items():
            database.execute(f"CREATE TABLE {table} ({columns})")
        lens = camera.width, camera.height, camera.params.tobytes()
        database.execute("INSERT INTO cameras VALUES (1, 1, ?, ?, ?, 0)", lens)
        rows = [(each.image_id, each.name) for each in chunk]
        database.executemany("INSERT INTO images (image_id, name, camera_id) VALUES (?, ?, 1)", rows)
    Path("chunk/matching.txt").write_text("".join(f"{a.name} {b.name}\n" for a, b in combinations(chunk, 2)))
    colmap(
        f"{undistort} --image_path rectified/images --input_path raw --output_path chunk",
        "feature_extractor --database_path chunk/database.db --image_path chunk/images "
        "--ImageReader.existing_camera_id 1",
        "matches_importer --database_path chunk/database.db --match_list_path chunk/matching.txt",
    )
    shutil.copytree("raw", "chunk/sparse/o")
    Path("chunk/sparse/o/points3D.bin").write_bytes(bytes(8))
    for given, triangulated, adjusted in ("o", "t", "b"), ("b", "t2", "0"):
        colmap(
            "point_triangulator --Mapper.ba_global_function_tolerance 0.000001 "
            "--Mapper.ba_global_max_num_iterations 30 --Mapper.ba_global_max_refinements 3 "
            "--database_path chunk/database.db --image_path chunk/images "
            f"--input_path chunk/sparse/{given} --output_path chunk/sparse/{triangulated}",
            "bundle_adjuster --BundleAdjustment.refine_extra_params 0 "
            "--BundleAdjustment.function_tolerance 0.000001 "
            "--BundleAdjustment.max_linear_solver_iterations 100 "
            "--BundleAdjustment.max_num_iterations 50 --BundleAdjustment.refine_focal_length 0 "
            f"--input_path chunk/sparse/{triangulated} --output_path chunk/sparse/{adjusted}",
        )
    made = assert_whole("chunk/sparse/0", photos=6)
    assert made.camera(1).params.tolist() == camera.params.tolist()
    extent = np.linalg.norm(chunk[0].projection_center() - chunk[-1].projection_center())
    for each in chunk:
        assert made.image(each.image_id).name == each.name
        assert made.image(each.image_id).projection_center() == pytest.approx(
            each.projection_center(), abs=extent / 100
        )
    assert (
        sum(each.track.length() > 3 and each.error < 1.5 for each in made.points3D.values()) > 300
    )  # it keeps those


def test_4d_gaussians_gets_a_cloud_from_known_poses(bare):
    """colmap.sh, whose poses and SIMPLE_PINHOLE camera come from a data set's own files."""
    colmap("image_undistorter --image_path images --input_path earlier/0 --output_path colmap")
    scene = pycolmap.Reconstruction("colmap/sparse")
    shutil.rmtree("colmap/sparse")
    (custom := Path("colmap/sparse_custom")).mkdir()
    width, height, params = scene.camera(1).width, scene.camera(1).height, scene.camera(1).params[1:]
    (custom / "cameras.txt").write_text(f"1 SIMPLE_PINHOLE {width} {height} {' '.join(map(str, params))}\n")
    (custom / "points3D.txt").touch()
    with (custom / "images.txt").open("w") as file:
        for k, each in scene.images.items():
            pose = each.cam_from_world()
            print(12 - k, *np.roll(pose.rotation.quat, 1), *pose.translation, 1, each.name, "\n", file=file)

    colmap(f"feature_extractor --database_path colmap/database.db --image_path colmap/images {SIFT}")
    with closing(sqlite3.connect("colmap/database.db")) as database, database:
        changes = "model = 0, width = ?, height = ?, params = ?, prior_focal_length = True"
        database.execute(
            f"UPDATE cameras SET {changes} WHERE camera_id = 1", (width, height, params.tobytes())
        )
    colmap(
        "exhaustive_matcher --database_path colmap/database.db",
        "point_triangulator --database_path colmap/database.db --image_path colmap/images "
        "--input_path colmap/sparse_custom --output_path colmap/sparse/0 --clear_points 1",
        "image_undistorter --image_path colmap/images --input_path colmap/sparse/0 "
        "--output_path colmap/dense/workspace",
        "patch_match_stereo --workspace_path colmap/dense/workspace",
        "stereo_fusion --workspace_path colmap/dense/workspace "
        "--output_path colmap/dense/workspace/fused.ply",
    )
    for k, each in assert_whole("colmap/sparse/0").images.items():
        assert each.projection_center() == pytest.approx(scene.image(k).projection_center(), abs=1e-9)
    assert len(assert_on_the_building("colmap/dense/workspace/fused.ply", "earlier/0").vertices) > 20_000


def test_4d_gaussians_gets_a_model_and_a_cloud_from_several_views(bare):
    """multipleviewprogress.sh, which hands the model to LLFF, and the cloud to Open3D."""
    colmap(
        f"feature_extractor --database_path database.db --image_path images {SIFT}",
        "exhaustive_matcher --database_path database.db",
        "mapper --database_path database.db --image_path images --output_path sparse",
        "image_undistorter --image_path images --input_path sparse/0 --output_path dense "
        "--output_type COLMAP",
        "patch_match_stereo --workspace_path dense --workspace_format COLMAP "
        "--PatchMatchStereo.geom_consistency true",
        "stereo_fusion --workspace_path dense --workspace_format COLMAP --input_type geometric "
        "--output_path dense/fused.ply",
    )
    assert sorted(assert_whole("sparse/0").reg_image_ids()) == list(range(1, 12))
    cloud = assert_on_the_building("dense/fused.ply", "sparse/0").metadata["_ply_raw"]["vertex"]["data"]
    assert cloud.dtype.names == ("x", "y", "z", "nx", "ny", "nz", "red", "green", "blue")
