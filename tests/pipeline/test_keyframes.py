"""A folder that holds every frame of a video."""

import pytest
from PIL import Image

import sfmpipe
from sfmpipe_datasets.rendered import orbit, write_scene


@pytest.mark.parametrize("known", [True, False])
def test_frames_are_solved_on_keyframes_and_all_get_a_pose(tmp_path, known):
    write_scene(tmp_path, orbit(50, step_degrees=0.6), size=(320, 240))
    stranger = tmp_path / "images/0021.jpg"
    Image.new("RGB", (320, 240)).save(stranger)
    arguments = {"intrinsics": tmp_path / "K.txt" if known else None, "options": {"pairs.keyframes_from": 20}}
    summary = sfmpipe.reconstruct(tmp_path / "images", tmp_path / "out", **arguments)
    assert summary.stages["pairs"]["keyframes"] < 15
    assert [name for name, photo in summary.photos.items() if "left_out" in photo] == [stranger.name]
    score = sfmpipe.load(tmp_path / "out").evaluate(tmp_path)
    assert (score["registered"], summary.models[0]["verdict"]) == (49, "sound")
    assert score["nrmse"] < 0.01


def test_photos_a_step_apart_are_all_solved_on(town, tmp_path):
    summary = sfmpipe.reconstruct(
        town / "images", tmp_path, options={"pairs.keyframes_from": 2}, until="pairs"
    )
    assert "keyframes" not in summary.stages["pairs"]


def test_every_frame_is_solved_on_where_control_points_are_marked(tmp_path):
    write_scene(tmp_path, orbit(20, step_degrees=0.6), size=(160, 120))
    rows = [f"{x} {y} 0 80 60 {name}.jpg" for x, y in ((0, 0), (1, 0), (0, 1)) for name in ("0003", "0011")]
    (tmp_path / "gcp_list.txt").write_text("\n".join(["local", *rows]))
    arguments = {"options": {"pairs.keyframes_from": 20}, "until": "pairs"}
    thinned = sfmpipe.reconstruct(tmp_path / "images", tmp_path / "out", **arguments)
    whole = sfmpipe.reconstruct(
        tmp_path / "images", tmp_path / "out", gcp=tmp_path / "gcp_list.txt", **arguments
    )
    assert "keyframes" in thinned.stages["pairs"]
    assert "keyframes" not in whole.stages["pairs"]
