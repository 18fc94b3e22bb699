"""What passes from one command to the next: a note in the database, and a run's folder beside it."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.database import Database, StoredImage, database_files, open_database
from sfmpipe.io.database_writing import write_note
from sfmpipe.io.photos.discovery import find_files
from sfmpipe.io.records import digest
from sfmpipe.runner.output_folder import OutputFolder

FEATURE_TABLES = ("images", "keypoints")
MATCH_TABLES = ("matches", "two_view_geometries")
TABLES = ("cameras", *FEATURE_TABLES, *MATCH_TABLES)


@dataclass(frozen=True)
class Recipe:
    """How we filled a database."""

    photos: str
    listing: str  # of the files in that folder
    options: dict[str, object]  # of the run
    calibrated: bool  # whether the cameras' parameters were given
    matched: bool = False
    checksums: dict[str, str] = field(default_factory=dict)  # of the tables, as we left them


@dataclass(frozen=True)
class Contents:
    images: dict[str, StoredImage]
    recipe: Recipe | None  # None where another tool filled the database
    untouched: frozenset[str]  # the tables that are still as we left them


def workspace_of(database: Path) -> OutputFolder:
    return OutputFolder(database.with_name(f"{database.name}.sfmpipe"))


def listing_of(photos: Path, database: Path) -> str:
    """Changes when a photo comes, goes or takes another size, and not when the folder moves."""
    files = {name: photos / name for name in find_files(photos, [workspace_of(database).path])}
    return digest([(name, file.exists() and file.stat().st_size) for name, file in files.items()])


def contents_of(path: Path) -> Contents:
    with open_database(path, Path(tempfile.gettempdir())) as database:
        recipe = _recipe_in(database)
        checksums = recipe.checksums if recipe else {}
        untouched = frozenset(
            name for name in TABLES if name in checksums and database.checksum(name) == checksums[name]
        )
        return Contents(database.images(), recipe, untouched)


@contextmanager
def rewriting(path: Path, recipe: Recipe, tables: Sequence[str], *, afresh: bool) -> Iterator[Path]:
    """A file in which to write `tables`, which then replaces the database. The workspace must be held."""
    if path.exists() and path.stat().st_size and len(files := database_files(path)) > 1:
        raise InputError(f"{files[1]} shows that another program has {path.name} open, or crashed. Close it.")
    scratch = workspace_of(path).scratch
    draft = scratch / "database.db"
    if not afresh:
        shutil.copyfile(path, draft)
    yield draft
    with open_database(draft, scratch) as database:
        checksums = recipe.checksums | {name: database.checksum(name) for name in tables}
    write_note(draft, json.dumps(asdict(replace(recipe, checksums=checksums))))
    for kind in ("wal", "shm", "journal"):  # those of a deleted database would be applied to this one
        Path(f"{path}-{kind}").unlink(missing_ok=True)
    draft.replace(path)


def _recipe_in(database: Database) -> Recipe | None:
    with suppress(ValueError, TypeError):
        return Recipe(**json.loads(database.note() or ""))
    return None
