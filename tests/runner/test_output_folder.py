import errno
import json
import os

import pytest

from sfmpipe import InputError
from sfmpipe.io import atomic
from sfmpipe.runner.output_folder import OutputFolder

NAMES = ("cameras.bin", "images.bin", "points3D.bin")


def publish(path, content, models=1):
    folder = OutputFolder(path)
    files = {f"sparse/{k}/{name}": content for k in range(models) for name in NAMES} | {"points.ply": content}
    with folder.claimed():
        folder.publish(
            files, json.dumps({"models": [{"path": f"sparse/{k}"} for k in range(models)]}).encode()
        )


def results(path):
    files = (
        file for file in path.rglob("*") if file.is_file() and "cache" not in file.relative_to(path).parts
    )
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}


@pytest.mark.parametrize("can_exchange", [True, False])
def test_only_what_we_wrote_is_replaced_or_deleted(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(atomic, "exchange", lambda *_: False)
    publish(tmp_path, b"old", models=3)
    theirs = ["notes.txt", "sparse/0/splats.ply", "sparse/1/notes.txt", "sparse/7/images.bin"]
    theirs.append("sparse/0/backup/images.bin")
    for name in theirs:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"theirs")
    publish(tmp_path, b"new")
    found = results(tmp_path)
    del found["summary.json"]
    ours = ["points.ply", *(f"sparse/0/{name}" for name in NAMES)]
    assert found == dict.fromkeys(theirs, b"theirs") | dict.fromkeys(ours, b"new")
    assert not (tmp_path / "sparse/2").exists()


@pytest.mark.parametrize("name", ["sparse/0/images.bin", "points.ply", "summary.json", "report.html"])
def test_another_tools_results_are_not_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(b"theirs")
    with pytest.raises(InputError, match="was not written by sfmpipe"):
        publish(tmp_path, b"new")
    assert results(tmp_path) == {name: b"theirs"}


def test_anothers_report_beside_our_results_is_neither_replaced_nor_deleted(tmp_path):
    publish(tmp_path, b"old")
    folder = OutputFolder(tmp_path)
    folder.failed.mkdir()
    (folder.failed / "report.html").write_bytes(b"theirs")
    with folder.claimed():
        assert folder.record_failure(b"{}", b"ours") == folder.failed / "summary.json"
    publish(tmp_path, b"new")
    assert results(folder.failed) == {"report.html": b"theirs"}
    (tmp_path / "report.html").write_bytes(b"theirs")
    with pytest.raises(InputError, match=r"report\.html was not written by sfmpipe"):
        publish(tmp_path, b"newer")


@pytest.mark.parametrize("files_that_fit", range(5))
def test_a_full_disk_leaves_the_earlier_results_whole(tmp_path, monkeypatch, files_that_fit):
    publish(tmp_path, b"old")
    before, room = results(tmp_path), iter(range(files_that_fit))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OSError, match="No space"):
        publish(tmp_path, b"new")
    assert results(tmp_path) == before


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    with OutputFolder(tmp_path).claimed(), pytest.raises(InputError, match="Another run"):
        publish(tmp_path, b"new")
