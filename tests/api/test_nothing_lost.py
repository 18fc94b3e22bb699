"""No command loses or hides what the user had."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.cli.colmap import main as colmap
from sfmpipe.io.photos.discovery import find_files
from sfmpipe.io.publishing.holding import holding

# Runs a command on a disk where no file may grow beyond a size.
LIMITED = """
import importlib, resource, sys
module, size, *command = sys.argv[1:]
main = importlib.import_module(module).main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), int(size)))
sys.exit(main(command))
"""
needs_limits = pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def on_a_full_disk(module, size, *command):
    arguments = [sys.executable, "-B", "-c", LIMITED, module, str(size), *map(str, command)]
    ended = subprocess.run(arguments, capture_output=True, text=True)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr and "Wrote" not in ended.stdout
    return ended.stderr


def run(small_run, photos, out, **flags):
    return sfmpipe.reconstruct(photos, out, intrinsics=small_run / "scene/cameras.txt", **flags)


@needs_limits
@pytest.mark.parametrize(
    "command",
    [["bundle_adjuster"], *(["model_converter", "--output_type", kind] for kind in ("BIN", "TXT", "PLY"))],
    ids=lambda command: command[-1],
)
def test_a_full_disk_leaves_a_model_that_is_rewritten_in_place_whole(out, command):
    model, before = out / "sparse/0", contents(out)
    target = out / "points.ply" if "PLY" in command else model
    said = on_a_full_disk(
        "sfmpipe.cli.colmap", 1000, *command, "--input_path", model, "--output_path", target
    )
    assert f"Cannot write to {target}: File too large" in said
    assert contents(out) == before


@needs_limits
@pytest.mark.parametrize("largest", ["images.txt", "images/0000.jpg"])
def test_an_export_that_lacks_room_for_one_byte_leaves_the_earlier_one(out, tmp_path, largest):
    layout = "colmap-text" if largest == "images.txt" else "gltf"
    sfmpipe.load(out).export(dest := tmp_path / "export", layout)
    before, size = contents(dest), (dest / largest).stat().st_size
    assert "File too large" in on_a_full_disk(
        "sfmpipe.cli", size - 1, "export", out, dest, "--format", layout
    )
    assert contents(dest) == before


@needs_limits
def test_a_full_disk_leaves_the_database_as_it_was(small_run, tmp_path):
    database = tmp_path / "database.db"
    command = ["feature_extractor", "--database_path", database, "--image_path", small_run / "scene/images"]
    assert colmap(list(map(str, command))) == 0
    before = database.read_bytes()
    assert f"Cannot write to {database}" in on_a_full_disk("sfmpipe.cli.colmap", len(before) // 2, *command)
    assert database.read_bytes() == before


@needs_limits
def test_a_kernel_runs_where_its_cache_is_full_or_damaged(tmp_path):
    (tmp_path / "twice.py").write_text(
        "import resource, sys\nfrom sfmpipe.kernels import kernel\n"
        "if sys.argv[1:]: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
        "@kernel\ndef twice(x): return 2 * x\nprint(twice(21))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def answer(*full):
        return subprocess.check_output([sys.executable, "-B", tmp_path / "twice.py", *full], env=environment)

    assert answer("full") == answer() == b"42\n"
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert answer() == b"42\n" and code.stat().st_size > 2000


@pytest.mark.parametrize("layout", ["laz", "bundler"])
def test_an_export_does_not_remove_the_earlier_one_that_the_run_was_made_from(
    small_run, tmp_path, capsys, geo, layout
):
    sfmpipe.load(small_run / "out").export(dest := tmp_path / "e", "splatting")
    (tmp_path / "links").mkdir()
    for picture in (dest / "images").iterdir():
        (tmp_path / "links" / picture.name).symlink_to(picture)
    sfmpipe.reconstruct(dest / "images" if layout == "laz" else tmp_path / "links", tmp_path / "o")
    before = contents(dest)
    assert main(["export", str(tmp_path / "o"), str(dest), "--format", layout]) == 2
    assert "is read by this command" in capsys.readouterr().err
    assert contents(dest) == before


def test_the_undistorter_does_not_overwrite_the_photos_behind_links(small_run, tmp_path, capsys):
    originals = shutil.copytree(small_run / "scene/images", tmp_path / "output/images")
    (links := tmp_path / "links").mkdir()
    for photo in originals.iterdir():
        (links / photo.name).symlink_to(photo)
    paths = {"input_path": small_run / "out/sparse/0", "image_path": links, "output_path": originals.parent}
    assert colmap(["image_undistorter", *(f"--{name}={path}" for name, path in paths.items())]) == 2
    assert "is read by this command" in capsys.readouterr().err
    assert contents(originals) == contents(small_run / "scene/images")


def test_an_export_into_a_subfolder_of_the_photos_hides_none_of_them(small_run, tmp_path):
    photos = shutil.copytree(small_run / "scene/images", tmp_path / "day/images", dirs_exist_ok=True)
    for photo in list(photos.iterdir()):
        photo.rename(photo.with_name(f"own-{photo.name}"))
    shutil.copy(next(photos.iterdir()), tmp_path / "day")
    before = find_files(tmp_path, ())
    sfmpipe.load(small_run / "out").export(tmp_path / "day", "splatting", downscale=2)
    assert len(before) == 5 and find_files(tmp_path, ()) == before


def test_photos_in_the_output_folder_are_not_passed_over_in_silence(small_run, tmp_path):
    photos = shutil.copytree(small_run / "scene/images", tmp_path / "photos")
    assert not run(small_run, photos, photos / "day", until="photos").warnings
    (photos / "0003.jpg").rename(photos / "day/0003.jpg")
    assert "0003.jpg, are not taken" in run(small_run, photos, photos / "day", until="photos").warnings[0]


def test_a_run_from_inside_the_model_that_it_replaces_writes_its_summary_too(small_run, out, monkeypatch):
    monkeypatch.chdir(out / "sparse/0")
    before = sfmpipe.load(out).points
    run(small_run, small_run / "scene/images", "../..", quality="fast")
    assert json.loads((out / "summary.json").read_bytes())["options"]["quality"] == "fast"
    assert sfmpipe.load(".").points.tolist() == sfmpipe.load(out).points.tolist() != before.tolist()


def test_a_second_export_is_refused_while_one_writes(out, tmp_path):
    with holding(tmp_path / "export"), pytest.raises(sfmpipe.InputError, match="Another run"):
        sfmpipe.load(out).export(tmp_path / "export", "splatting")


@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="needs a second file system")
def test_the_cache_may_be_a_link_to_another_disk(small_run, tmp_path):
    (out := tmp_path / "out").mkdir()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as disk:
        (out / "cache").symlink_to(disk)
        run(small_run, small_run / "scene/images", out, export="splatting")
        assert contents(out / "sparse") == contents(small_run / "out/sparse") and any(Path(disk).iterdir())
    with pytest.raises(sfmpipe.InputError, match="cache is a link that leads nowhere"):
        run(small_run, small_run / "scene/images", out)
