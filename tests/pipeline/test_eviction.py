"""The cache forgets what runs no longer use, and `sfmpipe clean` empties it. Neither costs a result."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.io import records
from sfmpipe.runner.context import Notes
from sfmpipe.runner.output_folder import OutputFolder

RELEASED = Path(__file__).parents[1] / "releases/format-1"


@pytest.fixture
def out(tmp_path):
    """The first release's output, with a user's files in and around the cache."""
    out = Path(shutil.copytree(RELEASED / "out", tmp_path / "out"))
    for name in ("notes.txt", "cache/other/" + "0" * 32, "cache/sfmpipe/photo_features/mine.jpg"):
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text("mine")
    (out / "cache/sfmpipe/linked").symlink_to(out / "cache/other")
    return out


def run(out, count=500, **arguments):
    options = {"features.count": count}
    scene = RELEASED / "scene"
    return sfmpipe.reconstruct(
        scene / "images", out, intrinsics=scene / "K.txt", options=options, **arguments
    )


def shelf(out, name):
    return {path.name for path in out.glob(f"cache/sfmpipe/{name}/*") if path.suffix != ".jpg"}


def all_but_entries(out):
    ours = out / "cache/sfmpipe"
    return {
        path: path.read_bytes()
        for path in out.rglob("*")
        if path.is_file()
        and (ours not in path.parents or path.name in ("mine.jpg", "published", "published_frames"))
    }


def test_what_three_runs_did_not_use_is_dropped_and_what_cached_runs_stand_on_stays(out):
    released = {name: shelf(out, name) for name in ("photo_features", "match_descriptors", "tracks")}
    run(out)
    own = {name: shelf(out, name) - released[name] for name in released}
    for _ in range(3):
        assert all(released[name] < shelf(out, name) for name in released)
        assert all(stage["cached"] for stage in run(out).stages.values())
    assert {name: shelf(out, name) for name in released} == own
    assert (out / "cache/sfmpipe/photo_features/mine.jpg").exists()
    assert (out / "cache/other" / ("0" * 32)).exists()


def test_runs_that_stop_early_spare_what_the_last_finished_one_used(out):
    features, matches = shelf(out, "photo_features"), shelf(out, "match_descriptors")
    for count in range(100, 105):
        run(out, count, until="features")
    assert len(shelf(out, "photo_features")) == len(features) + 3 * 4
    assert shelf(out, "match_descriptors") == matches


def test_features_stay_while_runs_find_their_stage_done_under_notes_as_the_first_release_wrote_them(out):
    released = shelf(out, "photo_features")
    run(out)
    own = shelf(out, "photo_features") - released
    for path in out.glob("cache/sfmpipe/features/*.notes"):
        path.write_bytes(records.encode(replace(records.decode(path.read_bytes(), Notes), entries=[])))
    for _ in range(4):
        assert run(out).stages["features"]["cached"]
    assert shelf(out, "photo_features") == own != set()


def test_clean_shows_and_frees_the_cache_and_nothing_else(out, capsys):
    (out / "cache/sfmpipe/scratch").mkdir()
    (out / "cache/sfmpipe/scratch/left").write_bytes(bytes(3 << 20))
    before, features = all_but_entries(out), shelf(out, "photo_features")
    assert main(["clean", str(out), "--dry-run"]) == 0
    assert capsys.readouterr().out.split()[:3] == ["3.0", "MiB", "scratch"]
    assert shelf(out, "photo_features") == features

    assert main(["clean", str(out)]) == 0
    assert "photo_features" in capsys.readouterr().out
    assert all_but_entries(out) == before
    left = {path.name for path in (out / "cache/sfmpipe").rglob("*") if path.is_file()}
    assert left - {"lock"} == {"mine.jpg", "published", "published_frames"}
    assert main(["clean", str(out)]) == 0
    assert "is empty" in capsys.readouterr().out
    assert len(sfmpipe.load(out).names) == 4


def test_clean_refuses_a_folder_in_use_and_one_that_is_no_output(out, tmp_path, capsys):
    with OutputFolder(out).locked():
        assert main(["clean", str(out)]) == 2
    assert "Another run" in capsys.readouterr().err
    assert shelf(out, "photo_features")
    for other, fault in ((tmp_path, "holds no cache"), (tmp_path / "absent", "does not exist")):
        assert main(["clean", str(other)]) == 2
        assert fault in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
