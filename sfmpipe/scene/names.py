"""Photos' names: which of a model's is which of a reference's, and how a sentence lists them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from sfmpipe.arrays import Ints

_Parts: TypeAlias = tuple[str, ...]
_Names: TypeAlias = dict[_Parts, str]

_MOST_NAMED = 3  # photos in a sentence
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}  # from how Python keeps bytes that are not UTF-8


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A key that sorts cam2 before cam10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if k % 2 else piece.casefold() for k, piece in enumerate(pieces)], name


def match_names(model: Iterable[str], reference: Iterable[str]) -> dict[str, str]:
    """The reference's name for each of the model's photos that it has.

    Two tools seldom start from the same folder, so one path may be the other with folders in front.
    Equal paths pair first. After that, a photo with several candidates stays unpaired. The reference may
    leave out the extensions.
    """
    ours, theirs = list(model), list(reference)
    matched = _paired({_parts(name): name for name in ours}, {_parts(name): name for name in theirs})
    bare = defaultdict(list)
    for name in ours:
        if name not in matched and "." in name:
            bare[_parts(name.rpartition(".")[0])].append(name)
    taken, unique = set(matched.values()), {stem: names[0] for stem, names in bare.items() if len(names) == 1}
    return matched | _paired(unique, {_parts(name): name for name in theirs if name not in taken})


def _paired(ours: _Names, theirs: _Names) -> dict[str, str]:
    matched = {ours.pop(path): theirs.pop(path) for path in ours.keys() & theirs.keys()}
    matched |= {ours[path]: theirs[ending] for path, ending in _extensions(ours, theirs)}
    matched |= {ours[ending]: theirs[path] for path, ending in _extensions(theirs, ours)}
    return matched


def listed(photos: Ints, names: Sequence[str]) -> str:
    """The first few by name, as in "a.jpg, b.jpg, c.jpg and 4 more"."""
    *first, last = [names[photo] for photo in photos[:_MOST_NAMED]] + (
        [f"{len(photos) - _MOST_NAMED} more"] if len(photos) > _MOST_NAMED else []
    )
    return f"{', '.join(first)} and {last}" if first else last


def _parts(name: str) -> _Parts:
    # Old archives have Latin-1, macOS decomposes accents, and Windows separates with backslashes.
    name = name.translate(_LATIN_1)
    return tuple(unicodedata.normalize("NFC", name).replace("\\", "/").split("/"))


def _extensions(paths: _Names, endings: _Names) -> list[tuple[_Parts, _Parts]]:
    """Each path with its longest ending among `endings`, unless another path has the same one."""
    claims = defaultdict(list)
    for path in paths:
        if ending := next((path[start:] for start in range(1, len(path)) if path[start:] in endings), None):
            claims[ending].append(path)
    return [(claimants[0], ending) for ending, claimants in claims.items() if len(claimants) == 1]
