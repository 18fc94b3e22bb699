"""What OpenDroneMap's two lists share: a coordinate system, then rows of numbers beside a photo's name."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from sfmpipe.errors import InputError
from sfmpipe.io.geo.systems import system_named
from sfmpipe.io.photos.suffixes import PHOTO_SUFFIXES
from sfmpipe.scene.names import match_names
from sfmpipe_files.text import Row, parse_numbers, read_rows

PADDING = " \t\xa0,;|\"'"  # what may stand between two fields

_NAME = re.compile(rf"(.+?({'|'.join(map(re.escape, PHOTO_SUFFIXES))})|[^{PADDING}]*)(?![^{PADDING}])", re.I)
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?(?:[eE][+-]?\d+)?(?![\w.])")
_LONGEST_LINE = 20_000  # characters; the WKT of a system has a few thousand
_MOST_HEADINGS = 1000  # lines


def read_list(path: Path) -> tuple[str, list[Row]]:
    """The coordinate system and the rows of data. Titles and the names of columns are passed over."""
    rows = checked_rows(path)
    first = next((k for k, row in enumerate(rows[:_MOST_HEADINGS]) if _holds_data(row)), len(rows))
    system = next(filter(None, (system_named(row.text) for row in rows[: min(first, _MOST_HEADINGS)])), None)
    if system is None:
        raise InputError(
            f"{path} does not begin with its coordinate system. Name that on the first line, "
            "as EPSG:32632, WGS84 UTM 32N or a PROJ string."
        )
    if first == len(rows):
        raise InputError(f"{path} names a coordinate system, and then holds no coordinates.")
    headings = {row.text for row in rows[:first]}  # two files that were joined repeat them
    return system, [row for row in rows[first:] if row.text not in headings]


def checked_rows(path: Path) -> list[Row]:
    rows = read_rows(path)
    if long := next((row for row in rows if len(row.text) > _LONGEST_LINE), None):
        raise InputError(f"{path}, line {long.line}: over {_LONGEST_LINE:,} characters are no row of a list.")
    return rows


def split_name(text: str) -> tuple[str, str]:
    """The photo's name with which the text begins, and the rest. A name may hold blanks and brackets."""
    text = text.lstrip(PADDING)
    name = _NAME.match(text)
    assert name  # its second branch matches anything
    return name[0], text[name.end() :]


def number_at(path: Path, row: Row, index: int, unknown: bool = False) -> float:
    """With `unknown`, the field may be NaN, empty or lacking."""
    if unknown and (index >= len(row.fields) or row.fields[index].lower() in ("", "nan")):
        return float("nan")
    return parse_numbers(path, replace(row, fields=row.fields[index : index + 1]), count=1)[0]


def photos_named(listed: Iterable[str], photos: Iterable[str]) -> dict[str, str]:
    """The photo for each listed name that has one, whatever folders stand before it, and in any case.

    OpenDroneMap's tools write a blank as %20.
    """
    found, listed, photos = dict[str, str](), set(listed), set(photos)
    for spelt in (str, unquote, str.lower, lambda name: unquote(name).lower()):
        ours = {spelt(name): name for name in listed - found.keys()}
        theirs = {spelt(name): name for name in photos}
        found |= {ours[name]: theirs[photo] for name, photo in match_names(ours, theirs).items()}
        found |= {name: theirs[spelt(name)] for name in listed - found.keys() if spelt(name) in theirs}
    return found


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field.lstrip("+-")))


def _holds_data(row: Row) -> bool:
    """A name may hold a comment sign, so the numbers after one are counted in the text."""
    if any(suffix in row.text.lower() for suffix in PHOTO_SUFFIXES):
        return len(_NUMBER.findall(row.text)) >= 2 and not system_named(row.text)
    return sum(map(is_number, row.fields)) >= 4 and not system_named(row.text)
