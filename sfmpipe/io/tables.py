"""Tables for a spreadsheet, in which a user's text stays text."""

import csv
import io
from collections.abc import Mapping, Sequence

_FORMULA = tuple("=+-@\t\r")  # a spreadsheet would compute a cell that begins so


def as_text(cell: str) -> str:
    return "'" * cell.startswith(_FORMULA) + cell


def format_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """A column for each key of any row. A cell is empty where its row lacks the key, or has None."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns)
    for row in rows:
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in map(row.get, columns))
    return text.getvalue()


def encode_csv(rows: Sequence[Mapping[str, object]]) -> bytes:
    return format_csv(rows).encode("utf-8", "surrogateescape")
