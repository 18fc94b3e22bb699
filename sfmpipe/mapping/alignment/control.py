"""A model on its ground control: which clicks and points to believe, how far, and how well they are met.

The points are few, so all questions about them are put to one small linear model: their misses are a change
of frame, plus what the photos leave uncertain, plus the errors of clicking and of the survey.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Literal, Self

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag, null_space

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.geometry.rays import row_norms
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.mapping.alignment.anchors import CameraAnchors, PointAnchors
from sfmpipe.mapping.alignment.bending import Bender
from sfmpipe.mapping.alignment.upright import Bearing
from sfmpipe.mapping.linearisation import Jacobians
from sfmpipe.mapping.triangulation import triangulate
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks

MIN_POINTS = 3

_FEWEST_TO_OUTVOTE = 5  # points; of four, any three fit, so the wrong one cannot be told
_PROPOSALS = 200
_WILD = 5.0  # standard errors
_GROSS = 0.1  # of the points' spread; no model that is worth keeping is bent this far
_NARROW = 0.02  # width over length of points that count as lying on a line
_MIN_ANGLE_DEG = 1.0
_INFLATIONS = 2.0 ** np.arange(11)  # of the survey's stated errors
_INFLATION_PRICE = 2.0  # χ² of each doubling

Fault = Literal["few", "line", "mirrored", "upside-down"]


class ControlFitOptions(Options):
    control_error: float = Field(
        0.02, gt=0, description="m; the standard error of each surveyed coordinate of a control point"
    )
    click_error: float = Field(
        1.0, gt=0, description="detection px; of a control point's mark. One five times as far off is wrong"
    )


@dataclass(frozen=True)
class ControlFit:
    """Lengths are in metres. Rows are those of all control points, and NaN for one that the model lacks."""

    points: Floats  # (points, 3) where the model has them
    residuals: Floats  # (points, 3) the model's position less the surveyed one
    left_out: Floats  # (points, 3) the same had the point not been used, to first order
    used: Bools
    wrong_clicks: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # among all clicks
    inflation: float = 1.0  # how many times the stated error the survey shows
    fault: Fault | None = None  # why the model was not moved


def fit_to_control(
    model: Model,
    bearing: Bearing,
    surveyed: Floats,
    clicks: Tracks,
    fixes: CameraAnchors | None,
    bender: Bender | None,
    options: ControlFitOptions,
    seed: int,
) -> tuple[Model, ControlFit]:
    """`surveyed` (points, 3) are metres from an origin nearby. `fixes` keep a say in the model's shape."""
    views, blank = model.views, np.full_like(surveyed, np.nan)
    numbered = replace(clicks, feature=np.arange(len(clicks.photo)))
    marks = triangulate(views, numbered, _WILD * options.click_error * views.pixel, _MIN_ANGLE_DEG)
    judged = views.placed[clicks.photo] & (clicks.sum(views.placed[clicks.photo]) > 1)[clicks.track]
    fit = ControlFit(
        blank,
        blank,
        blank,
        np.zeros(len(blank), bool),
        np.setdiff1d(np.flatnonzero(judged), marks.tracks.feature),
    )
    if len(marks.points) < MIN_POINTS:
        return model, replace(fit, fault="few")
    heightless = np.isnan(surveyed[marks.origins, 2])
    level = 0.0 if heightless.all() else np.nanmedian(surveyed[marks.origins, 2])
    targets = np.nan_to_num(surveyed[marks.origins], nan=level)
    similarity, sound, error = _consensus(marks.points, targets, heightless, seed)
    if fault := _fault(marks.points, targets, heightless, similarity, sound, error, bearing, seed):
        return model, replace(fit, fault=fault)

    model, fixes = _moved(model, fixes, similarity)
    errors = np.full(targets.shape, options.control_error)
    errors[heightless, 2] = _spread(targets)  # which only says that the ground is about level
    probe = PointAnchors(marks.tracks, targets, np.broadcast_to(np.eye(3), (len(targets), 3, 3)))
    clicked = options.click_error * float(np.median(views.pixel))
    network = _Network.of(model, probe, errors, clicked, bender, [fixes] if fixes else [])
    used = network.without_outliers(sound)
    network, inflation = network.inflated(used)
    model, fixes = _moved(model, fixes, network.best_frame(used))
    if bender:
        whitening = np.linalg.inv(np.linalg.cholesky(network.own[used]))
        anchors = PointAnchors(marks.select(used).tracks, targets[used], whitening)
        model = bender.bent(model, [anchors, fixes] if fixes else [anchors])

    points, left_out = blank.copy(), blank.copy()
    points[marks.origins] = probe.met(model.views).points
    residuals = points - surveyed
    if used.sum() > MIN_POINTS:
        left_out[marks.origins[used]] = -network.left_out(used)[0]
    left_out[np.isnan(residuals)] = np.nan
    in_use = np.isin(np.arange(len(blank)), marks.origins[used])
    return model, replace(
        fit, points=points, residuals=residuals, left_out=left_out, used=in_use, inflation=inflation
    )


def _consensus(
    points: Floats, targets: Floats, heightless: Bools, seed: int
) -> tuple[Similarity, Bools, float]:
    """The similarity that most points agree on, those that it does not miss grossly, and its error."""

    def misses(similarity: Similarity) -> Floats:
        miss = similarity(points) - targets
        miss[heightless, 2] = 0
        return np.nan_to_num(row_norms(miss), nan=np.inf)

    count, core = len(points), np.arange(len(points))
    if count >= _FEWEST_TO_OUTVOTE:
        rng, majority = np.random.default_rng(seed), (count + MIN_POINTS + 1) // 2
        every = count**MIN_POINTS <= 6 * _PROPOSALS
        drawn = (rng.choice(count, MIN_POINTS, replace=False) for _ in range(_PROPOSALS))
        trios = map(list, combinations(range(count), MIN_POINTS) if every else drawn)
        proposals = (misses(Similarity.fitted(points[trio], targets[trio])) for trio in trios)
        core = min(proposals, key=lambda each: np.sort(each)[majority - 1]).argsort()[:majority]
    miss = misses(Similarity.fitted(points[core], targets[core]))
    error = float(np.sqrt(np.mean(miss[core] ** 2)))
    sound = miss <= max(_WILD * error, _GROSS * _spread(targets[core]))
    return Similarity.fitted(points[sound], targets[sound]), sound, error


def _fault(
    points: Floats,
    targets: Floats,
    heightless: Bools,
    similarity: Similarity,
    sound: Bools,
    error: float,
    bearing: Bearing,
    seed: int,
) -> Fault | None:
    """Swapped axes mirror the points. Those of flat ground still fit, once the model is turned over."""
    length, width, _ = np.linalg.svd(targets[sound] - targets[sound].mean(axis=0), compute_uv=False)
    if width <= _NARROW * length:
        return "line"
    _, mirrored, mirrored_error = _consensus(points, targets[:, [1, 0, 2]], heightless, seed)
    if error > _NARROW * _spread(targets[sound]) + _WILD * mirrored_error and mirrored.sum() >= sound.sum():
        return "mirrored"
    if bearing.is_upside_down(similarity.rotation[2]):
        return "upside-down"
    return None


def _spread(points: Floats) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))


def _moved(model: Model, fixes: CameraAnchors | None, by: Similarity) -> tuple[Model, CameraAnchors | None]:
    """The fixes go along: their datum is seldom the survey's."""
    return model.moved(by), fixes and replace(fixes, targets=by(fixes.targets))


@dataclass(frozen=True)
class _Network:
    points: Floats  # (m, 3) where the model has them
    misses: Floats  # (m, 3) from there to the survey
    shared: Floats  # (3m, 3m) the covariance that the cameras give them
    clicking: Floats  # (m, 3, 3)
    errors: Floats  # (m, 3) of the survey

    @classmethod
    def of(
        cls,
        model: Model,
        probe: PointAnchors,
        errors: Floats,
        click_error: float,
        bender: Bender | None,
        fixes: Sequence[CameraAnchors],
    ) -> Self:
        met = probe.met(model.views)
        bases = click_error * Jacobians.of(met, np.inf).point_bases
        shared = bender.covariance(model, fixes, probe) if bender else np.zeros((errors.size,) * 2)
        return cls(met.points, probe.targets - met.points, shared, bases @ bases.mT, errors)

    @property
    def own(self) -> Floats:
        """(m, 3, 3): the covariance that each point shares with no other."""
        return self.clicking + self.errors[:, None] ** 2 * np.eye(3)

    def left_out(self, used: Bools) -> tuple[Floats, Floats, float]:
        """Each used point's miss under a fit to the others, the χ² that it adds, and the χ² of all."""
        precision, misses = self._precision(used)[0], self.misses[used].ravel()
        pulls, each = (precision @ misses).reshape(-1, 3), np.arange(used.sum())
        blocks = precision.reshape(len(each), 3, len(each), 3)[each, :, each]
        alone = np.einsum("mab,mb->ma", np.linalg.pinv(blocks, hermitian=True), pulls)
        return alone, (alone * pulls).sum(axis=1), float(misses @ pulls.ravel())

    def without_outliers(self, used: Bools) -> Bools:
        """A point is wrong that is far off beside its own error and beside how well the rest agree."""
        used = used.copy()
        while used.sum() >= _FEWEST_TO_OUTVOTE:
            _, added, total = self.left_out(used)
            rest = (total - added.max()) / (3 * (used.sum() - 1) - 7)
            if added.max() <= _WILD**2 * max(1.0, rest):
                break
            used[np.flatnonzero(used)[added.argmax()]] = False
        return used

    def inflated(self, used: Bools) -> tuple["_Network", float]:
        """With the errors across and up that make the misses likeliest, lest a poor survey bend the model."""

        def scaled(factors: tuple[float, float]) -> "_Network":
            return replace(self, errors=self.errors * np.array(factors)[[0, 0, 1]])

        def cost(factors: tuple[float, float]) -> float:
            (precision, log_determinant), misses = scaled(factors)._precision(used), self.misses[used].ravel()
            return misses @ precision @ misses + log_determinant + _INFLATION_PRICE * np.log2(factors).sum()

        best = min(product(_INFLATIONS, repeat=2), key=cost)
        return scaled(best), float(max(best))

    def best_frame(self, used: Bools) -> Similarity:
        """The small change of frame that the weighted misses ask for."""
        motions = self._motions(used)
        weighted = np.linalg.solve(self._covariance(used), motions).T
        step = np.linalg.solve(weighted @ motions, weighted @ self.misses[used].ravel())
        return Similarity(float(np.exp(step[6])), so3.exp(step[None, :3])[0], step[3:6])

    def _covariance(self, used: Bools) -> Floats:
        return self.shared[np.ix_(used.repeat(3), used.repeat(3))] + block_diag(*self.own[used])

    def _motions(self, used: Bools) -> Floats:
        """(3m, 7): how the points move as the frame turns, shifts and grows."""
        points = self.points[used]
        turns = [np.cross(axis, points) for axis in np.eye(3)]
        shifts = [np.broadcast_to(axis, points.shape) for axis in np.eye(3)]
        return np.stack([*turns, *shifts, points], axis=2).reshape(-1, 7)

    def _precision(self, used: Bools) -> tuple[Floats, float]:
        """Of the misses that no change of frame removes, and the log determinant of their covariance."""
        basis = null_space(self._motions(used).T)
        covariance = basis.T @ self._covariance(used) @ basis
        return basis @ np.linalg.solve(covariance, basis.T), float(np.linalg.slogdet(covariance)[1])
