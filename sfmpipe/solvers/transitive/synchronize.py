"""The central solver: a method for the linear parts, then the translations, then refinement."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.solvers.checks import check_choice, checked_seed
from sfmpipe.solvers.transitive.gauss_newton import gauss_newton, with_translations
from sfmpipe.solvers.transitive.gradient_flow import gradient_flow
from sfmpipe.solvers.transitive.groups import GROUPS
from sfmpipe.solvers.transitive.h_matrix import h_method
from sfmpipe.solvers.transitive.problem import Problem
from sfmpipe.solvers.transitive.spanning_tree import tree_method
from sfmpipe.solvers.transitive.z_matrix import z_method

METHODS = {"h-matrix": h_method, "z-matrix": z_method, "spanning-tree": tree_method}


@dataclass(frozen=True)
class Transforms:
    transforms: Floats  # (n, d, d), members of the group, with transforms[0] = I
    cost: float  # ½ Σ w[k] ‖relative[k] − X[j] X[i]⁻¹‖²


def synchronize_transforms(
    edges: ArrayLike,
    relative: ArrayLike,
    method: str = "h-matrix",
    *,
    group: str = "linear",
    refine: bool = True,
    weights: ArrayLike | None = None,
    seed: int = 0,
) -> Transforms:
    """Find the X with relative[k] ≈ X[j] X[i]⁻¹ for edges[k] = (i, j), by least squares.

    `group` is linear, affine, euclidean or orthogonal. The measurements need only be invertible, and for the
    middle two homogeneous. `refine` descends to a local minimum: by the gradient flow for orthogonal
    matrices, else by Gauss-Newton. `seed` draws the tree of "spanning-tree", a baseline, and the start of the
    other methods' eigensolver.
    """
    check_choice("method", method, METHODS)
    check_choice("group", group, GROUPS)
    problem, members = Problem.checked(edges, relative, weights), GROUPS[group]
    linear = members.linear_part(problem)
    if refine and group != "orthogonal":
        problem.refuse_beyond_limit(problem.dim**2, "; pass refine=False")

    X = members.rounded(METHODS[method](linear, np.random.default_rng(checked_seed(seed))))
    if members.homogeneous:
        X = with_translations(problem, X)
    if refine and group == "orthogonal":
        X = gradient_flow(problem, X)
    elif refine:
        X = gauss_newton(problem, X, members.generators(problem.dim))
    if members.homogeneous:
        X[:, -1] = np.eye(problem.dim)[-1]  # exactly, whatever the exponential rounded
    return Transforms(X, problem.cost(X))
