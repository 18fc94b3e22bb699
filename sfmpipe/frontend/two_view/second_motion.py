"""Detecting two rigid bodies that move independently, and choosing the one to reconstruct.

If one rotates relative to the other, as an object that was turned over between passes, the one in the middle
of the frames is the subject. If not, the one that stays matched over more of the pairs travels with the
camera, as traffic does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.relative_pose import essential_matrix
from sfmpipe.frontend.two_view.wide_angle import angular_sampson, relative_pose_of_rays
from sfmpipe.geometry import so3
from sfmpipe.geometry.grid import GRID, grid_cells
from sfmpipe.geometry.rays import row_norms
from sfmpipe.scene.features import PhotoFeatures, matched_positions
from sfmpipe.scene.regions import ENOUGH_MATCHES, SAMPLED_PAIRS, Regions, clearer_marks_of, marks_of
from sfmpipe.scene.view_graph import PairGeometry
from sfmpipe.scene.views import Views
from sfmpipe.tasks import in_parallel

_OF_PAIRS = 0.15  # that must show both motions
_MIN_RELATIVE_ROTATION = np.radians(10)  # between the bodies; a wrong lens gives less
_CLEARLY_LESS = 0.75  # of the other body's distance from the middle of the frames
_NEARLY_AS_LONG = 0.9  # as the other body stays matched; rendered traffic stays a sixth longer or more


@dataclass(frozen=True)
class _Bodies:
    """In one pair."""

    ends: Ints
    xy: Floats  # (n, 2, 2) px of all its matches
    motions: tuple[PairGeometry, ...]  # two, whose matches are rows of `xy`

    def pixels(self, body: int) -> Floats:
        return self.xy[self.motions[body].matches]


def could_show_two_motions(matches: Ints, inliers: Ints) -> bool:
    """Whether enough pairs have enough outliers for a second body. It needs only their counts."""
    rich = matches >= 2 * ENOUGH_MATCHES
    return bool(
        (matches - inliers >= np.maximum(ENOUGH_MATCHES, matches / 5))[rich].sum() > _OF_PAIRS * rich.sum()
    )


def backgrounds(
    matches: Matches, photos: Sequence[PhotoFeatures], views: Views, tolerance: float, in_sequence: bool
) -> list[Regions]:
    """Where the body to ignore is, if many pairs show two. Both, if nothing tells which one that is."""

    def pixels(k: int) -> Floats:
        first, second = matches.edges[k]
        return matched_positions(photos[first], photos[second], matches.indices[k])

    def bodies(pairs: Sequence[int]) -> list[_Bodies]:
        found = in_parallel(lambda k: _two_motions(matches.edges[k], pixels(k), views, tolerance), pairs)
        return list(filter(None, found))

    rich = [k for k, each in enumerate(matches.indices) if len(each) >= 2 * ENOUGH_MATCHES]
    sample = rich[:: 1 + len(rich) // SAMPLED_PAIRS]
    if len(bodies(sample)) <= max(_OF_PAIRS * len(sample), 2):
        return []
    found = _in_one_order(bodies(rich), views.sizes)
    marks = [marks_of([(each.ends, each.pixels(body)) for each in found]) for body in (0, 1)]
    clearer = clearer_marks_of([(matches.edges[k], pixels(k)) for k in rich])
    regions = [Regions.voted(views.sizes, marks[body], marks[1 - body], clearer) for body in (0, 1)]
    if (subject := _subject(found, views.sizes)) is not None:
        return [regions[1 - subject]]
    if not in_sequence:  # nothing travels along, and two copies of a thing give two motions too
        return []
    counts = np.array(
        [[each.contains(matches.edges[k, 0], pixels(k)[:, 0]).sum() for k in rich] for each in regions]
    )
    staying = counts.mean(axis=1) / np.quantile(counts, 0.9, axis=1).clip(1)
    return [regions[body] for body in np.flatnonzero(staying >= _NEARLY_AS_LONG * staying.max())]


def _two_motions(ends: Ints, xy: Floats, views: Views, tolerance: float) -> _Bodies | None:
    """The pair's relative pose, and another that many of its outliers fit, far from that one's lines."""
    first, second = (views.camera(photo).rays(xy[:, side]) for side, photo in enumerate(ends))
    tolerance, rest = tolerance * (views.pixel / views.focals)[ends].mean(), np.arange(len(xy))
    motions: list[PairGeometry] = []
    while len(motions) < 2:
        if len(rest) < ENOUGH_MATCHES:
            return None
        motions.append(motion := relative_pose_of_rays(first[rest], second[rest], rest, tolerance, seed=0))
        if len(motion.matches) < max(ENOUGH_MATCHES, len(rest) / 4):
            return None
        rest = np.setdiff1d(rest, motion.matches)

    def misses(own: PairGeometry, other: PairGeometry) -> Floats:
        essential = essential_matrix(other.rotation, other.translation)
        return np.abs(angular_sampson(essential, first[own.matches], second[own.matches]))

    if np.median(misses(*sorted(motions, key=lambda motion: motion.parallax))) <= 2 * tolerance:
        return None
    if motions[1].parallax:  # a match that fits both motions tells nothing of its body
        motions[0] = replace(motions[0], matches=motions[0].matches[misses(*motions) > tolerance])
    found = tuple(sorted(motions, key=lambda motion: motion.parallax))
    return _Bodies(ends, xy, found) if len(motions[0].matches) else None


def _in_one_order(found: list[_Bodies], sizes: Floats) -> list[_Bodies]:
    """So that the first body is the same one in all pairs: a sign for each, by the top eigenvector."""
    entries = []
    for pair, each in enumerate(found):
        for body, sign in enumerate((1.0, -1.0)):
            photo, xy = marks_of([(each.ends, each.pixels(body))])
            cells = np.unique(photo * GRID**2 + grid_cells(xy, sizes[photo]))
            entries.append((np.full(len(cells), sign), np.full(len(cells), pair), cells))
    signs, pairs, cells = map(np.concatenate, zip(*entries, strict=True))
    layouts = sparse.csr_array((signs, (pairs, cells)))
    agreement = layouts @ layouts.T
    scale = sparse.diags_array((abs(agreement).sum(axis=1) + 1) ** -0.5)
    order = eigsh(scale @ agreement @ scale, 1, v0=np.ones(len(found)))[1][:, 0]
    return [
        each if sign > 0 else replace(each, motions=each.motions[::-1])
        for each, sign in zip(found, order, strict=True)
    ]


def _subject(found: list[_Bodies], sizes: Floats) -> int | None:
    """The body in the middle of the frames, if it has a depth and rotates relative to the other."""

    def offset(each: _Bodies, body: int) -> float:
        return float(np.median(row_norms((each.pixels(body) / sizes[each.ends] - 0.5).reshape(-1, 4))))

    rotations = np.array([[motion.rotation for motion in each.motions] for each in found])
    offsets = np.median([[offset(each, 0), offset(each, 1)] for each in found], axis=0)
    central = int(offsets.argmin())
    rotates = np.median(so3.angles(rotations[:, 0] @ rotations[:, 1].mT)) > _MIN_RELATIVE_ROTATION
    deep = np.median([each.motions[central].parallax for each in found]) > 0
    return central if rotates and deep and offsets.min() < _CLEARLY_LESS * offsets.max() else None
