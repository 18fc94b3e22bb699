"""Errors of estimated poses against a reference, free of the similarity that photos cannot fix."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import best_rotation


class Pose(Protocol):
    @property
    def rotation(self) -> Floats: ...  # cam_from_world
    @property
    def center(self) -> Floats: ...


Poses = Mapping[str, Pose]  # by photo name


@dataclass(frozen=True)
class Accuracy:
    """A figure is None where too few photos are registered to define it."""

    registered: int
    of: int  # photos in the reference
    position_mean: float | None = None  # in the reference's units
    position_median: float | None = None
    position_max: float | None = None
    nrmse: float | None = None  # root-mean-square position error over the cameras' spread
    rotation_mean_deg: float | None = None
    rotation_median_deg: float | None = None
    rotation_max_deg: float | None = None
    auc1: float | None = None  # percent, of the pairs' errors up to 1°
    auc5: float | None = None


def compare_poses(estimate: Poses, reference: Poses) -> Accuracy:
    """Compare the photos that have the same name in both. The rest of the reference counts as missed."""
    names = sorted(estimate.keys() & reference.keys())
    ours, truth = _Cameras.of(estimate, names), _Cameras.of(reference, names)
    figures: dict[str, float] = {}
    if len(names) >= 3:  # a similarity fits any two positions exactly
        errors = position_errors(ours.centers, truth.centers)
        figures |= _statistics("position_{}", errors)
        if np.ptp(truth.centers, axis=0).any():
            figures["nrmse"] = float(np.linalg.norm(errors) / np.linalg.norm(_centred(truth.centers)))
    if len(names) >= 2:
        figures |= _statistics("rotation_{}_deg", rotation_errors(ours.rotations, truth.rotations))
    if pairs := len(reference) * (len(reference) - 1) // 2:
        limits, areas = np.array([[1.0], [5.0]]), np.zeros(2)
        for angles in _pair_errors(ours, truth):
            areas += np.maximum(1 - angles / limits, 0).sum(axis=1)
        figures["auc1"], figures["auc5"] = (100 * areas / pairs).tolist()
    return Accuracy(len(names), len(reference), **figures)


def position_errors(estimate: Floats, truth: Floats) -> Floats:
    """Distances between two (n, 3) sets of centres, after the least-squares similarity (Umeyama)."""
    source, target = _centred(estimate), _centred(truth)
    turned = source @ best_rotation(source, target).T
    spread = (source**2).sum()
    scale = (turned * target).sum() / spread if spread else 0.0
    return np.linalg.norm(scale * turned - target, axis=1)


def rotation_errors(estimate: Floats, truth: Floats) -> Floats:
    """Degrees between two (n, 3, 3) sets of cam_from_world rotations, after the best change of world axes.

    The axes are fitted to the rotations, since centres on a line leave the roll about it open.
    """
    changes = truth.mT @ estimate
    return _degrees_between(changes, best_rotation(np.eye(3), changes.sum(axis=0).T))


@dataclass(frozen=True)
class _Cameras:
    rotations: Floats  # (n, 3, 3)
    centers: Floats  # (n, 3)

    @classmethod
    def of(cls, poses: Poses, names: list[str]) -> "_Cameras":
        rotations = np.reshape([poses[name].rotation for name in names], (-1, 3, 3))
        return cls(rotations, np.reshape([poses[name].center for name in names], (-1, 3)))

    def baselines(self, camera: int) -> Floats:
        """From one camera to each earlier one, in its own axes."""
        return (self.centers[:camera] - self.centers[camera]) @ self.rotations[camera].T


def _pair_errors(estimate: _Cameras, truth: _Cameras) -> Iterator[Floats]:
    """The larger of each pair's errors in relative rotation and baseline direction, in degrees.

    They come a camera at a time, so that memory stays linear in the number of photos.
    """
    changes = truth.rotations.mT @ estimate.rotations
    for camera in range(1, len(changes)):
        ours, true = estimate.baselines(camera), truth.baselines(camera)
        sine, cosine = np.linalg.norm(np.cross(ours, true), axis=1), np.vecdot(ours, true)
        direction = np.degrees(np.arctan2(sine, cosine))
        direction[~ours.any(axis=1) & true.any(axis=1)] = 180  # a lost baseline is not a right one
        yield np.maximum(direction, _degrees_between(changes[:camera], changes[camera]))


def _degrees_between(first: Floats, second: Floats) -> Floats:
    # Unlike the trace, the chord keeps its precision at small angles.
    chord = np.linalg.norm(first - second, axis=(-2, -1))
    return np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1)))


def _centred(points: Floats) -> Floats:
    return points - points.mean(axis=0)


def _statistics(pattern: str, errors: Floats) -> dict[str, float]:
    figures = {"mean": errors.mean(), "median": np.median(errors), "max": errors.max()}
    return {pattern.format(name): float(value) for name, value in figures.items()}
