"""Cauchy's loss on the angles between lines and baselines.

    Σ log(1 + w[k] ‖u[k] − line[k]‖² / c²),   u[k] the unit vector along t[i] − t[j]

The chord ‖u − line‖ is the angle to second order, and the scale c follows the median residual.
"""

from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.locations.formation import Formation

SCALE_IN_MEDIANS = 2.0  # c, which leaves Gaussian noise about 90% of its efficiency
FINEST_ANGLE = 1e-8  # radians; the least c, reached on exact lines
SHORTEST = 1e-4  # of the median baseline: the direction of a shorter one counts for ever less
MISFIT = 2.0  # in c: an edge further off than this speaks against its nodes


@dataclass(frozen=True)
class Loss:
    """The loss at one scale."""

    formation: Formation
    signed: bool
    precisions: Floats  # (m,) w / c²
    median_length: float

    @classmethod
    def fitted(cls, formation: Formation, positions: Floats, signed: bool) -> "Loss":
        """At the scale of the residuals among the nodes that are not NaN."""
        baselines = formation.differences @ positions
        lengths = row_norms(baselines)
        length = float(np.median(lengths[lengths > 0]))
        squares = cls(formation, signed, formation.weights, length).squares(baselines)
        scale2 = max(SCALE_IN_MEDIANS**2 * np.nanmedian(squares), FINEST_ANGLE**2 * formation.weights.max())
        return cls(formation, signed, formation.weights / scale2, length)

    def chords(self, baselines: Floats, edges: Ints | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """u − line for the baselines of the given edges, then u and the length."""
        lengths = np.maximum(row_norms(baselines), SHORTEST * self.median_length)
        directions, lines = baselines / lengths[:, None], self.formation.lines[edges]
        if not self.signed:
            lines = lines * np.copysign(1.0, np.einsum("ij,ij->i", lines, directions))[:, None]
        return directions - lines, directions, lengths

    def squares(self, baselines: Floats, edges: Ints | slice = slice(None)) -> Floats:
        """Squared residuals in units of c."""
        return self.precisions[edges] * row_norms(self.chords(baselines, edges)[0]) ** 2

    def total(self, positions: Floats) -> float:
        return float(np.log1p(self.squares(self.formation.differences @ positions)).sum())
