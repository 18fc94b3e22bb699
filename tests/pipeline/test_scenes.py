"""Hard geometry. Each scene is rendered, so its poses are exact."""

import shutil
from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.cli import main
from sfmpipe_datasets.poses import Pose
from sfmpipe_datasets.rendered import Lens, Renderer, Town, look_at, orbit, walk, write_scene

SIZE = (480, 360)


def run(scene, *, known=True, **arguments):
    return sfmpipe.reconstruct(
        scene / "images", scene / "out", intrinsics=scene / "K.txt" if known else None, **arguments
    )


def rendered_run(folder, poses, *, known=True, **scene):
    write_scene(folder, poses, size=SIZE, **scene)
    summary = run(folder, known=known)
    return summary, evaluate(folder / "out", folder).figures()


def turned(pose, degrees, shift=(0, 0, 0)):
    return Pose(Rotation.from_rotvec(degrees, degrees=True).as_matrix() @ pose.rotation, pose.center + shift)


def centres(model):
    return {image.name: image.projection_center() for image in pycolmap.Reconstruction(model).images.values()}


@pytest.fixture
def scene(town, tmp_path):
    return shutil.copytree(town, tmp_path / "scene")


def test_one_photo_and_blank_walls_give_no_model_and_say_what_to_try(scene):
    for file in sorted((scene / "images").iterdir())[1:]:
        file.unlink()
    with pytest.raises(sfmpipe.ReconstructionError, match=r"only one usable photo.*two or more"):
        run(scene)
    for shade in range(3):
        Image.new("L", SIZE, 200 + shade).save(scene / "images" / f"000{shade}.jpg")
    with pytest.raises(sfmpipe.ReconstructionError, match="include textured things"):
        run(scene)
    assert not (scene / "out/sparse").exists()


@pytest.mark.parametrize("known", [True, False])
def test_two_photos_give_a_two_view_model(tmp_path, known):
    poses = orbit(2)
    write_scene(tmp_path, poses, size=SIZE)
    (model,) = run(tmp_path, known=known).models
    assert model["points"] > 200
    first, second = (
        pycolmap.Reconstruction(tmp_path / "out/sparse/0").image(k).cam_from_world().rotation.matrix()
        for k in (1, 2)
    )
    error = Rotation.from_matrix(second @ first.T @ poses[0].rotation @ poses[1].rotation.T).magnitude()
    assert np.degrees(error) < (0.1 if known else 3)


@pytest.mark.parametrize(("known", "k1"), [(True, 0), (False, 0), (False, -0.06)])
def test_photos_from_one_spot_give_no_made_up_model(tmp_path, known, k1):
    write_scene(tmp_path, [turned(orbit(1)[0], (3 * (k % 2), 11 * k, k)) for k in range(6)], size=SIZE, k1=k1)
    with pytest.raises(sfmpipe.ReconstructionError, match="parallax"):
        run(tmp_path, known=known)


def test_a_burst_within_a_good_set_is_registered_and_harms_nothing(tmp_path):
    poses = orbit(7)
    burst = [turned(poses[3], (k, 2 * k, 0), (0.01 * (k % 3) * k, 0, 0)) for k in range(1, 5)]
    summary, score = rendered_run(tmp_path, poses + burst + [turned(poses[6], (0, 6, 0))])
    assert summary.stages["two_view"]["without_baseline"] >= 3
    assert score["registered"] == 12
    assert score["position_max"] < 0.01


def test_cameras_exactly_on_a_line_keep_their_uneven_spacing(tmp_path):
    along = np.cumsum([0, 0.5, 1.5, 0.6, 2.0, 0.0, 0.4, 1.2, 1.6, 0.7])
    poses = [look_at([x - 22, -18, 2], [x - 2, -18 + 0.1 * k, 2]) for k, x in enumerate(along)]
    summary, score = rendered_run(tmp_path, poses)
    assert (score["registered"], summary.warnings) == (10, [])
    assert score["nrmse"] < 0.005


@pytest.mark.parametrize(
    "poses",
    [
        [look_at([x, y, 3], [x, y + 0.2, 0]) for y in (-19, -18.2) for x in (0, 0.7, 1.4, 2.1)],
        [look_at([0.3 * k + 0.1 * (k % 2), -18, 4 - 0.35 * k], [0.3 * k, -17, 0]) for k in range(6)],
        [look_at([0.5 * k, -18, 4 - 0.5 * k], [0.5 * k + 1.5, -18, 0]) for k in range(5)],
    ],
    ids=["survey", "descent", "straight descent"],
)
def test_one_plane_gives_the_right_one_of_its_two_solutions(tmp_path, poses):
    _, score = rendered_run(tmp_path, poses)
    assert score["registered"] == len(poses)
    assert score["auc5"] > 95


def test_a_ring_of_identical_houses_does_not_fold(tmp_path):
    summary, score = rendered_run(tmp_path, walk(56), repeated=True)
    assert summary.stages["rotations"]["dropped_pairs"] > 0
    assert score["registered"] == 56
    assert score["nrmse"] < 0.005


def test_the_model_follows_an_object_that_turns_before_a_still_background(tmp_path):
    poses = orbit(8)
    write_scene(tmp_path, poses, size=SIZE)
    renderer = Renderer(Town(0).faces_near, Lens(*SIZE, 0.9 * SIZE[0]))
    backdrop = Renderer(Town(5).faces_near, Lens(*SIZE, 0.9 * SIZE[0])).photo(walk(9)[8])
    for file, pose in zip(sorted((tmp_path / "images").iterdir()), poses, strict=True):
        near = (renderer.depth(pose) < 24) & (np.abs(np.arange(SIZE[0]) - SIZE[0] / 2) < 130)
        Image.fromarray(np.where(near[..., None], renderer.photo(pose), backdrop)).save(file, quality=92)
    assert "turntable" in run(tmp_path).warnings[0]
    score = evaluate(tmp_path / "out", tmp_path).figures()
    assert score["registered"] == 8
    assert score["nrmse"] < 0.005


def test_two_scenes_give_two_models_the_larger_first(scene, tmp_path):
    write_scene(tmp_path / "other", walk(30)[25:], size=SIZE, seed=3)
    shutil.copytree(tmp_path / "other/images", scene / "images/0 elsewhere")
    summary = run(scene)
    assert [model["photos"] for model in summary.models] == [8, 5]
    assert {name.split("/")[0] for name in centres(scene / "out/sparse/1")} == {"0 elsewhere"}
    assert "2 models" in summary.warnings[0]


def test_a_stray_photo_is_left_out_and_one_tied_by_a_sliver_never_flies_off(tmp_path):
    poses = [*orbit(6), turned(orbit(6)[5], (0, 47, 0), (0.5, 0, 0))]
    write_scene(tmp_path, poses, size=SIZE)
    noise = np.random.default_rng(0).integers(0, 256, (90, 120), np.uint8)
    Image.fromarray(noise).resize(SIZE).save(tmp_path / "images/stray.jpg")
    summary, score = run(tmp_path), evaluate(tmp_path / "out", tmp_path).figures()
    assert "matches" in summary.photos["stray.jpg"]["left_out"]
    assert score["registered"] >= 6
    assert score["position_max"] < 0.1


def test_a_photo_that_is_only_weakly_linked_is_searched_again(tmp_path):
    write_scene(tmp_path, [*orbit(5), look_at([-17, -15, 4], [0, 0, 6])], size=(960, 720))
    close_up = tmp_path / "images/0005.jpg"
    Image.open(close_up).resize((240, 180)).resize((960, 720)).save(close_up)
    few = {"features.max_size": 200, "features.count": 150}
    without = run(tmp_path, options=few | {"more_features.below_matches": 0}).photos["0005.jpg"]
    summary = run(tmp_path, options=few)
    assert summary.stages["more_features"]["photos"] > 0
    assert summary.photos["0005.jpg"]["points"] > 1.5 * without.get("points", 0)


def test_an_easy_set_is_not_searched_again_and_stands_upright(scene):
    summary = run(scene)
    assert (summary.stages["more_features"]["photos"], summary.warnings) == (0, [])
    assert (summary.models[0]["verdict"], summary.models[0]["problems"]) == ("sound", [])
    assert summary.models[0]["frame"] == {"unit": "arbitrary", "axes": "upright"}
    for image in pycolmap.Reconstruction(scene / "out/sparse/0").images.values():
        truth = orbit(8)[image.image_id - 1].rotation[:, 2]
        assert image.cam_from_world().rotation.matrix()[:, 2] @ truth > np.cos(np.radians(0.5))


def test_a_model_that_contradicts_strong_pairs_is_repaired_or_fails_a_strict_run(scene, monkeypatch, capsys):
    import sfmpipe_stages.locations as stage

    def with_a_jump_in_scale(*arguments, solve=stage.solve_locations, **named):
        result = solve(*arguments, **named)
        positions = result.positions.copy()
        positions[5:8] = positions[4] + 2 * (positions[5:8] - positions[4])
        return replace(result, positions=positions)

    monkeypatch.setattr(stage, "solve_locations", with_a_jump_in_scale)
    mended = run(scene, options={"bundle.adjust": False})
    assert mended.models[0]["verdict"] == "sound"
    assert [each["what"] for each in mended.repairs if each["kept"]] == ["grow"]

    summary = run(scene, options={"bundle.adjust": False, "second_pass.max_tries": 0})
    assert summary.models[0]["verdict"] == "doubtful"
    assert any("bent or folded" in warning for warning in summary.warnings)

    command = ["run", f"{scene}/images", f"{scene}/out", "--intrinsics", f"{scene}/K.txt"]
    command += ["--set", "bundle.adjust=false", "--set", "second_pass.max_tries=0"]
    assert main(command) == 0
    assert main([*command, "--strict"]) == 3
    assert capsys.readouterr().out.splitlines()[-1].strip() == summary.models[0]["problems"][-1]
    assert (scene / "out/sparse/0/images.bin").exists()


def test_a_walk_with_gps_is_in_metres_and_near_its_fixes(shared, tmp_path):
    photos = shared / "data/lund/images"
    (model,) = sfmpipe.reconstruct(photos, tmp_path).models
    assert (model["photos"], model["frame"]["unit"]) == (29, "metres")
    origin, misses = model["frame"]["origin"], []
    for name, centre in centres(tmp_path / "sparse/0").items():
        gps = Image.open(photos / name).getexif().get_ifd(0x8825)
        latitude, longitude = (np.array(gps[tag], float) @ [1, 1 / 60, 1 / 3600] for tag in (2, 4))
        metres = np.array([longitude - origin["longitude"], latitude - origin["latitude"]]) * [
            62_880,
            111_337,
        ]  # at 55.7° north
        misses.append(np.linalg.norm(centre[:2] - metres))
    assert np.median(misses) < 5
