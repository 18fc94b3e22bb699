"""What OpenDroneMap's two lists share: a coordinate system, then rows of numbers beside a photo's name."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.geo.systems import system_named
from sfmpipe.io.photos.suffixes import PHOTO_SUFFIXES
from sfmpipe.scene.names import match_names
from sfmpipe_files.text import Row, parse_numbers, read_rows

PADDING = " \t\xa0,;|\"'"  # what may stand between two fields

_NAME = re.compile(rf"(.+?({'|'.join(map(re.escape, PHOTO_SUFFIXES))})|[^{PADDING}]*)(?![^{PADDING}])", re.I)
_NUMBER = re.compile(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?")


def read_list(path: Path) -> tuple[str, list[Row]]:
    """The coordinate system and the rows of data. Titles and the names of columns are passed over."""
    rows = read_rows(path)
    first = next((k for k, row in enumerate(rows) if _holds_data(row)), len(rows))
    system = next(filter(None, (system_named(row.text) for row in rows[:first])), None)
    if system is None:
        raise InputError(
            f"{path} does not begin with its coordinate system. Name that on the first line, "
            "as EPSG:32632, WGS84 UTM 32N or a PROJ string."
        )
    if first == len(rows):
        raise InputError(f"{path} names a coordinate system, and then holds no coordinates.")
    headings = {row.fields for row in rows[:first]}  # two files that were joined repeat them
    return system, [row for row in rows[first:] if row.fields not in headings]


def split_name(text: str) -> tuple[str, str]:
    """The photo's name with which the text begins, and the rest. A name may hold blanks and brackets."""
    text = text.lstrip(PADDING)
    name = _NAME.match(text)
    assert name  # its second branch matches anything
    return name[0], text[name.end() :]


def number_at(path: Path, row: Row, index: int, unknown: bool = False) -> float:
    """With `unknown`, the field may be NaN or lacking."""
    if unknown and (index >= len(row.fields) or row.fields[index].lower() == "nan"):
        return float("nan")
    return parse_numbers(path, replace(row, fields=row.fields[index : index + 1]), count=1)[0]


def photos_named(listed: Iterable[str], photos: Iterable[str]) -> dict[str, str]:
    """The photo for each listed name that has one, whatever folders stand before it, and in any case."""
    listed, photos = set(listed), set(photos)
    found = match_names(listed, photos)
    others = {name.lower(): name for name in photos}
    lowered = match_names({name.lower() for name in listed}, others)
    return {name: others[lowered[name.lower()]] for name in listed if name.lower() in lowered} | found


def _holds_data(row: Row) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in row.fields)
    named = any(suffix in row.text.lower() for suffix in PHOTO_SUFFIXES)
    return numbers >= (2 if named else 4) and not system_named(row.text)
