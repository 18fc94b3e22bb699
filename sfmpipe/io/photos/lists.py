"""COLMAP's lists of images and of pairs: on each line one name, or two with a blank between them."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe_files.text import read_text


def read_names(path: Path) -> list[str]:
    names = list(dict.fromkeys(line.removeprefix("./") for _, line in _lines(path)))
    if not names:
        raise InputError(f"{path} names no photo. Give one on each line, as a path from the photo folder.")
    return names


def read_pairs(path: Path) -> list[tuple[str, str]]:
    """Each once, with its names sorted. A tab may part two names that have blanks of their own."""
    pairs = set()
    for number, line in _lines(path):
        if line.startswith("#"):
            continue
        names = line.split("\t") if line.count("\t") == 1 else line.split()
        if len(names) != 2:
            raise InputError(f"{path}, line {number}: expected the names of two photos, not {line!r}.")
        first, second = sorted(name.strip() for name in names)
        if first != second:
            pairs.add((first, second))
    return sorted(pairs)


def write_list(path: Path, lines: Iterable[str]) -> Path:
    path.write_bytes(b"".join(os.fsencode(line) + b"\n" for line in lines))
    return path


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    return ((number, line) for number, line in lines if line)
