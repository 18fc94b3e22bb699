"""Runs that take their keypoints and matches from a database, made from the town's true geometry."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.errors import SfmpipeError
from sfmpipe.frontend.features.imported import adopt_matches
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe_stages.steps import extraction

AS_GIVEN = {"bundle.remeasure": False, "pairs.all_up_to": 2}  # the second would call for retrieval


def moved(sightings, change):
    return replace(sightings, keypoints={name: change(xy) for name, xy in sightings.keypoints.items()})


def computed(summary):
    return [name for name, stage in summary.stages.items() if not stage["cached"]]


@pytest.fixture
def run(town, photos, tmp_path):
    def run(database, **flags):
        flags = {"intrinsics": town / "K.txt", "options": AS_GIVEN} | flags
        return sfmpipe.reconstruct(photos, tmp_path / "out", database=database, **flags)

    return run


def test_exact_keypoints_give_exact_poses_and_the_photos_colours(run, sightings, town, tmp_path):
    database = sightings.write(tmp_path / "x.db", focal=900)  # a wrong prior, which the intrinsics overrule
    before, summary = database.read_bytes(), run(database)
    score = evaluate(summary.folder, town)
    assert (score.accuracy.registered, summary.warnings) == (8, [])
    assert score.accuracy.position_max < 1e-4
    assert score.reprojection_px < 1e-3
    assert {path.name: path.read_bytes() for path in tmp_path.glob("x.db*")} == {"x.db": before}

    model = pycolmap.Reconstruction(summary.folder / "sparse/0")
    seen = model.find_image_with_name("0000.jpg").points2D
    columns, rows = np.array([each.xy for each in seen]).astype(int).T
    colours = np.array([model.point3D(each.point3D_id).color for each in seen], int)
    assert np.median(np.abs(colours - np.asarray(Image.open(town / "images/0000.jpg"))[rows, columns])) < 8


def test_noisy_crowded_many_to_one_matches_need_no_calibration(run, sightings, town, tmp_path):
    rng, matches = np.random.default_rng(1), {}
    for (first, second), true in sightings.matches.items():
        false = rng.integers(0, 20_000, (len(true) // 2 + 20, 2))
        false[::2, 1] = rng.integers(0, len(sightings.keypoints[second]), len(false[::2]))
        matches[first, second] = np.vstack([false, true, true[:5]])
    learned = moved(sightings, lambda xy: np.vstack([rng.normal(xy, 1), rng.uniform(0, 360, (20_000, 2))]))
    database = replace(learned, matches=matches).write(tmp_path / "x.db", shared=False)
    summary = run(database, intrinsics=None, options={})
    score = evaluate(summary.folder, town)
    assert summary.stages["calibration"]["keypoint_noise_px"] == pytest.approx(1, rel=0.2)
    assert (score.accuracy.registered, len(summary.models[0]["cameras"])) == (8, 1)
    assert score.accuracy.nrmse < 0.003
    assert score.focal_px == pytest.approx(432, rel=0.01)


def test_of_the_rivals_for_a_keypoint_the_one_that_moves_with_its_neighbours_stays():
    xy = np.mgrid[0:100:10, 0:100:10].reshape(2, -1).T.astype(np.float32)
    first, second = (PhotoFeatures(xy + shift, None, None, 1.0, origins=np.arange(100)) for shift in (0, 7))
    true = [[k, k] for k in range(100)]
    assert sorted(adopt_matches(first, second, np.array([[0, 55], [99, 3], *true, [4, 4]])).tolist()) == true


def test_a_resized_turned_copy_serves_and_masks_apply(run, sightings, photos, town, tmp_path):
    (tmp_path / "masks").mkdir()
    for path in photos.iterdir():
        exif = Image.Exif()
        exif[274] = 6  # shown a quarter turn clockwise
        Image.open(town / "images" / path.name).save(path, exif=exif, quality=92)
        Image.fromarray(np.tile(np.arange(480) >= 100, (360, 1))).save(
            tmp_path / "masks" / f"{path.name}.png"
        )
    shown = moved(sightings, lambda xy: np.column_stack([360 - xy[:, 1], xy[:, 0]]) / 2)
    database = shown.write(tmp_path / "x.db", verified=True, size=(180, 240), focal=216)
    summary = run(database, intrinsics=None, masks=tmp_path / "masks")
    score = evaluate(summary.folder, town)
    assert (score.accuracy.registered, summary.stages["calibration"]["estimated_cameras"]) == (8, 0)
    assert score.focal_px == pytest.approx(432, rel=1e-4)
    assert score.accuracy.position_max < 1e-3
    images = pycolmap.Reconstruction(summary.folder / "sparse/0").images.values()
    assert 100 < min(each.xy[0] for image in images for each in image.points2D) < 110


def test_each_photo_that_the_database_cannot_serve_has_its_reason(run, sightings, photos, tmp_path):
    (photos / "0000.jpg").rename(photos / "new.jpg")
    Image.open(photos / "0001.jpg").crop((0, 0, 400, 360)).save(photos / "0001.jpg")
    keypoints = sightings.keypoints | {"0002.jpg": sightings.keypoints["0002.jpg"] * 2}
    matches = {pair: each for pair, each in sightings.matches.items() if "0003.jpg" not in pair}
    summary = run(replace(sightings, keypoints=keypoints, matches=matches).write(tmp_path / "x.db"))
    reasons = {name: photo["left_out"] for name, photo in summary.photos.items() if "left_out" in photo}
    assert "not in the database x.db" in reasons.pop("new.jpg")
    assert "400×360, but 480×360 in the database" in reasons.pop("0001.jpg")
    assert "keypoints lie outside the picture" in reasons.pop("0002.jpg")
    assert "holds no matches between it and the other photos" in reasons.pop("0003.jpg")
    assert not reasons
    assert "lacks 1 of the images in x.db, such as 0000.jpg" in summary.warnings[0]


def test_a_database_of_other_photos_or_without_matches_is_an_error(run, sightings, photos, tmp_path):
    with pytest.raises(sfmpipe.InputError, match=r"x\.db holds no matches"):
        run(replace(sightings, matches={}).write(tmp_path / "x.db"))
    for path in list(photos.iterdir()):
        path.rename(path.with_stem(f"other{path.stem}"))
    with pytest.raises(
        sfmpipe.InputError, match=r"none of the photos .* other0000\.jpg: it holds images such"
    ):
        run(tmp_path / "x.db")


def test_names_may_start_from_another_folder_and_shared_cameras_stay_apart(run, sightings, photos, tmp_path):
    (photos / "day").mkdir()
    for path in photos.glob("*.jpg"):
        path.rename(photos / "day" / path.name)
    with pycolmap.Database.open(tmp_path / "x.db") as db:
        cameras = [
            db.write_camera(pycolmap.Camera.create_from_model_name(k, "PINHOLE", 500, 480, 360))
            for k in (1, 2)
        ]
        for k, name in enumerate(sightings.ids):
            db.write_image(pycolmap.Image(name=f"trip/day/{name}", camera_id=cameras[k % 2]))
    for single_camera, expected in ((False, 2), (True, 1)):
        summary = run(tmp_path / "x.db", intrinsics=None, single_camera=single_camera, until="photos")
        assert (summary.stages["photos"]["photos"], summary.stages["photos"]["cameras"]) == (8, expected)


def test_the_cache_follows_the_content_of_the_database(run, sightings, tmp_path):
    database = sightings.write(tmp_path / "x.db")
    first = run(database, until="matches")
    database.touch()
    assert set(computed(run(database, until="matches"))) <= {"photos"}
    database.unlink()
    pair = "0000.jpg", "0001.jpg"
    replace(sightings, matches=sightings.matches | {pair: sightings.matches[pair][10:]}).write(database)
    assert (
        run(database, until="matches").stages["matches"]["matches"] == first.stages["matches"]["matches"] - 10
    )
    with closing(sqlite3.connect(database)) as writer:  # while it is open, the change is only in the log
        writer.executescript("DELETE FROM matches WHERE pair_id = 7 * 2147483647 + 40")
        assert run(database, until="pairs").stages["pairs"]["pairs"] == first.stages["pairs"]["pairs"] - 1


def test_a_database_that_changes_during_the_run_stops_it(run, sightings, tmp_path, monkeypatch):
    database, adopt = sightings.write(tmp_path / "x.db"), extraction.adopt_keypoints

    def adopt_while_another_writes(*arguments):
        with closing(sqlite3.connect(database)) as writer:
            writer.executescript("DELETE FROM matches")
        return adopt(*arguments)

    monkeypatch.setattr(extraction, "adopt_keypoints", adopt_while_another_writes)
    with pytest.raises(SfmpipeError, match=r"x\.db changed during the run"):
        run(database, workers=1)


def test_a_lens_that_cannot_be_refined_is_warned_of(run, sightings, tmp_path):
    with closing(sqlite3.connect(sightings.write(tmp_path / "x.db", focal=432))) as writer:
        writer.executescript("UPDATE cameras SET model = 8, params = CAST(params || zeroblob(8) AS BLOB)")
    (warning,) = run(tmp_path / "x.db", intrinsics=None, until="calibration").warnings
    assert "Only the focal length is taken from the SIMPLE_RADIAL_FISHEYE cameras" in warning


def test_relative_poses_follow_the_size_that_their_tolerance_is_measured_at(run, sightings, tmp_path):
    rng = np.random.default_rng(0)
    database = moved(sightings, lambda xy: xy + rng.normal(0, 0.3, xy.shape)).write(tmp_path / "x.db")
    strict = AS_GIVEN | {"two_view.tolerance": 0.2}
    fine, coarse = (
        run(database, options=strict | {"features.max_size": size}, until="tracks").stages["tracks"]
        for size in (480, 128)
    )
    shutil.rmtree(tmp_path / "out")
    fresh = run(database, options=strict | {"features.max_size": 128}, until="tracks").stages["tracks"]
    assert fine["tracks"] != coarse["tracks"] == fresh["tracks"]
