"""Reading and writing the model folders that a script names."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pycolmap

from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.edited_models import parts_in
from sfmpipe_files.colmap import read_model


def open_model(folder: Path) -> pycolmap.Reconstruction:
    if not folder.is_dir():
        raise InputError(f"--input_path {folder} is not a folder. Give that of a model, such as sparse/0.")
    return read_model(folder)


@contextmanager
def writing_in(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".sfmpipe-") as scratch:
            yield Path(scratch)
    except OSError as error:
        raise SfmpipeError(f"Cannot write to {folder}: {error.strerror or error}.") from None


@contextmanager
def replacing_model(folder: Path) -> Iterator[Path]:
    """Where to write a model, which then replaces that of its format in `folder`.

    The folder is the caller's and may hold anything, so it is not exchanged as a whole. All old parts go
    before any new one comes, and no reader finds a mixture.
    """
    with writing_in(folder) as aside:
        yield aside
        new = parts_in(aside)
        for name in parts_in(folder):
            if Path(name).suffix == Path(new[0]).suffix:
                (folder / name).unlink()
        for name in new:
            (aside / name).replace(folder / name)


def write_model(scene: pycolmap.Reconstruction, path: Path, kind: str = "BIN") -> None:
    """`kind` is BIN or TXT for a folder, or PLY for a file of the points."""
    if kind == "PLY":
        with writing_in(path.parent) as aside:
            scene.export_PLY(aside / "points.ply")
            (aside / "points.ply").replace(path)
    else:
        with replacing_model(path) as aside:
            (scene.write_text if kind == "TXT" else scene.write_binary)(aside)
