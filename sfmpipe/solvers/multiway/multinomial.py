"""Strictly positive matrices whose rows sum to one, under the Fisher metric Σ U V / X."""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.multiway.trust_region import Expansion

_FLOOR = 1e-12  # keeps a point off the boundary, where the metric is infinite


class Multinomial:
    def inner(self, point: Floats, u: Floats, v: Floats) -> float:
        return float(np.vdot(u, v / point))

    def project(self, point: Floats, vector: Floats) -> Floats:
        return vector - vector.sum(axis=1, keepdims=True) * point

    def retract(self, point: Floats, step: Floats) -> Floats:
        exponents = step / point
        moved = point * np.exp(exponents - exponents.max(axis=1, keepdims=True))
        moved = np.maximum(moved, _FLOOR * moved.sum(axis=1, keepdims=True))
        return moved / moved.sum(axis=1, keepdims=True)

    def riemannian(self, point: Floats, euclidean: Expansion) -> Expansion:
        """Leonardos et al. print these with ⊘ where the metric calls for ⊙."""
        centred = euclidean.gradient - (euclidean.gradient * point).sum(axis=1, keepdims=True)
        return Expansion(
            euclidean.value,
            centred * point,
            lambda u: self.project(point, euclidean.hessian(u) * point + centred * u / 2),
        )
