"""Text files as people save them: any encoding, line ending or separator, with comments.

The command line imports this module for its error, so it must not import numpy.
"""

import bz2
import codecs
import io
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

MAX_BYTES = 1 << 30  # of text; reading it takes about three times as much memory
MAX_TABLE_BYTES = 1 << 24  # of a table, whose rows take some twenty times as much

_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
# What a spreadsheet leaves in a cell that it could not compute, in any language, or was too narrow to show.
_ERROR_CELL = r"""\#(?:[¡¿]?[^\W\d_]{2,12}(?:/0)?[!?]|N/?[ADV]|\#{3,})(?="?\s*[\t,;|]|"?\s+[+-]?\d)"""
_COMMENT = re.compile(rf"(?!{_ERROR_CELL})(#|%|//).*")
_SEPARATORS = re.compile(r"""[\s;|()\[\]{}"']+""")
_EMPTY_CELL = re.compile(r"""(?:^|(?<=[\t,;|]))[ \xa0]*(?:""|'')?(?=[\t,;|])""")
_NOTHING = "\0"  # stands for an empty cell while a line is split; no text holds it
_DECIMAL_COMMA = re.compile(r"(?<!\d)[+-]?\d+,\d+([eE][+-]?\d+)?")
_DECIMAL_POINT = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?")


class DataError(ValueError):
    """A file that cannot be read as what it should be. The message names the file and the cause."""


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    fields: tuple[str, ...]  # decimal commas are already points
    text: str  # the whole line, for formats whose names may hold separators


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The file's text without a byte-order mark, every line ending in a line feed. Unpacks bzip2."""
    try:
        data = _read_bytes(path, limit)
    except FileNotFoundError:
        raise DataError(f"{path} does not exist.") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    text = _decode(data)
    if text is None or _CONTROL_CHARACTER.search(text):
        raise DataError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def read_rows(path: Path) -> list[Row]:
    """The lines that hold something other than comments and separators."""
    return list(rows_of(read_text(path, MAX_TABLE_BYTES)))


def rows_of(text: str) -> Iterator[Row]:
    return (
        Row(number, fields, line.strip()) for number, line in _lines(text) if (fields := split_fields(line))
    )


def split_fields(line: str) -> tuple[str, ...]:
    """Split a line at blanks, commas, semicolons, brackets and quotes, up to a comment.

    Commas are decimal marks only where something else separates the numbers and none has a point.
    """
    line = _COMMENT.sub("", line).replace("−", "-")
    words = [word for piece in _SEPARATORS.split(line) if (word := piece.strip(","))]
    decimal_commas = (
        len(words) > 1
        and all(_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)
        and not any(_DECIMAL_POINT.fullmatch(word) for word in words)
    )
    if decimal_commas:
        return tuple(word.replace(",", ".") for word in words)
    return tuple(field for word in words for field in word.split(",") if field)


def split_cells(line: str) -> tuple[str, ...]:
    """The fields, with "" for each empty cell before the last of them.

    A table with a fixed number of columns needs only the fields: it shows an empty cell by their count.
    """
    cells = split_fields(_EMPTY_CELL.sub(_NOTHING, line))
    last = max((k for k, cell in enumerate(cells) if cell != _NOTHING), default=-1)
    return tuple(cell.replace(_NOTHING, "") for cell in cells[: last + 1])


def parse_numbers(path: Path, row: Row, *, start: int = 0, count: int | None = None) -> list[float]:
    """The row's fields from `start` on as finite numbers, exactly `count` of them if that is given."""
    numbers = [_parse_number(path, row, field) for field in row.fields[start:]]
    if count is not None:
        _check_count(f"{path}, line {row.line}", [row], len(numbers), count)
    return numbers


def read_numbers(path: Path, count: int) -> list[float]:
    """The `count` numbers that make up a file, however they are spread over its lines."""
    rows = read_rows(path)
    numbers = [number for row in rows for number in parse_numbers(path, row)]
    _check_count(str(path), rows, len(numbers), count)
    return numbers


def all_numbers(path: Path, text: str) -> Sequence[float]:
    """Every number in a file's text, which may hold millions: only an unusual line is split with care."""
    numbers = array("d")
    for number, line in _lines(text):
        try:
            values = list(map(float, line.split()))
        except ValueError:
            values = [math.nan]
        if not math.isfinite(sum(values)):
            values = parse_numbers(path, Row(number, split_fields(line), line))
        numbers.extend(values)
    return numbers


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate((match[0] for match in re.finditer(r"^.*", text, re.MULTILINE)), start=1)


def _read_bytes(path: Path, limit: int) -> bytes:
    too_large = DataError(f"{path} holds over {limit / 2**20:,g} MiB of text, the most for such a file.")
    if path.stat().st_size > limit:
        raise too_large
    data = path.read_bytes()
    if _BZIP2.match(data):
        try:
            data = bz2.BZ2File(io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError):
            raise DataError(f"{path} is a damaged or unfinished bzip2 file.") from None
    if len(data) > limit:
        raise too_large
    return data


def _decode(data: bytes) -> str | None:
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or _unmarked_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _unmarked_encodings(data: bytes) -> list[str]:
    if b"\0" not in data:
        # Digits and separators are the same in every legacy code page, so the choice alters no number.
        return ["utf-8", "latin-1"]
    # Wide encodings pad ASCII with zero bytes: after it if little-endian, before it if big-endian.
    order = "le" if data[1::2].count(0) > data[::2].count(0) else "be"
    encodings = [f"utf-32-{order}", f"utf-16-{order}"]
    # Nearly any bytes decode as UTF-16, but only text has this much padding.
    return encodings if data.count(0) > len(data) / 4 else []


def _parse_number(path: Path, row: Row, field: str) -> float:
    try:
        number = float(field)
    except ValueError:
        number = math.nan
    if not field:
        raise DataError(f"{path}, line {row.line}: a cell is empty where a number is needed.")
    if not math.isfinite(number):
        raise DataError(f"{path}, line {row.line}: {field!r} is not a finite number.")
    return number


def _check_count(place: str, rows: Sequence[Row], found: int, expected: int) -> None:
    if found == expected:
        return
    message = f"{place}: expected {expected} numbers, found {found}."
    if found < expected and (gap := next((row for row in rows if "" in split_cells(row.text)), None)):
        message += f" Line {gap.line} has an empty cell."
    if found > expected and any(_DECIMAL_COMMA.search(row.text) for row in rows):
        message += " Commas were read as separators: write decimal commas as points, and 1,500 as 1500."
    raise DataError(message)
