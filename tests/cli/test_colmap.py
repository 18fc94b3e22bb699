"""`sfmpipe-colmap` under the calls of the scripts that it serves, and under the rules of their readers."""

import shlex
import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pycolmap
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.cli.colmap import main
from sfmpipe_stages import verdict

NAMES = [f"{k:04}.jpg" for k in range(8)]
EXTRACT = "feature_extractor --database_path database.db --image_path images"
MATCH = "exhaustive_matcher --database_path database.db"
MAP = "mapper --database_path database.db --image_path images --output_path sparse"
REFINE = (
    "bundle_adjuster --input_path sparse/0 --output_path sparse/0 --BundleAdjustment.refine_principal_point 1"
)


def colmap(*lines):
    for line in lines:
        assert main(shlex.split(line)) == 0


def assert_true_to(town, folder, lens, photos=8):
    model = sfmpipe.load(folder)
    assert len(model.names) == photos
    assert {(camera.camera_id, camera.model.name) for camera in model.cameras} == {(1, lens)}
    assert model.evaluate(town)["nrmse"] < 0.003
    return model


def sql(script):
    with closing(sqlite3.connect("database.db")) as database, database:
        return database.execute(script).fetchall()


@pytest.fixture(scope="module")
def mapped(town, tmp_path_factory):
    """The first three calls of Gaussian splatting's convert.py, which are also nerfstudio's."""
    folder = tmp_path_factory.mktemp("mapped")
    shutil.copytree(town / "images", folder / "images")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        colmap(
            f"{EXTRACT} --ImageReader.single_camera 1 --ImageReader.camera_model OPENCV "
            "--SiftExtraction.use_gpu 1",
            f"{MATCH} --SiftMatching.use_gpu 1",
            f"{MAP} --Mapper.ba_global_function_tolerance=0.000001",
        )
    return folder


@pytest.fixture
def here(mapped, tmp_path, monkeypatch):
    """A copy of that as the working folder. Its cache spares the later tests most of their work."""
    shutil.copytree(mapped, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def afresh(here):
    (here / "database.db").unlink()
    shutil.rmtree(here / "sparse")
    return here


def test_the_model_is_that_of_a_run_in_the_camera_model_asked_for(town, here):
    model = assert_true_to(town, "sparse/0", "OPENCV")
    options = {"bundle.rolling_shutter": "never", "second_pass.overrule_intrinsics": False}
    summary = sfmpipe.reconstruct("images", "database.db.sfmpipe", single_camera=True, options=options)
    assert all(stage["cached"] for name, stage in summary.stages.items() if name != "photos")
    assert model.centers == pytest.approx(sfmpipe.load(summary.folder).centers, abs=1e-9)


def test_gaussian_splatting_gets_centred_pinhole_pictures_under_their_own_names(town, here):
    (here / "images").rename("input")
    colmap("image_undistorter --image_path input --input_path sparse/0 --output_path . --output_type COLMAP")
    camera = assert_true_to(town, here / "sparse", "PINHOLE").cameras[0]
    assert (here / "sparse/images.bin").is_file()
    assert sorted(each.name for each in (here / "images").iterdir()) == NAMES
    with Image.open("images/0003.jpg") as picture:
        assert picture.size == (camera.width, camera.height) == tuple(2 * camera.params[2:])


def test_nerfstudio_finds_a_version_and_refines_the_principal_point_in_place(town, here, capsys):
    colmap("-h")
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.split(" ")[:2] == ["COLMAP", pycolmap.__version__]
    assert "sfmpipe" in second
    scene = pycolmap.Reconstruction("sparse/0")
    scene.camera(1).principal_point_x += 8
    scene.write("sparse/0")
    colmap(REFINE)
    x, y = assert_true_to(town, "sparse/0", "OPENCV").cameras[0].params[2:4]
    assert abs(x - 240) < 3 and abs(y - 180) < 5  # on a level orbit, y trades against the second focal length
    colmap(MAP)  # over a model that now has a frames.bin, which would override the new poses
    assert len(list((here / "sparse/0").iterdir())) == 3


def test_instant_ngp_can_read_the_text_line_by_line(afresh):
    colmap(
        f'{EXTRACT} --ImageReader.camera_model OPENCV --ImageReader.camera_params "" '
        "--ImageReader.single_camera 1 "
        "--SiftExtraction.estimate_affine_shape=true --SiftExtraction.domain_size_pooling=true",
        "sequential_matcher --SiftMatching.guided_matching=true --database_path database.db",
        MAP,
        REFINE,
        "model_converter --input_path sparse/0 --output_path text --output_type TXT",
    )
    cameras, images = (
        [line.split(" ") for line in (afresh / "text" / name).read_text().splitlines() if line[0] != "#"]
        for name in ("cameras.txt", "images.txt")
    )
    assert [(each[1], len(each)) for each in cameras] == [("OPENCV", 12)]
    assert sorted(each[9] for each in images[::2]) == NAMES


def test_llff_can_take_image_ids_for_positions_though_a_photo_is_left_out(town, afresh, capsys):
    Image.new("RGB", (480, 360), "white").save("images/0002a.jpg")
    colmap(
        f"{EXTRACT} --ImageReader.single_camera 1",
        MATCH,
        f"{MAP} --Mapper.num_threads 16 --Mapper.init_min_tri_angle 4 --Mapper.multiple_models 0 "
        "--Mapper.extract_colors 0",
    )
    assert "0002a.jpg was left out" in capsys.readouterr().err
    assert_true_to(town, "sparse/0", "SIMPLE_RADIAL")
    data, start, ids = (afresh / "sparse/0/images.bin").read_bytes(), 8, []
    while start < len(data):
        ids += struct.unpack_from("<I", data, start)
        start = data.index(b"\0", start + 64) + 1
        start += 8 + 24 * struct.unpack_from("<Q", data, start)[0]
    assert ids == list(range(1, 9))


def test_the_database_has_true_geometry_and_serves_colmaps_own_mapper(town, here):
    with pycolmap.Database.open("database.db") as database:
        for first, second in ((1, 2), (2, 3), (3, 4), (4, 5)):
            pair = database.read_two_view_geometry(first, second)
            a, b = (
                database.read_keypoints(k)[i, :2]
                for k, i in zip((first, second), pair.inlier_matches.T, strict=True)
            )
            lines = cv2.computeCorrespondEpilines(a, 1, pair.F)[:, 0]
            assert np.median(np.abs((lines[:, :2] * b).sum(axis=1) + lines[:, 2])) < 1
        assert np.linalg.norm(database.read_descriptors(1).data, axis=1).mean() == pytest.approx(
            512, rel=0.02
        )
    assert pycolmap.global_mapping("database.db", "images", "theirs")[0].num_reg_images() == 8
    colmap(MAP)  # opening it changed no row, so the run goes on
    assert '"database"' not in (here / "database.db.sfmpipe/summary.json").read_text()


def test_the_database_lacks_the_table_that_colmap_3_cannot_open(town, afresh):
    colmap(EXTRACT)
    colmap(MATCH)
    with closing(sqlite3.connect("database.db")) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    assert "matches" in tables and "pose_priors" not in tables


def test_mapper_takes_a_database_that_colmap_filled_and_no_other_command_touches_it(town, afresh, capsys):
    reader = pycolmap.ImageReaderOptions(camera_model="RADIAL")
    few = pycolmap.FeatureExtractionOptions(sift={"first_octave": 0})
    pycolmap.extract_features(
        "database.db",
        "images",
        camera_mode=pycolmap.CameraMode.SINGLE,
        reader_options=reader,
        extraction_options=few,
    )
    pycolmap.match_exhaustive("database.db")
    before = (afresh / "database.db").read_bytes()
    colmap(MAP)
    assert_true_to(town, "sparse/0", "RADIAL")
    assert [main(line.split()) for line in (EXTRACT, MATCH)] == [2, 2]
    assert capsys.readouterr().err.count("another tool") == 2
    assert (afresh / "database.db").read_bytes() == before


def test_mapper_heeds_an_edit_of_our_database(town, here):
    for table in ("matches", "two_view_geometries"):
        sql(f"DELETE FROM {table} WHERE pair_id % 2147483647 = 8")
    colmap(MAP)
    assert "0007.jpg" not in assert_true_to(town, "sparse/0", "OPENCV", photos=7).names


def test_given_parameters_are_a_start_unless_they_are_held(town, afresh):
    focal = np.loadtxt(town / "K.txt")[0, 0]
    given = [1.04 * focal, 1.04 * focal, 240, 180]
    flags = f"--ImageReader.camera_model PINHOLE --ImageReader.camera_params {','.join(map(str, given))}"
    colmap(f"{EXTRACT} {flags}", MATCH, MAP)
    assert assert_true_to(town, "sparse/0", "PINHOLE").cameras[0].params[0] == pytest.approx(focal, rel=0.01)
    colmap(f"{MAP} --Mapper.ba_refine_focal_length 0")
    assert sfmpipe.load("sparse/0").cameras[0].params.tolist() == given


def test_one_mask_keeps_the_keypoints_of_every_photo_out(afresh):
    mask = np.full((360, 480), 255, np.uint8)
    mask[:, :200] = 0
    cv2.imwrite("mask.png", mask)
    colmap(f"{EXTRACT} --ImageReader.camera_mask_path mask.png --SiftExtraction.max_num_features 100")
    found = [np.frombuffer(data, "<f4").reshape(-1, 2) for (data,) in sql("SELECT data FROM keypoints")]
    assert [xy[:, 0].min() > 200 for xy in found] == [True] * 8
    assert min(map(len, found)) == 100  # those that had a second look have more


def test_a_doubtful_model_is_written_and_stands_out_and_can_stop_a_script(here, monkeypatch, capsys):
    judged = verdict.Verdict.of
    monkeypatch.setattr(
        verdict.Verdict, "of", lambda *given: replace(judged(*given), problems=("It is folded.",))
    )
    shutil.rmtree("database.db.sfmpipe/cache/sfmpipe/verdict")
    shutil.rmtree("database.db.sfmpipe/cache/sfmpipe/outputs")
    colmap(MAP)
    assert capsys.readouterr().err.splitlines()[-3:] == [
        f"THE MODEL IN {Path('sparse/0')} IS DOUBTFUL.",
        "It is folded.",
        "=" * 78,
    ]
    monkeypatch.setenv("SFMPIPE_STRICT", "1")
    assert main(MAP.split()) == 3


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("patch_match_stereo --workspace_path .", "patch_match_stereo is not supported"),
        (
            f"{EXTRACT} --ImageReader.single_camera_per_folder 1",
            "single_camera_per_folder 1 is not supported",
        ),
        (f"{EXTRACT} --image_list_path list.txt", "--image_list_path list.txt is not supported"),
        (f"{EXTRACT} --FeatureExtraction.type ALIKED_N32", "--FeatureExtraction.type"),
        (f"{EXTRACT} --ImageReader.camera_model FOV", "camera_model FOV is not supported"),
        (f"{EXTRACT} --ImageReader.camera_params 1,2", "must be the numbers f, cx, cy, k"),
        (f"{EXTRACT} --ImageReader.single_camera maybe", "single_camera must be 0 or 1"),
        (f"{EXTRACT} --SiftExtraction.use_gpu", "use_gpu needs a value"),
        (f"{EXTRACT} and more", "needs quotes"),
        ("exhaustive_matcher --database_path images/0000.jpg", "no COLMAP database"),
        ("mapper --database_path database.db", "needs --image_path and --output_path"),
        (f"{MAP} --Mapper.no_such_flag 1", "does not support --Mapper.no_such_flag"),
        (f"{MAP} --input_path sparse/0", "--input_path sparse/0 is not supported"),
        (f"{MAP} --Mapper.ba_refine_extra_params 0", "ba_refine_extra_params 0 is not supported alone"),
        (f"{MAP} --Mapper.ba_refine_extra_params 0 --Mapper.ba_refine_focal_length 0", "only guesses"),
        (
            "image_undistorter --image_path images --input_path sparse/0 --output_path .",
            "would be overwritten",
        ),
        ("model_converter --input_path sparse/0 --output_path x --output_type NVM", "NVM is not supported"),
        ("bundle_adjuster --input_path images --output_path x", "not a whole COLMAP model"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(mapped, monkeypatch, capsys, line, said):
    monkeypatch.chdir(mapped)
    assert main(line.split()) == 2
    assert said in capsys.readouterr().err


def test_matches_appear_with_the_matcher_and_follow_its_flags(afresh, capsys):
    colmap(EXTRACT)
    assert main(MAP.split()) == 2
    assert "holds no matches" in capsys.readouterr().err
    script = f"from sfmpipe.cli.colmap import *; main({MATCH.split()}); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
    usual = sql("SELECT SUM(rows) FROM matches")
    colmap(f"{MATCH} --SiftMatching.max_ratio 0.7")
    assert [(0,)] < sql("SELECT SUM(rows) FROM matches") < usual
    (afresh / "images/0000.jpg").unlink()
    assert main(MATCH.split()) == 2
    assert "Run feature_extractor again" in capsys.readouterr().err


def test_photos_that_do_not_overlap_get_features_and_fail_at_the_matcher(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("images").mkdir()
    for seed in range(2):
        noise = np.random.default_rng(seed).integers(0, 256, (30, 40), np.uint8)
        cv2.imwrite(f"images/{seed}.png", cv2.resize(noise, None, fx=6, fy=6))
    colmap(EXTRACT)
    assert sql("SELECT COUNT(*) FROM keypoints WHERE rows > 0") == [(2,)]
    assert main(MATCH.split()) == 1
    assert "No two photos overlap" in capsys.readouterr().err


def test_a_principal_point_that_may_not_move_is_in_the_middle(town, here):
    def off_centre(folder):
        scene = pycolmap.Reconstruction(folder)
        scene.camera(1).principal_point_x += 3
        return scene

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sfmpipe.api.standin.mapper.read_model", off_centre)
        colmap(f"{MAP} --Mapper.ba_refine_principal_point 0")
    assert assert_true_to(town, "sparse/0", "OPENCV").cameras[0].params[2:4].tolist() == [240, 180]
