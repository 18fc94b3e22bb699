"""What passes from one command to the next: the database, and a run's folder beside it."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.api.standin.recipe import Recipe
from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.database import StoredImage, database_files, open_database
from sfmpipe.io.database_notes import drop_parked_matches, park_matches
from sfmpipe.io.photos.discovery import find_files
from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe.io.records import digest
from sfmpipe.runner.output_folder import OutputFolder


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
        recipe = Recipe.of(database.connection)
        return Contents(
            database.images(), recipe, recipe.untouched(database.connection) if recipe else frozenset()
        )


@contextmanager
def rewriting(path: Path, recipe: Recipe, tables: Sequence[str]) -> Iterator[sqlite3.Connection]:
    """A copy in which to write `tables`, which then replaces the database.

    It begins empty for a new recipe. Matches are parked unless the recipe says that a matcher has run.
    """
    if path.exists() and path.stat().st_size and len(files := database_files(path)) > 1:
        raise InputError(f"{files[1]} shows that another program has {path.name} open, or crashed. Close it.")
    with publishing_file(path) as draft:
        if recipe.checksums:
            shutil.copyfile(path, draft)
        try:
            with closing(sqlite3.connect(draft)) as database, database:
                database.text_factory = os.fsdecode
                database.execute("PRAGMA journal_mode = OFF")  # a draft that fails is thrown away
                yield database
                drop_parked_matches(database)
                if not recipe.matched and database.execute("SELECT 1 FROM matches").fetchone():
                    park_matches(database)
                recipe.save(database, tables)
        except sqlite3.Error as error:
            raise SfmpipeError(f"Cannot write to {path}: {error}. What was there is unharmed.") from None
        for kind in ("wal", "shm", "journal"):  # those of a deleted database would be applied to this one
            Path(f"{path.resolve()}-{kind}").unlink(missing_ok=True)
