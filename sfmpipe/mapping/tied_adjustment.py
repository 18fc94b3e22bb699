"""Bundle adjustment in which cameras share some terms and not others, which pycolmap's cannot express.

Levenberg–Marquardt with the points eliminated. The frames of a zooming video each have a focal length, for
one, and all have one distortion. What drifts from frame to frame is held by a prior on its steps, whose
heavy tails (as in the adaptive ridge) flatten the noise and leave a real zoom or a cut alone.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.mapping.linearisation import MIN_NOISE, POSE, Jacobians
from sfmpipe.mapping.photo_evidence import HELD, tie_matrix
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import CENTRE, TERMS, drifting_terms, free_terms, stepped, terms_of
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views
from sfmpipe.solvers.block_matrices import factorize

_TOLERANCE = 1e-3  # relative fall in cost below which a further step moves no camera measurably
_DAMPINGS = 10.0 ** np.arange(-8, 1, 2)  # relative; the first only fixes the gauge
_GAUGE = 1e-10  # the damping for a covariance, which must not stiffen the slow bending of a large model
_UPHILL_STEPS = 2
_MIN_AHEAD = 0.99  # of the observations; a step that puts more behind their cameras has gone astray
_STEP_PRICE = 8.0  # χ² of a step between two frames that is far above the typical one
_SMALLEST_STEP = 0.01  # px; it keeps the prior's weights finite
_REWEIGHTINGS = 5
_CENTRE_SPREAD = 0.05  # longer sides; how far a stabiliser moves the principal point from the frame's centre


class Anchors(Protocol):
    """Measurements of the views other than pixels, in units of their standard errors."""

    def residuals(self, views: Views) -> Floats:
        """Each measurement less what the views make of it."""

    def jacobian(self, views: Views) -> sparse.csr_array:
        """Of what they make of it, by the TERMS and the POSE of each photo in turn."""


def camera_labels(cameras: tuple[Camera, ...]) -> Ints:
    """(cameras, TERMS): equal labels for the terms that move as one, by what each camera marks as free."""
    labels = np.full((len(cameras), TERMS), HELD)
    for index, camera in enumerate(cameras):
        labels[index, free_terms(camera)] = len(cameras) + camera.drift.sequence if camera.drift else index
        labels[index, drifting_terms(camera)] = index
    return labels


def adjust_tied(
    model: Model, labels: Ints, *, noise: float, iterations: int, anchors: Sequence[Anchors] = ()
) -> Model:
    """The model of least reprojection error, under a Cauchy loss of scale `noise` px.

    Terms with equal `labels` (cameras, TERMS) take equal steps.
    """
    model, noise = model.observing(np.isfinite(model.errors)), max(noise, MIN_NOISE)
    terms = np.flatnonzero((labels != HELD).any(axis=0))
    lens_ties = tie_matrix(labels)
    ties = _photo_ties(model, lens_ties, terms)
    system = _System.at(model, terms, ties, noise)
    prior = _Prior.of(model, lens_ties, ties.shape[1]).reweighted(model, system)
    held = _Anchoring.of(model, anchors, terms, ties)

    def cost(model: Model) -> float:
        errors = np.nan_to_num(model.errors, nan=model.views.frames.max())
        return float(noise**2 * np.log1p((errors / noise) ** 2).sum() + prior.cost(model) + held.cost(model))

    def descended(model: Model, system: _System, damping: float) -> Model | None:
        """A wrong lens lies along a curved valley. A step that leaves it gets a few more to come back."""
        least = cost(model)
        for attempt in range(_UPHILL_STEPS + 1):
            if attempt:
                system = _System.at(model, terms, ties, max(noise, 2 * float(np.median(model.errors))))
            try:
                step = system.solve(*held.added_to(*prior.normal_equations(model), model), damping)
            except np.linalg.LinAlgError:  # points near infinity leave more rounding error than the damping
                break
            model = system.moved(model, step, (lens_ties @ step[: lens_ties.shape[1]]).reshape(-1, TERMS))
            lower, ahead = cost(model) < least, np.isfinite(model.errors)
            if ahead.mean() < _MIN_AHEAD or model.views.inverted.any():
                break
            model = model if ahead.all() else model.observing(ahead)
            if lower:
                return model
        return None

    level = 0
    for _ in range(iterations):
        while (better := descended(model, system, _DAMPINGS[level])) is None:
            if (level := level + 1) == len(_DAMPINGS):
                return model
        if cost(better) > (1 - _TOLERANCE) * cost(model):
            return better
        model, system, level = better, _System.at(better, terms, ties, noise), max(level - 1, 0)
    return model


@dataclass(frozen=True)
class Posterior:
    """The unknowns of `adjust_tied` to first order: their next step, and how sure they are."""

    step: Floats
    by_unknowns: Callable[[sparse.csr_array], sparse.csr_array]  # from a Jacobian as `Anchors` give it
    _solve: Callable[[Floats], Floats]
    _lens_ties: sparse.csr_array

    @classmethod
    def at(cls, model: Model, labels: Ints, noise: float, anchors: Sequence[Anchors]) -> Self:
        terms, lens_ties = np.flatnonzero((labels != HELD).any(axis=0)), tie_matrix(labels)
        ties = _photo_ties(model, lens_ties, terms)
        system = _System.at(model, terms, ties, max(noise, MIN_NOISE))
        held = _Anchoring.of(model, anchors, terms, ties)
        information, pull = held.added_to(system.information, system.pull, model)
        for damping in (_GAUGE, *_DAMPINGS):
            with suppress(np.linalg.LinAlgError):
                solve = factorize(sparse.csr_array(information + sparse.diags_array(damping * system.scales)))
                break
        return cls(solve(pull), held.by_unknowns, lambda right: held.variance * solve(right), lens_ties)

    def lens_terms(self, camera: int) -> sparse.csr_array:
        """How a camera's terms move with the unknowns."""
        own = self._lens_ties[TERMS * camera : TERMS * (camera + 1)]
        return sparse.csr_array(own @ sparse.eye_array(own.shape[1], len(self.step)))

    def covariance(self, jacobian: sparse.csr_array) -> Floats:
        """Of a few quantities that move so with the unknowns. What nothing fixes is large, but finite."""
        return jacobian @ self._solve(jacobian.T.toarray())


@dataclass(frozen=True)
class _Anchoring:
    """The anchors' share of the cost, in px²."""

    anchors: Sequence[Anchors]
    ties: sparse.csr_array  # from the unknowns to all the terms and the pose of each photo
    variance: float

    @classmethod
    def of(cls, model: Model, anchors: Sequence[Anchors], terms: Ints, ties: sparse.csr_array) -> Self:
        moving = sparse.eye_array(TERMS + POSE, format="csc")[:, np.append(terms, TERMS + np.arange(POSE))]
        return cls(
            anchors, sparse.kron(sparse.eye_array(len(model.views)), moving, "csr") @ ties, _variance(model)
        )

    def by_unknowns(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        return jacobian @ self.ties

    def cost(self, model: Model) -> float:
        return self.variance * sum(float((each.residuals(model.views) ** 2).sum()) for each in self.anchors)

    def added_to(
        self, information: sparse.csr_array, pull: Floats, model: Model
    ) -> tuple[sparse.csr_array, Floats]:
        for each in self.anchors:
            jacobian = self.by_unknowns(each.jacobian(model.views))
            information = information + self.variance * jacobian.T @ jacobian
            pull = pull + self.variance * jacobian.T @ each.residuals(model.views)
        return information, pull


def _photo_ties(model: Model, lens_ties: sparse.csr_array, terms: Ints) -> sparse.csr_array:
    """From the unknowns, which are the tied terms and then the poses, to each photo's terms and pose."""
    count = len(model.views)
    by_photo = lens_ties[(TERMS * model.views.camera_of[:, None] + terms).ravel()]
    stacked = sparse.block_diag([by_photo, sparse.eye_array(POSE * count)], format="csr")
    rows = np.arange(stacked.shape[0])
    lens_rows, pose_rows = rows[: len(terms) * count], rows[len(terms) * count :]
    return stacked[np.hstack([lens_rows.reshape(count, -1), pose_rows.reshape(count, -1)]).ravel()]


@dataclass(frozen=True)
class _System:
    """The normal equations in the unknowns, and how the points follow them."""

    information: sparse.csr_array
    pull: Floats
    scales: Floats  # each unknown's curvature if all others stayed
    ties: sparse.csr_array
    coupling: sparse.bsr_array
    point_pull: Floats
    point_bases: Floats

    @classmethod
    def at(cls, model: Model, terms: Ints, ties: sparse.csr_array, noise: float) -> Self:
        tracks, jacobians = model.tracks, Jacobians.of(model, noise)
        by_photo = np.concatenate([jacobians.by_terms[:, :, terms], jacobians.by_pose], axis=2)
        count, size = len(by_photo), ties.shape[0]
        photos = sparse.bsr_array((by_photo, tracks.photo, np.arange(count + 1)), (2 * count, size))
        blocks = jacobians.by_point.mT @ by_photo
        coupling = sparse.bsr_array((blocks, tracks.photo, tracks.offsets), (3 * len(tracks), size))
        point_pulls = np.einsum("nka,nk->na", jacobians.by_point, jacobians.residuals)
        point_pull = np.add.reduceat(point_pulls, tracks.offsets[:-1]).ravel()
        direct = photos.T @ photos
        return cls(
            ties.T @ (direct - coupling.T @ coupling).tocsr() @ ties,
            ties.T @ (photos.T @ jacobians.residuals.ravel() - coupling.T @ point_pull),
            ties.T @ direct.diagonal() + 1,
            ties,
            coupling,
            point_pull,
            jacobians.point_bases,
        )

    def solve(self, information: sparse.csr_array, pull: Floats, damping: float) -> Floats:
        """The step, with a prior's `information` and `pull` added."""
        matrix = self.information + information + sparse.diags_array(damping * self.scales)
        return factorize(sparse.csr_array(matrix))(self.pull + pull)

    def moved(self, model: Model, step: Floats, lens_steps: Floats) -> Model:
        views, by_photo = model.views, self.ties @ step
        turns, shifts = np.split(by_photo.reshape(len(views), -1)[:, -POSE:], 2, axis=1)
        rotations = so3.exp(turns) @ views.rotations
        centres = views.centres - np.einsum("nab,na->nb", rotations, shifts)
        cameras = tuple(map(stepped, views.cameras, lens_steps))
        follow = (self.point_pull - self.coupling @ by_photo).reshape(-1, 3)
        return replace(
            model,
            views=replace(views, cameras=cameras, rotations=rotations, centres=centres),
            points=model.points + np.einsum("nab,nb->na", self.point_bases, follow),
        )


@dataclass(frozen=True)
class _Prior:
    """Weighted squares of sums of the cameras' terms: first the steps between frames, then the offsets."""

    sums: sparse.csr_array  # of the terms of all cameras, flat
    by_unknowns: sparse.csr_array
    kinds: Ints  # of each step: equal for one term of one sequence
    weights: Floats

    @classmethod
    def of(cls, model: Model, lens_ties: sparse.csr_array, unknowns: int) -> Self:
        views = model.views
        sequences: dict[int, list[int]] = {}
        for index in dict.fromkeys(views.camera_of[model.support > 0].tolist()):
            if drift := views.cameras[index].drift:
                sequences.setdefault(drift.sequence, []).append(index)
        steps = [
            (TERMS * before + term, TERMS * after + term, TERMS * sequence + term)
            for sequence, frames in sequences.items()
            for before, after in pairwise(frames)
            for term in drifting_terms(views.cameras[after])
        ]
        before, after, kinds = np.array(steps, np.int64).reshape(-1, 3).T
        frames = np.array([index for each in sequences.values() for index in each], np.int64)
        centres = (TERMS * frames[:, None] + CENTRE).ravel()
        sides = np.array([max(each.width, each.height) for each in views.cameras])[centres // TERMS]
        terms = sparse.eye_array(lens_ties.shape[0], format="csr")
        sums = sparse.vstack([terms[after] - terms[before], terms[centres]], format="csr")
        by_unknowns = sums @ lens_ties @ sparse.eye_array(lens_ties.shape[1], unknowns)
        weights = np.concatenate([np.zeros(len(kinds)), (_CENTRE_SPREAD * sides) ** -2])
        return cls(sums, sparse.csr_array(by_unknowns), kinds, _variance(model) * weights)

    def reweighted(self, model: Model, system: _System) -> Self:
        """With each step weighted by how large it turns out, and no more than a typical one of its kind."""
        prior, count = self, len(self.kinds)
        for _ in range(_REWEIGHTINGS if count else 0):
            try:
                step = system.solve(*prior.normal_equations(model), _DAMPINGS[0])
            except np.linalg.LinAlgError:
                break
            squares = (self._values(model) + self.by_unknowns @ step)[:count] ** 2 + _SMALLEST_STEP**2
            for kind in np.unique(self.kinds):
                squares[self.kinds == kind] += np.median(squares[self.kinds == kind])
            weights = _STEP_PRICE * _variance(model) / squares
            prior = replace(self, weights=np.concatenate([weights, self.weights[count:]]))
        return prior

    def cost(self, model: Model) -> float:
        return float(self.weights @ self._values(model) ** 2)

    def normal_equations(self, model: Model) -> tuple[sparse.csr_array, Floats]:
        weighted = self.by_unknowns.T @ sparse.diags_array(self.weights)
        return weighted @ self.by_unknowns, -weighted @ self._values(model)

    def _values(self, model: Model) -> Floats:
        terms = [terms_of(camera) if camera.drift else np.zeros(TERMS) for camera in model.views.cameras]
        return self.sums @ np.concatenate(terms)


def _variance(model: Model) -> float:
    """Of one coordinate, in px². Points absorb about as much of it as the median error lies above it."""
    return max(float(np.median(model.errors)), MIN_NOISE) ** 2
