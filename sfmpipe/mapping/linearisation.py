"""Bundle adjustment to first order: its Jacobians, and χ² as a quadratic once the points are eliminated.

A large model is cut into runs of neighbouring photos whose evidence adds up, so the cost is linear.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.ragged import members
from sfmpipe.scene.lenses import TERMS, term_jacobians
from sfmpipe.scene.model import Model

POSE = 6  # a turn and a shift, both of the points in the camera's frame
MIN_NOISE = 0.02  # px; no photo is measured better, whatever the residuals say

_RUN = 40  # photos; the work on a run is cubic in this
_DAMPING = 1e-10  # relative; fixes the gauge, and is far below any real curvature
_STEP = 1e-6  # of a point's distance, for differences
_LOSS_SCALE = 3.0  # median errors


@dataclass(frozen=True)
class Quadratic:
    """A step d in some unknowns changes χ² by dᵀ information d − 2 dᵀ pull."""

    information: Floats
    pull: Floats

    def marginal(self, kept: Ints, eliminated: Ints) -> Self:
        """In the unknowns `kept`, while the `eliminated` follow at their best and any others stay."""
        coupling = self.information[np.ix_(eliminated, kept)]
        response = np.linalg.solve(self.information[np.ix_(eliminated, eliminated)], coupling)
        return type(self)(
            self.information[np.ix_(kept, kept)] - coupling.T @ response,
            self.pull[kept] - response.T @ self.pull[eliminated],
        )


@dataclass(frozen=True)
class Jacobians:
    """How each observation's pixel moves, and its residual. All carry the weights of a Cauchy loss."""

    by_point: Floats  # (n, 2, 3), in a basis for each point that makes its own block the identity
    by_terms: Floats  # (n, 2, TERMS)
    by_pose: Floats  # (n, 2, POSE)
    residuals: Floats  # (n, 2)
    point_bases: Floats  # (tracks, 3, 3) from that basis to the world's

    @classmethod
    def of(cls, model: Model, loss_scale: float | None = None) -> Self:
        """`loss_scale` is in px; by default it follows the model's errors."""
        views, tracks = model.views, model.tracks
        rotations = views.rotations[tracks.photo]
        local = np.einsum("nab,nb->na", rotations, model.points[tracks.track] - views.centres[tracks.photo])
        residuals = np.empty((len(local), 2))
        by_local, by_terms = np.empty((len(local), 2, 3)), np.empty((len(local), 2, TERMS))
        seen_by = members(views.camera_of[tracks.photo], len(views.cameras))
        for camera, rows in zip(views.cameras, seen_by, strict=True):
            if len(rows):
                points = local[rows]
                pixels, steps = camera.project(points), _STEP * np.linalg.norm(points, axis=1, keepdims=True)
                slopes = [camera.offsets(camera.project(points + steps * axis), pixels) for axis in np.eye(3)]
                residuals[rows] = camera.offsets(tracks.xy[rows], pixels)
                by_local[rows] = np.stack(slopes, axis=2) / steps[:, None]
                by_terms[rows] = term_jacobians(camera, points, pixels)
        scale = loss_scale or _LOSS_SCALE * max(float(np.median(model.errors)), MIN_NOISE)
        root = (1 + (model.errors[:, None, None] / scale) ** 2) ** -0.5
        by_local = root * np.nan_to_num(by_local)  # a step may cross the rim of a fisheye's hemisphere
        by_point = by_local @ rotations
        blocks = np.add.reduceat(by_point.mT @ by_point, tracks.offsets[:-1])
        curvatures = np.trace(blocks, axis1=1, axis2=2)[:, None, None]  # 0 where no pixel follows the point
        blocks += np.where(curvatures > 0, _DAMPING * curvatures, 1) * np.eye(3)
        bases = np.linalg.inv(np.linalg.cholesky(blocks)).mT
        by_pose = np.concatenate([np.cross(local[:, None], by_local), by_local], axis=2)
        return cls(by_point @ bases[tracks.track], root * by_terms, by_pose, root[:, 0] * residuals, bases)


@dataclass(frozen=True)
class Reduced:
    quadratic: Quadratic  # in px², of the unknowns that were asked for, while points and poses follow
    misfit: float  # px²; the sum of squares if those unknowns stay
    redundancy: int  # residuals less unknowns

    @property
    def variance(self) -> float:
        """The noise that would remain after the best step, so that a wrong lens cannot hide in its misfit."""
        gain = self.quadratic.pull @ np.linalg.solve(self.quadratic.information, self.quadratic.pull)
        return max(float(self.misfit - gain) / self.redundancy, MIN_NOISE**2)


def runs(model: Model) -> Iterator[Model]:
    order = reverse_cuthill_mckee(model.shared_points, symmetric_mode=True)
    order = order[model.support[order] > 0]
    for photos in np.array_split(order, max(1, -(-len(order) // _RUN))):
        run = model.observing(np.isin(model.tracks.photo, photos) & np.isfinite(model.errors))
        if len(run.points):
            yield run


def reduced(run: Model, jacobians: Jacobians, by_unknowns: Floats, slots: Ints) -> Reduced:
    """Eliminate the points and poses of a run.

    Each observation depends on k unknowns, with the derivatives `by_unknowns` (n, 2, k). Which set of k
    that is, counting from 0, is in `slots` (n,).
    """
    tracks, each = run.tracks, by_unknowns.shape[2]
    photos, place = np.unique(tracks.photo, return_inverse=True)
    first_pose = each * (int(slots.max()) + 1)
    size = first_pose + POSE * len(photos)
    columns = np.column_stack(
        [each * slots[:, None] + np.arange(each), first_pose + POSE * place[:, None] + np.arange(POSE)]
    )
    points = _sparse(jacobians.by_point, 3 * tracks.track[:, None] + np.arange(3), 3 * len(tracks))
    rest = _sparse(np.concatenate([by_unknowns, jacobians.by_pose], axis=2), columns, size)
    residuals = jacobians.residuals.ravel()
    coupling, point_pull = (points.T @ rest).toarray(), points.T @ residuals
    direct = (rest.T @ rest).toarray()
    whole = Quadratic(
        direct + _DAMPING * np.diag(direct.diagonal()) - coupling.T @ coupling,
        rest.T @ residuals - coupling.T @ point_pull,
    )
    pose_pull = whole.pull[first_pose:]
    pose_gain = pose_pull @ np.linalg.solve(whole.information[first_pose:, first_pose:], pose_pull)
    return Reduced(
        whole.marginal(np.arange(first_pose), np.arange(first_pose, size)),
        float(residuals @ residuals - point_pull @ point_pull - pose_gain),
        max(1, len(residuals) - 3 * len(tracks) - size),
    )


def _sparse(blocks: Floats, columns: Ints, width: int) -> csr_array:
    """Two rows for each of `blocks` (n, 2, k), whose entries lie in `columns` (n, k)."""
    starts = np.arange(0, blocks.size + 1, blocks.shape[2])
    return csr_array((blocks.ravel(), columns.repeat(2, axis=0).ravel(), starts), (2 * len(blocks), width))
