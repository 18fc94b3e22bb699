"""File names that every consumer can take."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath


def plain_stems(names: Sequence[str]) -> list[str]:
    """Flat ASCII stems without spaces or dots, distinct in any case. A photo keeps its own where it can."""
    paths = [PurePosixPath(name) for name in names]
    uses = Counter(_plain(path.stem).lower() for path in paths)
    wanted = [
        _plain(path.stem if uses[_plain(path.stem).lower()] == 1 else str(path.with_suffix("")))
        for path in paths
    ]
    stems, taken = list(wanted), set[str]()
    for k in sorted(range(len(paths)), key=lambda k: wanted[k] != paths[k].stem):
        copy = 1
        while stems[k].lower() in taken:
            copy += 1
            stems[k] = f"{wanted[k]}_{copy}"
        taken.add(stems[k].lower())
    return stems


def mask_name(picture: str) -> str:
    return f"{PurePosixPath(picture).stem}.png"


def _plain(text: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_-]+", "_", unaccented)[-200:]  # file systems take 255 bytes
