"""Videos become sharp, well-spaced frames, saved beside the model."""

import io
import json
import shutil

import av
import cv2
import numpy as np
import pycolmap
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.api.pipeline import run_pipeline
from sfmpipe.cli import main
from sfmpipe.io.photos.keyframes import choose_keyframes
from sfmpipe.io.photos.video import read_video
from sfmpipe.runner.output_folder import OutputFolder


def write_video(path, pictures, rate=10, rotation=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", rate, options={"crf": "14", "preset": "ultrafast"})
        stream.height, stream.width = pictures[0].shape[:2]
        stream.set_display_rotation(rotation)
        for picture in pictures:
            container.mux(stream.encode(av.VideoFrame.from_image(Image.fromarray(picture))))
        container.mux(stream.encode())
    return path


@pytest.fixture(scope="module")
def pictures(town):
    return [np.asarray(Image.open(path)) for path in sorted(town.glob("images/*"))]


def saved_frames(out):
    return sorted(
        path.relative_to(out / "frames").as_posix() for path in out.glob("frames/**/*.*") if path.is_file()
    )


def test_a_hand_held_pan_gives_sharp_evenly_spaced_frames_and_none_for_a_pause(pictures):
    rng, panorama = np.random.default_rng(0), cv2.cvtColor(np.hstack(pictures[::3]), cv2.COLOR_RGB2GRAY)
    speeds = np.repeat([2, 0, 6], [90, 60, 60])  # px a frame
    lefts, blurred = np.cumsum(speeds) + 5, rng.random(len(speeds)) < 0.4

    def frame(k):
        x, y = rng.integers(-2, 3, 2) + np.array([lefts[k], 30])
        view = panorama[y : y + 300, x : x + 400]
        view = cv2.blur(view, (7, 3)) if blurred[k] else view
        return (view + rng.normal(0, 2, view.shape)).clip(0, 255).astype(np.uint8)

    chosen = np.array(list(choose_keyframes((k, frame(k)) for k in range(len(speeds)))))
    gaps = np.diff(lefts[chosen]) / 400
    assert not blurred[chosen].any()
    assert 0.02 < gaps.min() <= gaps.max() < 0.12
    assert np.ptp(lefts[chosen]) > 0.9 * np.ptp(lefts)
    assert np.count_nonzero(speeds[chosen] == 0) <= 1


def test_blurred_frames_are_kept_where_the_sharp_ones_lie_too_far_apart(pictures):
    panorama = cv2.cvtColor(np.hstack(pictures[::3]), cv2.COLOR_RGB2GRAY)
    lefts = np.cumsum(np.repeat([4, 45, 4], [20, 4, 20]))
    views = [panorama[30:330, left : left + 400] for left in lefts]
    views[20:24] = [cv2.blur(each, (15, 1)) for each in views[20:24]]
    assert np.diff(lefts[list(choose_keyframes(enumerate(views)))]).max() < 100


@pytest.mark.parametrize("masked", [False, True])
def test_frames_follow_what_moves_before_a_still_room_unless_it_is_masked(pictures, masked):
    room, subject = (cv2.cvtColor(pictures[k], cv2.COLOR_RGB2GRAY) for k in (0, 4))
    allowed = np.full(room.shape, 255, np.uint8)
    allowed[80:280, 130:350] = 0

    def frame(k):
        grey = room.copy()
        grey[110:250, 170:310] = subject[110:250, 2 * k : 2 * k + 140]
        return k, grey

    chosen = list(choose_keyframes(map(frame, range(100)), (lambda *_: allowed) if masked else None))
    assert len(chosen) == 1 if masked else len(chosen) > 8


def test_one_field_of_an_interlaced_frame_is_used(pictures, tmp_path):
    woven = pictures[0].copy()
    woven[1::2] = np.roll(pictures[0], 12, axis=1)[1::2]
    with av.open(tmp_path / "clip.mp4", "w") as container:
        options = {"crf": "10", "flags": "+ildct+ilme", "x264-params": "tff=1"}
        stream = container.add_stream("libx264", 10, options=options)
        stream.height, stream.width = woven.shape[:2]
        container.mux(stream.encode(av.VideoFrame.from_image(Image.fromarray(woven))))
        container.mux(stream.encode())
    saved = []
    read_video(
        tmp_path / "clip.mp4", lambda _, jpeg: saved.append(np.asarray(Image.open(io.BytesIO(jpeg)), float))
    )
    early, late = (np.abs(saved[0] - each)[1::2].mean() for each in (pictures[0], woven))
    assert early < 0.5 * late


def test_a_rotated_video_gives_upright_frames_one_camera_and_the_true_poses(pictures, town, tmp_path):
    sideways = [np.rot90(picture) for picture in pictures]
    video, out = write_video(tmp_path / "a clip.MOV", sideways, rotation=-90), tmp_path / "out"
    summary = sfmpipe.reconstruct(video, out, intrinsics=town / "K.txt")
    names = [f"a clip.MOV/{k:06}.jpg" for k in range(8)]
    assert saved_frames(out) == names
    stored = json.loads((out / "summary.json").read_text())["photos"]
    assert [(stored[name]["source"], stored[name]["time"]) for name in names] == [
        ("a clip.MOV", k / 10) for k in range(8)
    ]
    assert np.abs(np.asarray(Image.open(out / "frames" / names[3]), float) - pictures[3]).mean() < 5
    assert len(summary.models[0]["cameras"]) == 1

    model = pycolmap.Reconstruction(out / "sparse/0")
    found = np.array([model.find_image_with_name(name).projection_center() for name in names])
    true = np.loadtxt(town / "reference.txt", usecols=(10, 11, 12))
    ratios = np.linalg.norm(found[1:] - found[0], axis=1) / np.linalg.norm(true[1:] - true[0], axis=1)
    assert np.ptp(ratios) < 0.01 * ratios.mean()


def test_frames_are_cached_mended_and_removed_and_other_files_are_spared(pictures, tmp_path):
    def run():
        return sfmpipe.reconstruct(tmp_path, tmp_path, until="photos")

    first, _ = write_video(tmp_path / "a.mp4", pictures[:3]), write_video(tmp_path / "b/b.mp4", pictures[3:5])
    summary = run()
    assert (summary.stages["photos"]["photos"], summary.stages["photos"]["cameras"]) == (5, 2)
    assert run().stages["photos"]["cached"]

    before = (tmp_path / "frames/b/b.mp4/000001.jpg").read_bytes()
    for path in [*tmp_path.glob("cache/sfmpipe/frames/*"), tmp_path / "frames/b/b.mp4/000001.jpg"]:
        path.write_bytes(b"damaged")
    (tmp_path / "frames/a.mp4/notes.txt").write_text("mine")
    first.unlink()
    assert "damage in the cache" in run().warnings[0]
    assert saved_frames(tmp_path) == ["a.mp4/notes.txt", "b/b.mp4/000000.jpg", "b/b.mp4/000001.jpg"]
    assert (tmp_path / "frames/b/b.mp4/000001.jpg").read_bytes() == before
    with pytest.raises(sfmpipe.InputError, match="holds frames that a run"):
        sfmpipe.reconstruct(tmp_path / "frames", tmp_path)


def test_a_frame_never_replaces_a_file_of_the_users(pictures, tmp_path):
    theirs = tmp_path / "out/frames/a.mp4/000000.jpg"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("mine")
    with pytest.raises(sfmpipe.InputError, match="was not written by sfmpipe"):
        sfmpipe.reconstruct(write_video(tmp_path / "a.mp4", pictures[:2]), tmp_path / "out", until="photos")
    assert theirs.read_text() == "mine"


def test_live_photo_clips_and_earlier_outputs_are_ignored_and_a_broken_video_is_named(pictures, photos):
    clip = write_video(photos / "0000.MOV", pictures[:2])
    sfmpipe.reconstruct(clip, photos / "earlier", until="photos")
    shutil.copy(clip, photos / "walk.mov")
    (photos / "cut.mp4").write_bytes(clip.read_bytes()[:5000])
    summary = sfmpipe.reconstruct(photos, photos / "out", until="photos")
    assert summary.stages["photos"]["photos"] == 8 + 2
    assert list(summary.photos) == ["cut.mp4", "walk.mov/000000.jpg", "walk.mov/000001.jpg"]
    assert summary.photos["cut.mp4"]["left_out"].startswith("the video cannot be read")


def test_a_video_from_a_tripod_says_that_the_camera_must_move(pictures, tmp_path):
    with pytest.raises(sfmpipe.ReconstructionError, match="only as its camera moves"):
        sfmpipe.reconstruct(write_video(tmp_path / "a.mp4", pictures[:1] * 12), tmp_path / "out")


def test_subtitles_give_each_frame_the_fix_of_its_time(pictures, tmp_path):
    video, fixes = write_video(tmp_path / "a.mp4", pictures[:3]), []
    cues = (f"{k + 1}\n00:00:00,{k}00 --> 00:00:01,000\nGPS (8.5, 47.{k}, 12), H 3{k}.0m\n" for k in (0, 2))
    video.with_suffix(".srt").write_text("\n".join(cues))

    def visit(run):
        fixes.extend(each.exif.gps for each in run.artifact("photos").headers)

    run_pipeline(video, OutputFolder(tmp_path / "out"), {}, until="photos", visit=visit)
    assert np.allclose(fixes, [(47, 8.5, 30), (47.1, 8.5, 31), (47.2, 8.5, 32)])


def test_a_time_range_and_a_number_of_frames_give_the_sharpest_of_equal_stretches(pictures, tmp_path):
    frames = [each if k == 2 else cv2.blur(each, (5, 5)) for each in pictures for k in range(5)]
    video = write_video(tmp_path / "clip.mp4", frames)
    flags = ["--start", "0:01", "--end", "2.9", "--frames", "4", "--until", "photos"]
    assert main(["run", str(video), str(tmp_path / "out"), *flags]) == 0
    assert saved_frames(tmp_path / "out") == [f"clip.mp4/{k:06}.jpg" for k in (12, 17, 22, 27)]

    times = [each["time"] for each in sfmpipe.reconstruct(video, tmp_path / "out", start=2).photos.values()]
    assert len(times) > 2 and min(times) >= 2
    with pytest.raises(sfmpipe.InputError, match="later than"):
        sfmpipe.reconstruct(video, tmp_path / "out", start=2, end=1)
    for frames in (None, 5):
        with pytest.raises(sfmpipe.ReconstructionError, match="ends before"):
            sfmpipe.reconstruct(video, tmp_path / "out", start=60, frames=frames)
