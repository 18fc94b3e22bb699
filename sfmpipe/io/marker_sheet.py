"""A PDF of markers to print, with a ruler that shows whether the printer scaled it."""

import io
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from sfmpipe.arrays import Bytes

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4), "a3": (297.0, 420.0)}  # mm

_EDGE, _FOOT = 12.0, 34.0  # mm that stay free around the markers, and below them for the ruler
_GAP = 0.35  # of a side, between two markers
_RULER = 150  # mm
_INCH = 25.4


def places(paper: str, side: float) -> list[tuple[float, float]]:
    """The lower left corners of markers along the edges, with room for a small subject between. All in mm."""
    (width, height), edge = PAPERS[paper], max(_EDGE, side / 8)
    xs, ys = (
        _spread(low, high, side) for low, high in ((edge, width - edge), (_FOOT + side / 8, height - edge))
    )
    return [(x, y) for y, x in product(ys[::-1], xs) if x in (xs[0], xs[-1]) or y in (ys[0], ys[-1])]


def encode_sheet(patterns: Sequence[Bytes], family: str, paper: str, side: float) -> bytes:
    """As many pages as the patterns fill. `side` is in mm."""
    file, corners = io.BytesIO(), places(paper, side)
    with PdfPages(file, metadata={"Title": "Markers for sfmpipe", "CreationDate": None}) as pages:
        for first in range(0, len(patterns), len(corners)):
            own = list(zip(patterns[first:], corners, strict=False))
            caption = f"{family}, numbers {first} to {first + len(own) - 1}"
            caption += f":   sfmpipe run PHOTOS OUT --markers {side / 1000:g}"
            pages.savefig(_page(own, caption, paper, side))
    return file.getvalue()


def _spread(low: float, high: float, side: float) -> list[float]:
    count = int((high - low + _GAP * side) // ((1 + _GAP) * side))
    return [(low + high - side) / 2] if count == 1 else np.linspace(low, high - side, max(count, 0)).tolist()


def _page(markers: list[tuple[Bytes, tuple[float, float]]], caption: str, paper: str, side: float) -> Figure:
    width, height = PAPERS[paper]
    figure = Figure((width / _INCH, height / _INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    for bits, corner in markers:  # one path each, so that no hairline shows between its bits
        axes.add_patch(
            PathPatch(Path.make_compound_path(*_squares(bits, corner, side)), fc="k", lw=0, snap=False)
        )
    ticks, left = np.arange(_RULER + 1), (width - _RULER) / 2
    axes.vlines(left + ticks, 24, 26 + (ticks % 5 == 0) + 2 * (ticks % 10 == 0), "k", lw=0.4)
    for tick in ticks[::10].tolist():
        axes.text(left + tick, 29.6, str(tick), ha="center", size=6)
    advice = f"Print at actual size. If this ruler is not {_RULER} mm long, give a black square's true side."
    axes.text(width / 2, 21, f"{advice}\n{caption}", ha="center", va="top", size=8, linespacing=1.6)
    return figure


def _squares(bits: Bytes, corner: tuple[float, float], side: float) -> Iterator[Path]:
    for row, column in np.argwhere(bits[::-1] == 0):
        outline = np.add((column, row), [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
        yield Path(np.add(corner, outline * side / len(bits)), closed=True)
