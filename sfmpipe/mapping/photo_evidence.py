"""One yardstick for every hypothesis about which photos share what.

Each photo is given a lens of its own, and a turn of the camera while its rows were read out. With points
and poses eliminated, χ² is a quadratic in those unknowns. A hypothesis ties some of them together and holds
others, so its least χ² is one linear solve, and all hypotheses are judged on the same residuals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.mapping.linearisation import MIN_NOISE, Jacobians, reduced, runs
from sfmpipe.scene.lenses import TERMS
from sfmpipe.scene.model import Model
from sfmpipe.solvers.block_matrices import factorize

SHUTTER = [TERMS, TERMS + 1, TERMS + 2]  # rad about each axis, from the first row to the last
UNKNOWNS = TERMS + len(SHUTTER)
HELD = -1  # the label of an unknown that stays as it is

_RIDGE = 1e-9  # relative; keeps the system regular where the motion is degenerate


@dataclass(frozen=True)
class Fit:
    values: Floats  # (photos, UNKNOWNS)
    misfit: float  # px², over the photos that were asked about
    unknowns: float  # beyond those of one camera for all, as `_weighed` counts them

    def score(self, price: float) -> float:
        """Less is better. An unknown pays its way if it removes the share `price` of one photo's misfit."""
        return float(np.log(self.misfit) + price * self.unknowns / len(self.values))


@dataclass(frozen=True)
class PhotoEvidence:
    """A step d in the photos' unknowns changes the sum of squares by dᵀ information d − 2 dᵀ pull."""

    information: sparse.csr_array
    pull: Floats
    misfits: Floats  # (photos,) px²; each photo's share of the sum of squares
    redundancies: Floats  # (photos,) likewise, of the residuals less the unknowns

    @classmethod
    def of(cls, model: Model) -> Self:
        count = len(model.views)
        pull, misfits, redundancies = np.zeros(count * UNKNOWNS), np.zeros(count), np.zeros(count)
        information = sparse.csr_array((len(pull), len(pull)))
        for run in runs(model):
            photos, place = np.unique(run.tracks.photo, return_inverse=True)
            jacobians = Jacobians.of(run)
            by_shutter = jacobians.by_pose[:, :, :3] * _readout_times(run)[:, None, None]
            part = reduced(run, jacobians, np.concatenate([jacobians.by_terms, by_shutter], axis=2), place)
            rows = _rows(photos)
            where = rows.repeat(len(rows)), np.tile(rows, len(rows))
            information += sparse.csr_array((part.quadratic.information.ravel(), where), information.shape)
            pull[rows] = part.quadratic.pull
            squares = np.bincount(place, (jacobians.residuals**2).sum(axis=1))
            misfits[photos] = part.misfit * squares / max(squares.sum(), np.finfo(float).tiny)
            redundancies[photos] = part.redundancy * np.bincount(place) / len(place)
        return cls(information, pull, misfits, redundancies)

    def about(self, photos: Ints) -> Self:
        """For these photos alone, while the lenses of the others stay."""
        rows = _rows(photos)
        return type(self)(
            self.information[rows][:, rows], self.pull[rows], self.misfits[photos], self.redundancies[photos]
        )

    @cached_property
    def redundancy(self) -> float:
        return float(self.redundancies.sum())

    def fit(self, labels: Ints, values: Floats | None = None) -> Fit:
        """The best values where photos with equal `labels` (photos, UNKNOWNS) share that unknown.

        `values` are the present ones. Without them, it is the steps that are shared and returned.
        """
        present = np.zeros(labels.size) if values is None else values.ravel()
        ties = tie_matrix(labels)
        shared = ties.T @ present / ties.sum(axis=0)
        step = np.where(labels.ravel() == HELD, 0, ties @ shared - present)
        if ties.shape[1]:
            step += ties @ factorize(self._tied(ties))(ties.T @ (self.pull - self.information @ step))
        misfit = self.misfits.sum() + step @ (self.information @ step - 2 * self.pull)
        floor = MIN_NOISE**2 * self.redundancy
        return Fit((present + step).reshape(labels.shape), max(float(misfit), floor), _weighed(labels))

    def difference_variances(self, labels: Ints, unknown: int, partners: Ints) -> Floats:
        """Of each photo's `unknown` less its partner's, for a noise of 1 px."""
        ties = tie_matrix(labels)
        own = ties[unknown::UNKNOWNS]
        weights = (own - own[partners]).T.toarray()
        return np.abs(np.einsum("uk,uk->k", weights, factorize(self._tied(ties))(weights)))

    def _tied(self, ties: sparse.csr_array) -> sparse.csr_array:
        matrix = ties.T @ self.information @ ties
        return sparse.csr_array(matrix + sparse.diags_array(_RIDGE * (matrix.diagonal() + 1)))


def tie_matrix(labels: Ints) -> sparse.csr_array:
    """From one value for each distinct label of each column of `labels`, to all its entries, flat."""
    rows = np.flatnonzero(labels.ravel() != HELD)
    keys = labels.ravel()[rows] * labels.shape[1] + rows % labels.shape[1]
    distinct, columns = np.unique(keys, return_inverse=True)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (labels.size, len(distinct)))


def _weighed(labels: Ints) -> float:
    """An unknown counts as the root of its number of photos, since their errors are partly the same."""
    sizes = [np.sort(np.unique(column[column != HELD], return_counts=True)[1]) for column in labels.T]
    return float(sum(np.sqrt(each[:-1]).sum() for each in sizes))


def _rows(photos: Ints) -> Ints:
    return (UNKNOWNS * photos[:, None] + np.arange(UNKNOWNS)).ravel()


def _readout_times(model: Model) -> Floats:
    """When each observation was read, from −½ to ½. A sensor's rows run along its longer side."""
    frames = model.views.frames[model.tracks.photo]
    # Not from the measured pixels: squeezing every photo would then seem to shrink their noise.
    shares = model.views.project(model.tracks.photo, model.points[model.tracks.track]) / frames - 0.5
    return np.where(frames[:, 0] >= frames[:, 1], shares[:, 1], shares[:, 0])
