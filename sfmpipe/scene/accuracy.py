"""Errors of estimated poses against a reference, free of the similarity that photos cannot fix."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Protocol

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import best_rotation
from sfmpipe.geometry.similarity import FEWEST_TO_FIT, Similarity

_USUAL_AUC = (1.0, 5.0)  # degrees
_MAA_STEPS = np.arange(1.0, 11.0)  # degrees; the Image Matching Challenge's of 2020 and 2021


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
    auc: dict[float, float] = field(default_factory=dict)  # percent, by the pairs' largest error in degrees
    maa5: float | None = None  # percent of the pairs, averaged over the thresholds 1°, 2°, … 5°
    maa10: float | None = None

    @property
    def auc1(self) -> float | None:
        return self.auc.get(1)

    @property
    def auc5(self) -> float | None:
        return self.auc.get(5)

    def figures(self) -> dict[str, float]:
        """Those that are defined, by name."""
        figures: dict[str, float] = {}
        for name, value in asdict(self).items():
            if name == "auc":
                figures |= {f"auc{limit:g}": area for limit, area in value.items()}
            elif value is not None:
                figures[name] = value
        return figures


def compare_poses(estimate: Poses, reference: Poses, auc: Iterable[float] = ()) -> Accuracy:
    """Compare the photos that have the same name in both. The rest of the reference counts as missed.

    `auc` names thresholds in degrees beyond the usual ones.
    """
    names = sorted(estimate.keys() & reference.keys())
    ours, truth = Cameras.of(estimate, names), Cameras.of(reference, names)
    figures: dict[str, float] = {}
    if len(names) >= FEWEST_TO_FIT:  # a similarity fits any two positions exactly
        errors = position_errors(ours.centers, truth.centers)
        figures |= _statistics("position_{}", errors)
        if np.ptp(truth.centers, axis=0).any():
            figures["nrmse"] = float(np.linalg.norm(errors) / np.linalg.norm(_centred(truth.centers)))
    if len(names) >= 2:
        figures |= _statistics("rotation_{}_deg", rotation_errors(ours.rotations, truth.rotations))
    areas: dict[float, float] = {}
    if pairs := len(reference) * (len(reference) - 1) // 2:
        limits = np.unique([*_USUAL_AUC, *auc])
        sums, within = np.zeros(len(limits)), np.zeros(len(_MAA_STEPS))
        for signed, unsigned in _pair_errors(ours, truth):
            sums += np.maximum(1 - signed / limits[:, None], 0).sum(axis=1)
            within += (unsigned < _MAA_STEPS[:, None]).sum(axis=1)
        areas = dict(zip(limits.tolist(), (100 * sums / pairs).tolist(), strict=True))
        figures |= {f"maa{last}": float(100 * within[:last].mean() / pairs) for last in (5, 10)}
    return Accuracy(len(names), len(reference), auc=areas, **figures)


def alignment(estimate: Floats, truth: Floats) -> Similarity:
    """The least-squares similarity (Umeyama) between (n, 3) centres, even if those all lie in one place."""
    source, target = _centred(estimate), _centred(truth)
    rotation, spread = best_rotation(source, target), (source**2).sum()
    scale = float((source @ rotation.T * target).sum() / spread) if spread else 0.0
    return Similarity(scale, rotation, truth.mean(axis=0) - scale * rotation @ estimate.mean(axis=0))


def position_errors(estimate: Floats, truth: Floats) -> Floats:
    """Distances between two (n, 3) sets of centres, after the least-squares similarity (Umeyama)."""
    source, target = _centred(estimate), _centred(truth)
    return np.linalg.norm(alignment(source, target)(source) - target, axis=1)


def rotation_errors(estimate: Floats, truth: Floats) -> Floats:
    """Degrees between two (n, 3, 3) sets of cam_from_world rotations, after the best change of world axes.

    The axes are fitted to the rotations, since centres on a line leave the roll about it open.
    """
    changes = truth.mT @ estimate
    return degrees_between(changes, best_rotation(np.eye(3), changes.sum(axis=0).T))


@dataclass(frozen=True)
class Cameras:
    rotations: Floats  # (n, 3, 3)
    centers: Floats  # (n, 3)

    @classmethod
    def of(cls, poses: Poses, names: Sequence[str]) -> "Cameras":
        rotations = np.reshape([poses[name].rotation for name in names], (-1, 3, 3))
        return cls(rotations, np.reshape([poses[name].center for name in names], (-1, 3)))

    def baselines(self, camera: int) -> Floats:
        """From one camera to each earlier one, in its own axes."""
        return (self.centers[:camera] - self.centers[camera]) @ self.rotations[camera].T


def _pair_errors(estimate: Cameras, truth: Cameras) -> Iterator[tuple[Floats, Floats]]:
    """The larger of each pair's errors in relative rotation and baseline direction, in degrees.

    The first of the two minds the baseline's sign, as AUC does. The second does not, as mAA does not.
    They come a camera at a time, so that memory stays linear in the number of photos.
    """
    changes = truth.rotations.mT @ estimate.rotations
    for camera in range(1, len(changes)):
        ours, true = estimate.baselines(camera), truth.baselines(camera)
        sine, cosine = np.linalg.norm(np.cross(ours, true), axis=1), np.vecdot(ours, true)
        direction = np.degrees(np.arctan2(sine, cosine))
        rotation = degrees_between(changes[:camera], changes[camera])
        rotation[~ours.any(axis=1) & true.any(axis=1)] = 180  # a lost baseline is not a right one
        yield np.maximum(direction, rotation), np.maximum(np.minimum(direction, 180 - direction), rotation)


def degrees_between(first: Floats, second: Floats) -> Floats:
    # Unlike the trace, the chord keeps its precision at small angles.
    chord = np.linalg.norm(first - second, axis=(-2, -1))
    return np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1)))


def _centred(points: Floats) -> Floats:
    return points - points.mean(axis=0)


def _statistics(pattern: str, errors: Floats) -> dict[str, float]:
    figures = {"mean": errors.mean(), "median": np.median(errors), "max": errors.max()}
    return {pattern.format(name): float(value) for name, value in figures.items()}
