"""A linear subspace from points that are all in one place."""

from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.solvers.checks import check_choice
from sfmpipe.solvers.subspace.checks import check_dimension, check_span, checked_points
from sfmpipe.solvers.subspace.fms import fms_rule
from sfmpipe.solvers.subspace.gms import gms_rule
from sfmpipe.solvers.subspace.reaper import reaper_rule
from sfmpipe.solvers.subspace.reweighting import (
    MAX_ITERATIONS,
    TOLERANCE,
    Rule,
    reweight,
    rounded,
    weighted_scatter,
)

# Each method runs its rules to rest, one after the other. PCA stops before the first reweighting.
RULES: dict[str, tuple[Rule, ...]] = {
    "pca": (fms_rule,),
    "gms": (gms_rule,),
    "reaper": (reaper_rule,),
    "fms": (reaper_rule, fms_rule),
}


@dataclass(frozen=True)
class Subspace:
    basis: Floats  # (D, dim), orthonormal; from a network, (nodes, D, dim)
    iterations: int
    converged: bool


def fit_subspace(points: ArrayLike, dim: int, method: str = "fms") -> Subspace:
    """The subspace of `dim` dimensions, through the origin, near which the inliers among `points` lie.

    `points` is (N, D). For a subspace that misses the origin, first subtract their `geometric_median`.
    """
    check_choice("method", method, RULES)
    points = checked_points("points", points)
    check_dimension(dim, points.shape[1])
    scatter = partial(weighted_scatter, points)
    check_span(plain := scatter(None), dim, method)
    Q, iterations, converged = RULES[method][0](plain, dim), 0, True
    if method != "pca":
        for rule in RULES[method]:
            Q, taken, converged = reweight(scatter, rule, dim, Q, TOLERANCE, MAX_ITERATIONS)
            iterations += taken
    return Subspace(rounded(Q, dim), iterations, converged)
