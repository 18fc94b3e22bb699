"""Tables in Markdown that read well in a terminal too."""

import re
from collections.abc import Mapping, Sequence


def table(rows: Sequence[Mapping[str, str]], *, label_columns: int = 1) -> str:
    """Labels to the left, then numbers to the right. A column that no row fills is left out."""
    columns: list[list[str]] = []
    for heading in dict.fromkeys(heading for row in rows for heading in row):
        cells = [escape(heading), *(escape(row.get(heading, "")) for row in rows)]
        if not any(cells[1:]):
            continue
        width = max(3, *map(len, cells))
        pad, mark = (str.ljust, "-") if len(columns) < label_columns else (str.rjust, ":")
        cells.insert(1, "-" * (width - 1) + mark)
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def escape(text: str) -> str:
    """Keep a user's text from being read as Markdown or HTML. Inside a word, _ means nothing."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
