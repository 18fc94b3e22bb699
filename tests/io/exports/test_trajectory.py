import json

import numpy as np
import pytest

from sfmpipe.cli import main

HALF = np.sqrt(0.5)


def exported(folder, names, summary_photos=None):
    """Of a model without points. Photo n stands at (n, 2, 3) and looks along the world's x axis."""
    model = folder / "sparse/0"
    model.mkdir(parents=True)
    (model / "cameras.txt").write_text("1 SIMPLE_PINHOLE 640 480 500 320 240\n")
    (model / "points3D.txt").write_text("")
    lines = (f"{n + 1} {HALF} 0 {-HALF} 0 3 -2 {-n} 1 {name}\n\n" for n, name in enumerate(names))
    (model / "images.txt").write_text("".join(lines))
    if summary_photos:
        summary = {"input": str(folder / "gone"), "photos": summary_photos, "models": [{"path": "sparse/0"}]}
        (folder / "summary.json").write_text(json.dumps(summary))
    assert main(["export", str(folder), str(folder / "tum"), "--format", "tum"]) == 0
    return [line.split(" ") for line in (folder / "tum/trajectory.txt").read_text().splitlines()]


def test_a_line_has_the_index_the_centre_and_world_from_cam_in_name_order(tmp_path):
    rows = np.array(exported(tmp_path, ["p10.jpg", "p9.jpg"]), float)
    assert rows == pytest.approx(np.array([[0, 1, 2, 3, 0, HALF, 0, HALF], [1, 0, 2, 3, 0, HALF, 0, HALF]]))


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["rgb/1305031102.5.png", "rgb/1305031102.175304.png"], ["1305031102.175304", "1305031102.5"]),
        (["1403715273262142976.png"], ["1403715273.262142976"]),
        (["1418381798076682.png", "1418381799.png"], ["1418381798.076682", "1418381799"]),
        (["0000000007.png", "0000000009.png"], ["0", "1"]),
        (["20240101120000.jpg"], ["0"]),
        (["1305031102.5.png", "extra.png"], ["0", "1"]),
    ],
)
def test_names_that_are_all_timestamps_give_the_times_to_the_last_digit(tmp_path, names, times):
    assert [row[0] for row in exported(tmp_path, names)] == times


def test_the_index_counts_the_photos_that_were_left_out(tmp_path):
    photos = {"a.jpg": {"model": 0}, "b.jpg": {"left_out": "it is blank"}, "c.jpg": {"model": 0}}
    assert [row[0] for row in exported(tmp_path, ["a.jpg", "c.jpg"], photos)] == ["0", "2"]


def test_frames_have_their_times_and_a_second_video_is_warned_of(tmp_path, caplog):
    times = {"a.mp4/000000.jpg": 0.0, "a.mp4/000012.jpg": 0.4004, "b.mp4/000003.jpg": 0.1}
    photos = {name: {"source": name[:5], "time": time} for name, time in times.items()}
    assert [float(row[0]) for row in exported(tmp_path, list(times), photos)] == list(times.values())
    assert "the times start again at b.mp4/000003.jpg" in caplog.text
