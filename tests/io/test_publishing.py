"""The one way in which results are written, cut short at every step."""

import errno
import os
import shutil
from itertools import count
from pathlib import Path

import pytest

from sfmpipe import InputError, SfmpipeError
from sfmpipe.io import atomic
from sfmpipe.io.publishing.holding import holding, publishing, publishing_file

MODEL = ["model/a", "model/b"]
OLD = dict.fromkeys([*MODEL, "stale/deep/c", "summary"], b"old") | {"model/notes/mine": b"theirs"}
NEW = dict.fromkeys([*MODEL, "fresh/d", "summary"], b"new") | {"model/notes/mine": b"theirs"}


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def filled(folder):
    for name, content in OLD.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def renew(folder):
    with publishing(folder) as staging:
        staging.keep_whole("model")
        staging.remove("stale/deep/c")
        staging.write({name: content for name, content in NEW.items() if content == b"new"})


class Killed(BaseException):
    pass


def cut_short(folder, monkeypatch, step, *, killed, can_exchange):
    """Fail one change to the disk, as for an open file; or all from there on, as for a dead process."""
    clock = count()

    def failing(operation):
        def attempt(*arguments, **named):
            if (now := next(clock)) == step or (killed and now > step):
                raise Killed if killed else OSError(errno.EACCES, "Refused")
            return operation(*arguments, **named)

        return attempt

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir", "fsync"):
            patch.setattr(os, name, failing(getattr(os, name)))
        patch.setattr(atomic, "exchange", failing(atomic.exchange) if can_exchange else lambda *_: False)
        try:
            renew(folder)
        except (Killed, SfmpipeError) as error:
            return error, True
    return None, next(clock) > step


@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.parametrize("killed", [True, False])
def test_a_swap_that_is_cut_short_mixes_nothing_and_ends_as_the_old_or_the_new(
    tmp_path, monkeypatch, killed, can_exchange
):
    ends = []
    for step in count():
        folder = filled(tmp_path / str(step))
        error, reached = cut_short(folder, monkeypatch, step, killed=killed, can_exchange=can_exchange)
        visible = {name: each for name, each in contents(folder).items() if ".sfmpipe-" not in name}
        assert visible.items() <= OLD.items() or visible.items() <= NEW.items()
        assert "summary" not in visible or visible in (OLD, NEW)
        assert visible["model/notes/mine"] == b"theirs"
        if can_exchange and atomic.exchange(folder / "model", folder / "model"):
            assert visible.keys() >= set(MODEL)
        if "unharmed" in str(error):
            assert visible == OLD
        with holding(folder):
            pass
        assert contents(folder) in (OLD, NEW)
        assert all(any(each.iterdir()) for each in folder.rglob("*") if each.is_dir() and killed)
        ends.append(contents(folder) == NEW)
        if not reached:
            break
    assert not ends[0] and ends[-1]


def test_a_file_that_the_user_put_there_after_a_kill_is_kept(tmp_path, monkeypatch):
    for step in count():
        folder = filled(tmp_path / str(step))
        cut_short(folder, monkeypatch, step, killed=True, can_exchange=False)
        if not (folder / "summary").exists():
            break
    (folder / "summary").write_bytes(b"mine")
    with holding(folder):
        assert (folder / "summary").read_bytes() == b"mine"


def test_a_subfolder_on_another_disk_is_written_too(tmp_path, monkeypatch):
    folder, rename = filled(tmp_path / "out"), os.rename
    (folder / "model").symlink_to(shutil.move(folder / "model", tmp_path / "disk"))

    def within_a_disk(source, target):
        if len({tmp_path / "disk" in Path(each).resolve().parents for each in (source, target)}) > 1:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        rename(source, target)

    monkeypatch.setattr(os, "rename", within_a_disk)
    renew(folder)
    assert (folder / "model").is_symlink()
    assert contents(tmp_path / "disk") == {"a": b"new", "b": b"new", "notes/mine": b"theirs"}


@pytest.mark.parametrize("inside", ["model", "model/notes", "stale/deep"])
def test_the_working_folder_survives(tmp_path, monkeypatch, inside):
    monkeypatch.chdir(filled(tmp_path) / inside)
    renew(Path(os.path.relpath(tmp_path)))
    assert Path.cwd() == tmp_path / inside and contents(tmp_path) == NEW


@pytest.mark.parametrize("way", ["itself", "a link", "a link's link", "a linked folder"])
@pytest.mark.parametrize("change", ["place", "remove"])
def test_an_input_is_not_harmed_by_whatever_way_it_is_reached(tmp_path, way, change):
    folder = filled(tmp_path / "out")
    (tmp_path / "link").symlink_to("out/model/a")
    (tmp_path / "second").symlink_to("link")
    (tmp_path / "folder").symlink_to("out/model")
    read = {
        "itself": "out/model/a",
        "a link": "link",
        "a link's link": "second",
        "a linked folder": "folder/a",
    }
    with (
        pytest.raises(InputError, match="is read by this command"),
        publishing(folder, [tmp_path / read[way]]) as staging,
    ):
        getattr(staging, change)("model/a")
    assert contents(folder) == OLD


def test_a_link_to_an_input_may_be_replaced_and_is_not_written_through(tmp_path):
    (photo := tmp_path / "photo").write_bytes(b"photo")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/soft").symlink_to(photo)
    (tmp_path / "out/hard").hardlink_to(photo)
    with publishing(tmp_path / "out", [photo]) as staging:
        staging.write({"soft": b"new", "hard": b"new"})
    assert contents(tmp_path) == {"photo": b"photo", "out/soft": b"new", "out/hard": b"new"}


@pytest.mark.parametrize(("name", "said"), [("../escape", "outside"), ("model", "is a folder")])
def test_a_name_that_is_no_file_of_the_folder_is_refused(tmp_path, name, said):
    with pytest.raises(InputError, match=said), publishing(filled(tmp_path / "out")) as staging:
        staging.place(name)
    assert contents(tmp_path / "out") == OLD


def test_one_writer_holds_a_folder_or_a_file_at_a_time(tmp_path):
    with publishing(tmp_path) as staging, publishing_file(tmp_path / "a") as first:
        staging.write({"c": b"3"})
        for second in (publishing(tmp_path), publishing_file(tmp_path / "a")):
            with pytest.raises(InputError, match="Another run"), second:
                pass
        with publishing_file(tmp_path / "b") as other:
            other.write_bytes(b"2")
        first.write_bytes(b"1")
    assert contents(tmp_path) == {"a": b"1", "b": b"2", "c": b"3"} and len(list(tmp_path.iterdir())) == 3
