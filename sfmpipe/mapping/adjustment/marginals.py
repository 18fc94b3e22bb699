"""χ² as a quadratic in the intrinsics alone, with the points and the poses marginalised out.

A large model is cut into runs of neighbouring photos whose evidence adds up, so the cost is linear.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from sfmpipe.arrays import Floats, Ints
from sfmpipe.mapping.adjustment.covariance import GAUGE
from sfmpipe.mapping.adjustment.noise import MIN_NOISE, redundancy, wide_loss_scale
from sfmpipe.mapping.adjustment.parameters import HELD, SHUTTER
from sfmpipe.mapping.adjustment.problem import Problem
from sfmpipe.scene.model import Model
from sfmpipe.tasks import in_parallel

_RUN = 40  # photos; the work on a run is cubic in this


@dataclass(frozen=True)
class Quadratic:
    """A step d in some unknowns changes χ² by dᵀ information d + 2 dᵀ gradient."""

    information: Floats
    gradient: Floats

    def marginal(self, kept: Ints, eliminated: Ints) -> tuple[Self, float]:
        """The quadratic in `kept` with `eliminated` free and the rest fixed, and the fall in χ²."""
        rows = self.information[eliminated]
        factor = np.linalg.cholesky(rows[:, eliminated])
        both = np.column_stack([rows[:, kept], self.gradient[eliminated]])
        whitened = linalg.solve_triangular(factor, both, lower=True, check_finite=False)
        taken = whitened.T @ whitened
        rest = self.information[kept][:, kept] - taken[:-1, :-1]
        return type(self)(rest, self.gradient[kept] - taken[-1, :-1]), float(taken[-1, -1])


@dataclass(frozen=True)
class Marginal:
    """The marginal of one run of photos, in px²."""

    photos: Ints
    quadratic: Quadratic  # in the unknowns of the least label first, and for each in the order of the columns
    misfits: Floats  # each photo's share of the sum of squares, with those unknowns fixed
    redundancies: Floats  # likewise, of the residuals less all unknowns

    @property
    def variance(self) -> float:
        """The residual variance after the best step, so that a wrong lens does not inflate it."""
        gain = self.quadratic.gradient @ np.linalg.solve(self.quadratic.information, self.quadratic.gradient)
        return max(float((self.misfits.sum() - gain) / self.redundancies.sum()), MIN_NOISE**2)


def marginals(model: Model, labels: Ints) -> list[Marginal]:
    """For each run of photos, the marginal in the unknowns of `labels`.

    All poses are free, also in a rig. A rolling shutter that `labels` do not ask about is part of its pose.
    """
    order = model.covisibility_order()
    order, finite = order[model.support[order] > 0], np.isfinite(model.errors)
    model = replace(model, views=replace(model.views, rig=None, known=None))

    def of_run(photos: Ints) -> Marginal | None:
        run = model.observing(np.isin(np.arange(len(labels)), photos)[model.tracks.photo] & finite)
        return _marginal(run, np.where(run.support[:, None] > 0, labels, HELD)) if len(run.points) else None

    return list(filter(None, in_parallel(of_run, np.array_split(order, max(1, -(-len(order) // _RUN))))))


def _marginal(run: Model, labels: Ints) -> Marginal:
    photos, free = np.flatnonzero(run.support), labels.copy()
    rolling = photos[run.views.rolling[photos] & (labels[photos, SHUTTER[0]] == HELD)]
    free[np.ix_(rolling, SHUTTER)] = rolling[:, None]
    problem = Problem.of(run, free, wide_loss_scale(run))
    jacobians, asked = problem.jacobians(), np.where(labels == HELD, HELD, problem.unknowns.intrinsics)
    columns = asked[photos[labels[photos, 0].argsort()]]
    system = problem.reduced(GAUGE, jacobians)
    matrix, kept = system.lower_triangle(), np.array(list(dict.fromkeys(columns[columns != HELD].tolist())))
    matrix = np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)
    matrix.flat[:: len(matrix) + 1] += GAUGE * system.curvatures
    poses = np.setdiff1d(np.arange(len(matrix)), kept)
    quadratic, gain = Quadratic(matrix, system.gradient).marginal(kept, poses)

    squares = np.bincount(run.tracks.photo, np.vecdot(jacobians.residuals, jacobians.residuals))[photos]
    misfit = squares.sum() - np.square(system.points.gradients).sum() - gain
    spare = max(1, redundancy(run) - len(kept) - len(poses))
    shares = squares / max(squares.sum(), np.finfo(float).tiny)
    return Marginal(photos, quadratic, misfit * shares, spare * run.support[photos] / len(run.tracks.photo))
