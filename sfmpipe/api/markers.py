"""`sfmpipe markers` as a call."""

from numbers import Integral, Real

from sfmpipe.api.paths import AnyPath, checked_path
from sfmpipe.errors import InputError
from sfmpipe.frontend.markers import pattern
from sfmpipe.io.marker_sheet import PAPERS, encode_sheet, places
from sfmpipe.io.publishing.holding import publishing_file

_FAMILY, _CODES = "AprilTag 36h11", 587
_LEAST_SIDE = 0.01  # m


def marker_sheet(file: AnyPath, *, side: float = 0.04, pages: int = 1, paper: str = "a4") -> int:
    """Write a PDF of markers whose black squares have this `side` in metres, and give their number."""
    if (path := checked_path("file", file)).suffix.lower() != ".pdf":
        raise InputError(f"{path} would be a PDF. Give a name that ends in .pdf.")
    if paper not in PAPERS:
        raise InputError(f"There is no paper {paper}. Choose from {', '.join(PAPERS)}.")
    if not (isinstance(side, Real) and _LEAST_SIDE <= side < 1 and (each := len(places(paper, 1000 * side)))):
        raise InputError(
            f"--side cannot be {side}: it takes metres, from {_LEAST_SIDE} to what fits on {paper}."
        )
    if not (isinstance(pages, Integral) and 1 <= pages <= _CODES // each):
        raise InputError(f"--pages cannot be {pages}: at this side it takes 1 to {_CODES // each}.")
    patterns = [pattern(_FAMILY, number) for number in range(pages * each)]
    with publishing_file(path) as staged:
        staged.write_bytes(encode_sheet(patterns, _FAMILY, paper, 1000 * side))
    return len(patterns)
