"""What a model says about its lenses, from one linearisation of the adjustment and no trial runs.

Eliminating the points and poses from the normal equations leaves χ² as a quadratic in the lenses' terms.
Its curvature is what the photos can tell, and it vanishes where the motion is degenerate. A large model
is cut into runs of neighbouring photos whose evidence adds up, so the cost is linear.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.ragged import members
from sfmpipe.scene.lenses import TERMS, LensEvidence, free_terms, term_jacobians
from sfmpipe.scene.model import Model

_RUN = 40  # photos; the work on a run is cubic in this
_POSE = 6
_DAMPING = 1e-10  # relative; fixes the gauge, and is far below any real curvature
_STEP = 1e-6  # of a point's distance, for differences
_LOSS_SCALE = 3.0  # median errors
_MIN_NOISE = 0.02  # px; no photo is measured better, whatever the residuals say
_ZOOM_PRIOR = 0.3  # standard deviation of a photo's log zoom; it only keeps the system regular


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
class _Run:
    photos: Ints
    cameras: Ints  # distinct
    slots: Ints  # each photo's camera, as an index into `cameras`
    quadratic: Quadratic  # in each camera's terms, then each photo's log zoom
    free: Ints  # the terms that bundle adjustment moves now
    redundancy: int  # residuals less unknowns


def lens_evidence(model: Model) -> dict[int, LensEvidence]:
    """By camera, for those that see points. Each is judged with the others as free as they are now."""
    found: dict[int, LensEvidence] = {}
    for run in _runs(model):
        for slot, camera in enumerate(run.cameras.tolist()):
            own = TERMS * slot + np.arange(TERMS)
            alone = run.quadratic.marginal(own, np.setdiff1d(run.free, own))
            photos = int((run.slots == slot).sum())
            evidence = LensEvidence(
                alone.information, alone.pull, photos, run.redundancy * photos / len(run.photos)
            )
            found[camera] = found[camera] + evidence if camera in found else evidence
    return found


def zoom_evidence(model: Model) -> tuple[Floats, Floats]:
    """Each photo's own log focal length less that of its camera's median photo, and the standard error."""
    zooms, errors = np.zeros(len(model.views)), np.full(len(model.views), np.inf)
    for run in _runs(model):
        count = len(run.photos)
        alone = run.quadratic.marginal(TERMS * len(run.cameras) + np.arange(count), run.free)
        covariance = np.linalg.inv(alone.information + np.eye(count) / _ZOOM_PRIOR**2)
        step, variance = covariance @ alone.pull, covariance.diagonal()
        for own in members(run.slots, len(run.cameras)):
            median = own[np.argsort(step[own])[len(own) // 2]]
            zooms[run.photos[own]] = step[own] - step[median]
            errors[run.photos[own]] = np.abs(variance[own] + variance[median] - 2 * covariance[own, median])
    return zooms, np.sqrt(errors)


def _runs(model: Model) -> list[_Run]:
    tracks = model.tracks
    sees = csr_array(
        (np.ones(len(tracks.photo)), tracks.photo, tracks.offsets), (len(tracks), len(model.views))
    )
    order = reverse_cuthill_mckee((sees.T @ sees).tocsr(), symmetric_mode=True)
    order = order[model.support[order] > 0]
    runs = []
    for photos in np.array_split(order, max(1, -(-len(order) // _RUN))):
        inside = np.isin(tracks.photo, photos) & np.isfinite(model.errors)
        inside &= (tracks.sum(inside) > 1)[tracks.track]
        if inside.any():
            seen = tracks.sum(inside) > 0
            part = Model(model.views, tracks.select(inside), model.points[seen], model.origins[seen])
            runs.append(_linearise(part))
    return runs


def _linearise(model: Model) -> _Run:
    views, tracks = model.views, model.tracks
    photos, place = np.unique(tracks.photo, return_inverse=True)
    cameras, slots = np.unique(views.camera_of[photos], return_inverse=True)
    by_point, by_rest, residuals = _jacobians(model)

    first_zoom = TERMS * len(cameras)
    first_pose = first_zoom + len(photos)
    size = first_pose + _POSE * len(photos)
    columns = np.column_stack(
        [
            TERMS * slots[place, None] + np.arange(TERMS),
            first_zoom + place,
            first_pose + _POSE * place[:, None] + np.arange(_POSE),
        ]
    )
    # In a basis for each point that makes its own block the identity, eliminating it is a subtraction.
    blocks = np.add.reduceat(by_point.swapaxes(1, 2) @ by_point, tracks.offsets[:-1])
    blocks += _DAMPING * np.trace(blocks, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    by_point = by_point @ np.linalg.inv(np.linalg.cholesky(blocks)).swapaxes(1, 2)[tracks.track]
    points = _sparse(by_point, 3 * tracks.track[:, None] + np.arange(3), 3 * len(tracks))
    rest = _sparse(by_rest, columns, size)
    coupling, point_pull = (points.T @ rest).toarray(), points.T @ residuals
    direct = (rest.T @ rest).toarray()
    whole = Quadratic(
        direct + _DAMPING * np.diag(direct.diagonal()) - coupling.T @ coupling,
        rest.T @ residuals - coupling.T @ point_pull,
    )

    # The noise is what would remain after the best step, so that a wrong lens cannot hide in its own misfit.
    gain = point_pull @ point_pull + whole.pull @ np.linalg.solve(whole.information, whole.pull)
    redundancy = max(1, len(residuals) - 3 * len(tracks) - size)
    variance = max((residuals @ residuals - gain) / redundancy, _MIN_NOISE**2)
    lenses = whole.marginal(np.arange(first_pose), np.arange(first_pose, size))
    free = [TERMS * slot + term for slot, c in enumerate(cameras) for term in free_terms(views.cameras[c])]
    quadratic = Quadratic(lenses.information / variance, lenses.pull / variance)
    return _Run(photos, cameras, slots, quadratic, np.array(free, np.int64), redundancy)


def _jacobians(model: Model) -> tuple[Floats, Floats, Floats]:
    """Each pixel's derivatives by its point, and by its terms, zoom and pose; and the flat residuals.

    All carry the weights of a Cauchy loss.
    """
    views, tracks = model.views, model.tracks
    rotations = views.rotations[tracks.photo]
    local = np.einsum("nab,nb->na", rotations, model.points[tracks.track] - views.centres[tracks.photo])
    residuals = np.empty((len(local), 2))
    by_local, by_terms = np.empty((len(local), 2, 3)), np.empty((len(local), 2, TERMS))
    camera_of = views.camera_of[tracks.photo]
    for index in np.unique(camera_of):
        camera, rows = views.cameras[index], camera_of == index
        points = local[rows]
        pixels, steps = camera.project(points), _STEP * np.linalg.norm(points, axis=1, keepdims=True)
        slopes = [
            (camera.project(points + steps * axis) - camera.project(points - steps * axis)) / (2 * steps)
            for axis in np.eye(3)
        ]
        residuals[rows], by_local[rows] = tracks.xy[rows] - pixels, np.stack(slopes, axis=2)
        by_terms[rows] = term_jacobians(camera, points)
    by_zoom = by_terms[:, :, :1] * views.focals[tracks.photo, None, None]
    by_rest = np.concatenate([by_terms, by_zoom, np.cross(local[:, None], by_local), by_local], axis=2)
    scale = _LOSS_SCALE * max(float(np.median(model.errors)), _MIN_NOISE)
    root = (1 + (model.errors[:, None, None] / scale) ** 2) ** -0.5
    return root * by_local @ rotations, root * by_rest, (root[:, 0] * residuals).ravel()


def _sparse(blocks: Floats, columns: Ints, width: int) -> csr_array:
    """Two rows for each of `blocks` (n, 2, k), whose entries lie in `columns` (n, k)."""
    starts = np.arange(0, blocks.size + 1, blocks.shape[2])
    return csr_array((blocks.ravel(), columns.repeat(2, axis=0).ravel(), starts), (2 * len(blocks), width))
