"""What a run computes, keeps and says."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.cli import main
from sfmpipe.solvers.locations.solve import RELAXATIONS
from sfmpipe_datasets.rendered import write_scene


def computed(summary):
    return [name for name, stage in summary.stages.items() if not stage["cached"]]


def model_bytes(out):
    return {path.name: path.read_bytes() for path in [*out.glob("sparse/*/*"), out / "points.ply"]}


@pytest.fixture(scope="module")
def clean(town, tmp_path_factory):
    return sfmpipe.reconstruct(town / "images", tmp_path_factory.mktemp("clean"), intrinsics=town / "K.txt")


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean.folder, tmp_path / "out")


def test_the_model_is_right_and_the_summary_tells_of_it(clean, town):
    score, stored = (
        evaluate(clean.folder, town).figures(),
        json.loads((clean.folder / "summary.json").read_text()),
    )
    assert score["registered"] == 8
    assert score["position_mean"] < 0.005
    assert stored["format"] == 1
    assert stored["models"][0]["points"] == score["points"]
    assert stored["models"][0]["reprojection_px"] == pytest.approx(score["reprojection_px"], abs=1e-3)
    assert [photo["model"] for photo in stored["photos"].values()] == [0] * 8
    assert stored["stages"]["locations"]["certificates"][0]["spectral_gap"] > 0.9


def test_the_same_call_computes_nothing_and_restores_a_deleted_model(clean, town, out):
    shutil.rmtree(out / "sparse")
    assert computed(sfmpipe.reconstruct(town / "images", out, intrinsics=town / "K.txt")) == []
    assert model_bytes(out) == model_bytes(clean.folder)


def test_a_late_option_reruns_only_the_late_stages(town, out):
    summary = sfmpipe.reconstruct(
        town / "images", out, intrinsics=town / "K.txt", options={"bundle.max_error": 1.5}
    )
    assert computed(summary)[0] == "bundle"


def test_until_stops_early_and_the_next_run_goes_on_with_any_workers(clean, town, tmp_path):
    sfmpipe.reconstruct(town / "images", tmp_path, intrinsics=town / "K.txt", until="matches", workers=1)
    assert not (tmp_path / "sparse").exists()
    summary = sfmpipe.reconstruct(town / "images", tmp_path, intrinsics=town / "K.txt", workers=3)
    assert not {"features", "matches"} & set(computed(summary))
    assert model_bytes(tmp_path) == model_bytes(clean.folder)


def test_an_added_photo_is_matched_alone_and_gives_a_fresh_runs_result(clean, town, photos, tmp_path):
    out, aside = tmp_path / "out", (photos / "0003.jpg").rename(tmp_path / "aside.jpg")
    sfmpipe.reconstruct(photos, out, intrinsics=town / "K.txt")
    shelf = out / "cache/sfmpipe/match_descriptors"
    before = {(file.name, file.stat().st_ino) for file in shelf.iterdir()}
    aside.rename(photos / "0003.jpg")
    again = sfmpipe.reconstruct(photos, out, intrinsics=town / "K.txt").stages["second_look"].get("tried", 0)
    assert 7 <= len({(file.name, file.stat().st_ino) for file in shelf.iterdir()} - before) <= 7 + again < 28
    assert model_bytes(out) == model_bytes(clean.folder)


def test_reading_every_artifact_again_as_a_large_run_does_changes_nothing(clean, town, tmp_path, monkeypatch):
    monkeypatch.setattr("sfmpipe.runner.run._LARGE", 0)
    summary = sfmpipe.reconstruct(town / "images", tmp_path, intrinsics=town / "K.txt")
    assert computed(summary) == computed(clean)
    assert model_bytes(tmp_path) == model_bytes(clean.folder)


def test_a_damaged_cache_is_recomputed_with_a_warning(clean, town, out):
    for file in list(out.glob("cache/sfmpipe/*/*"))[::2] + list(out.glob("cache/sfmpipe/outputs/*")):
        file.write_bytes(file.read_bytes()[:-3])
    summary = sfmpipe.reconstruct(town / "images", out, intrinsics=town / "K.txt")
    assert any("damage in the cache" in warning for warning in summary.warnings)
    assert model_bytes(out) == model_bytes(clean.folder)


def test_unusable_files_are_named_with_their_cause_and_the_rest_reconstructs(photos, tmp_path, capsys):
    whole = (photos / "0000.jpg").read_bytes()
    for name, content in {
        "empty.jpg": b"",
        "cut.jpg": whole[:9000],
        "text.jpg": b"hello",
        "twin.jpg": whole,
    }.items():
        (photos / name).write_bytes(content)
    Image.new("RGB", (480, 360), "white").save(photos / "wall.jpg")
    assert main(["run", str(photos), str(tmp_path / "out")]) == 0
    said = capsys.readouterr().out
    causes = {
        "empty": "the file is empty",
        "cut": "the file is damaged or cut short",
        "text": "the file is not an image",
    }
    for name, cause in (causes | {"twin": "it is a copy of 0000.jpg", "wall": "it shows no texture"}).items():
        assert f"{name}.jpg was left out: {cause}" in said
    assert "8 of 13 photos" in said


def test_a_failed_run_explains_itself_and_spares_the_earlier_model(clean, town, out, tmp_path, capsys):
    (tmp_path / "noise").mkdir()
    for seed in range(3):
        noise = np.random.default_rng(seed).integers(0, 256, (60, 80), np.uint8)
        Image.fromarray(noise).resize((480, 360)).save(tmp_path / "noise" / f"{seed}.png")
    assert main(["run", str(tmp_path / "noise"), str(out)]) == 1
    assert "No two photos overlap" in capsys.readouterr().err
    failed = json.loads((out / "failed/summary.json").read_text())
    assert ["matches" in photo["left_out"] for photo in failed["photos"].values()] == [True] * 3
    assert model_bytes(out) == model_bytes(clean.folder)
    sfmpipe.reconstruct(town / "images", out, intrinsics=town / "K.txt")
    assert not (out / "failed").exists()


@pytest.mark.parametrize(
    ("folder", "flags", "message"),
    [
        ("missing", [], "missing does not exist"),
        ("empty", [], "empty holds no photos"),
        ("photos", ["--until", "mathces"], "Did you mean matches?"),
        ("photos", ["--set", "bundle.remesure=false"], "Did you mean bundle.remeasure?"),
        ("photos", ["--intrinsics", "absent.txt"], "absent.txt does not exist"),
    ],
)
def test_a_wrong_call_exits_2_with_the_cause(photos, tmp_path, capsys, folder, flags, message):
    (tmp_path / "empty").mkdir()
    assert main(["run", str(tmp_path / folder), str(tmp_path / "out"), *flags]) == 2
    assert message in capsys.readouterr().err


def test_swapped_folders_are_recognised_and_leave_the_photos_alone(clean, photos, capsys):
    before = sorted(photos.rglob("*"))
    assert main(["run", str(clean.folder), str(photos)]) == 2
    assert "PHOTOS comes before OUT" in capsys.readouterr().err
    assert sorted(photos.rglob("*")) == before


def test_a_misspelt_flag_shows_the_commands_own_flags(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "photos", "out", "--qualty", "high"])
    assert "--quality" in capsys.readouterr().err


def test_a_list_of_photos_is_a_wrong_call(tmp_path):
    with pytest.raises(sfmpipe.InputError, match="photos must be one path, not list"):
        sfmpipe.reconstruct(["a.jpg", "b.jpg"], tmp_path)


def test_a_later_command_on_a_failed_run_points_to_its_report(photos, tmp_path, capsys):
    for photo in sorted(photos.iterdir())[1:]:
        photo.unlink()
    assert main(["run", str(photos), str(tmp_path / "out")]) == 1
    capsys.readouterr()
    assert main(["dense", str(tmp_path / "out")]) == 2
    assert "failed/report.html says why" in capsys.readouterr().err


def test_a_terminal_gets_bars_and_a_log_gets_plain_lines(town, tmp_path):
    command = [sys.executable, "-m", "sfmpipe", "run", town / "images", tmp_path, "--until"]
    log = subprocess.run([*command, "photos"], capture_output=True, check=True).stderr
    assert log.startswith(b"photos ")
    assert b"\x1b" not in log
    ours, theirs = pytest.importorskip("pty").openpty()
    terminal = os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen([*command, "features"], stderr=theirs, env=terminal):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how a terminal reports its end
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert "━" in shown.decode()


def test_an_unknown_distorted_lens_is_calibrated(tmp_path):
    write_scene(tmp_path / "scene", 8, size=(480, 360), focal=380, k1=-0.12)
    (camera,) = sfmpipe.reconstruct(tmp_path / "scene/images", tmp_path / "out").models[0]["cameras"]
    assert camera["focal_px"] == pytest.approx(380, rel=0.005)
    assert camera["params"][3] == pytest.approx(-0.12, abs=0.01)
    assert camera["focal_from"] == "photos"


@pytest.mark.parametrize("method", sfmpipe.solvers.locations.METHODS)
def test_every_location_solver_can_place_the_cameras(town, out, method):
    # SCS cannot resolve lines this exact. The solvers' contract test covers its optimum.
    refine = method == "cvxpy"
    options = {"locations.method": method, "locations.refine": refine, "bundle.adjust": False}
    options |= {"lines.tracks_per_photo": 0, "locations.patch_size": 8}
    summary = sfmpipe.reconstruct(town / "images", out, intrinsics=town / "K.txt", options=options)
    told = summary.stages["locations"]
    assert told["placed_by"] == [told["method"]] == [method.replace("auto", "low-rank")]
    assert len(told["certificates"]) == (method not in ("linear", "least-squares", "l-infinity"))
    score = evaluate(out, town).figures()
    assert score["registered"] == 8
    assert score["nrmse"] < 0.02


@pytest.mark.parametrize("stretch", [1.0, 1.05])
def test_a_spoilt_sdr_spoils_the_unrefined_model_and_loses_its_certificate(town, out, monkeypatch, stretch):
    def stretched(formation, solve=RELAXATIONS["auto"]):
        relaxation = solve(formation)
        return replace(relaxation, factor=relaxation.factor * np.array([[stretch], [1], [1]]))

    monkeypatch.setitem(RELAXATIONS, "auto", stretched)
    options = {"locations.refine": False, "bundle.adjust": False}
    summary = sfmpipe.reconstruct(town / "images", out, intrinsics=town / "K.txt", options=options)
    (certificate,) = summary.stages["locations"]["certificates"]
    assert (evaluate(out, town).figures()["nrmse"] > 0.01) == (stretch > 1)
    assert (certificate["duality_gap"] > 0.5) == (stretch > 1)
