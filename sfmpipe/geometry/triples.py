"""Vectors of three numbers inside kernels, where a tuple lives in registers and an array would not."""

from typing import TypeAlias

from sfmpipe.arrays import Floats
from sfmpipe.kernels import inlined

Triple: TypeAlias = tuple[float, float, float]


@inlined
def triple(table: Floats, row: int, column: int) -> Triple:
    return table[row, column], table[row, column + 1], table[row, column + 2]


@inlined
def plus(first: Triple, factor: float, second: Triple) -> Triple:
    """first + factor × second"""
    return first[0] + factor * second[0], first[1] + factor * second[1], first[2] + factor * second[2]


@inlined
def dot(first: Triple, second: Triple) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def cross(first: Triple, second: Triple) -> Triple:
    (a, b, c), (x, y, z) = first, second
    return b * z - c * y, c * x - a * z, a * y - b * x
