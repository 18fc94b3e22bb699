"""Kills, full disks and damaged caches cost time, and never a result."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.runner import cache
from sfmpipe_datasets.rendered import write_scene

# Runs the command, and signals itself just before its n-th operation on the output folder.
DOOMED = """
import itertools, os, sys
from signal import SIGINT, default_int_handler, signal as handle
from sfmpipe.cli import main

handle(SIGINT, default_int_handler)  # as on a terminal; a background job inherits it ignored
moment, signal, *command = sys.argv[1:]
clock = itertools.count()

def tick(event, arguments):
    if event.startswith(("open", "os.", "shutil.")) and command[2] in str(arguments):
        if next(clock) == int(moment):
            os.kill(os.getpid(), int(signal))

sys.addaudithook(tick)
main(command)
print(next(clock))
"""

RNG = np.random.default_rng(0)
# Shares of the run. Half are near its end, where the model is being replaced.
MOMENTS = np.concatenate([RNG.uniform(0, 0.85, 10), RNG.uniform(0.85, 1, 10)]).round(3).tolist()
SIGNALS = ["SIGKILL", "SIGTERM", "SIGKILL", "SIGINT"] * 5


def model(out):
    return {path.name: path.read_bytes() for path in out.glob("sparse/0/*")}


def results(out):
    return model(out), (out / "points.ply").read_bytes(), sorted(path.name for path in out.iterdir())


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """`earlier` holds another model of the photos and no cache; `clean` is it after an undisturbed run."""
    folder = tmp_path_factory.mktemp("survival")
    write_scene(folder, 4, size=(320, 240))
    earlier, clean = folder / "earlier", folder / "clean"
    sfmpipe.reconstruct(folder / "images", earlier, intrinsics=folder / "K.txt", quality="fast")
    shutil.rmtree(earlier / "cache")
    shutil.copytree(earlier, clean)

    def command(out):
        return ["run", str(folder / "images"), str(out), "--intrinsics", str(folder / "K.txt")]

    def doomed(out, moment, sent):
        arguments = [sys.executable, "-c", DOOMED, str(moment), str(int(sent)), *command(out)]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=120)

    operations = int(doomed(clean, -1, 0).stdout.split()[-1])
    assert model(earlier) != model(clean)
    return SimpleNamespace(
        earlier=earlier, clean=clean, command=command, doomed=doomed, operations=operations
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("moment", "name"), list(zip(MOMENTS, SIGNALS, strict=True)))
def test_a_killed_run_leaves_a_whole_model_and_resumes_to_the_clean_result(scene, tmp_path, moment, name):
    out, sent = shutil.copytree(scene.earlier, tmp_path / "out"), signal.Signals[name]
    ended = scene.doomed(out, int(moment * scene.operations), sent)
    assert ended.returncode == (130 if sent == signal.SIGINT else -sent)
    assert "Traceback" not in ended.stderr
    assert "stack trace" not in ended.stderr
    assert model(out) in (model(scene.earlier), model(scene.clean))
    assert main(scene.command(out)) == 0
    assert results(out) == results(scene.clean)


@pytest.mark.parametrize("files_that_fit", [0, 7, 30])
def test_a_disk_that_fills_under_the_cache_is_named_and_the_next_run_resumes(
    scene, tmp_path, monkeypatch, capsys, files_that_fit
):
    out, room, write = (
        shutil.copytree(scene.earlier, tmp_path / "out"),
        iter(range(files_that_fit)),
        cache.write_file,
    )

    def write_if_there_is_room(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(cache, "write_file", write_if_there_is_room)
        assert main(scene.command(out)) == 1
    assert f"{out}: No space left on device. Earlier results are unharmed" in capsys.readouterr().err
    assert model(out) == model(scene.earlier)
    assert main(scene.command(out)) == 0
    assert results(out) == results(scene.clean)


def empty(path):
    path.write_bytes(b"")


def flip_a_bit(path):
    content = bytearray(path.read_bytes() or b"\0")
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def put_a_folder(path):
    path.unlink()
    (path / "inner").mkdir(parents=True)


def put_a_file_for_its_folder(path):
    if path.parent.name != "sfmpipe" and path.parent.is_dir():
        shutil.rmtree(path.parent)
        path.parent.write_text("a file")


@pytest.mark.parametrize("damage", [empty, flip_a_bit, put_a_folder, put_a_file_for_its_folder])
def test_any_damage_to_the_cache_is_mended_with_one_warning(scene, tmp_path, capsys, damage):
    out = shutil.copytree(scene.clean, tmp_path / "out")
    for path in [path for path in (out / "cache").rglob("*") if path.is_file()]:
        damage(path)
    (out / "cache/sfmpipe/scratch").write_text("a file")
    for warned in (True, False):
        assert main(scene.command(out)) == 0
        assert ("damage in the cache" in capsys.readouterr().out) == warned
        assert results(out) == results(scene.clean)


def test_an_output_path_that_is_a_file_is_refused_and_kept(scene, tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert main(scene.command(tmp_path / "out")) == 2
    assert "out is a file" in capsys.readouterr().err
    assert (tmp_path / "out").read_text() == "mine"
