"""The ℓ∞ baseline of Sim and Hartley: the positions whose worst line is least wrong.

    minimise the largest angle θ[k] between lines[k] and b[k] = t[i] − t[j]

Lines must point along their baselines, and weights play no part. For α below a right angle, θ[k] ≤ α is a
second-order cone, so the problem is quasiconvex. In place of bisection on α, each round solves

    minimise s   subject to   cos α ‖b[k] across its line‖ − sin α (b[k] along it) ≤ s ℓ[k],   mean along = 1

with α and the lengths ℓ taken from the round before (Dinkelbach's method). The left side is ‖b‖ sin(θ − α),
so s is negative just while α can be beaten. One false line sets α, and the rest are then free to be as wrong.
"""

import warnings

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.linear import solve_linear

MAX_UNKNOWNS = 3000  # d n; the interior-point method factors a matrix that is all but dense in them
MAX_EDGES = 30_000
MAX_ROUNDS = 12
SETTLED = 0.01  # of α: a round that gains less is the last
WIDEST = np.radians(89.0)  # at a right angle the cones stop being convex
FINEST = 1e-7  # radians; the cone solver resolves no less
SHORTEST = 1e-3  # of the mean baseline: a floor on ℓ, since the optimum often lets baselines vanish


def solve_l_infinity(formation: Formation) -> Floats:
    """Centred positions (n, d). Where no placement keeps every angle acute, those that come closest."""
    if formation.size * formation.dim > MAX_UNKNOWNS or len(formation.edges) > MAX_EDGES:
        raise InputError(
            f"l-infinity takes at most {MAX_UNKNOWNS // formation.dim:,} nodes in {formation.dim} dimensions "
            f"and {MAX_EDGES:,} edges, not {formation.size:,} and {len(formation.edges):,}; choose auto"
        )
    positions = solve_linear(formation, signed=True)
    alpha = _largest_angle(formation, positions)
    for _ in range(MAX_ROUNDS):
        if alpha < FINEST:
            break
        lengths = row_norms(formation.differences @ positions)
        lengths = np.maximum(lengths / lengths.mean(), SHORTEST)
        candidate = _deepest_in_cones(formation, min(alpha, WIDEST), lengths)
        previous, alpha = alpha, _largest_angle(formation, candidate)
        if alpha < previous or previous > WIDEST:
            positions = candidate
        if alpha > min((1 - SETTLED) * previous, WIDEST):
            break
    return positions - positions.mean(axis=0)


def _largest_angle(formation: Formation, positions: Floats) -> float:
    along = np.vecdot(formation.differences @ positions, formation.lines)
    acute = formation.angles(positions)
    return float(np.where(along > 0, acute, np.pi - acute).max())


def _deepest_in_cones(formation: Formation, alpha: float, lengths: Floats) -> Floats:
    """One round's cone program, with node 0 at the origin."""
    import cvxpy as cp  # takes a second to import

    t, s = cp.Variable((formation.size - 1) * formation.dim), cp.Variable()
    differences = formation.differences[:, 1:]

    def components(directions: Floats) -> cp.Expression:
        return sparse.hstack([differences.multiply(axis[:, None]) for axis in directions.T]).tocsr() @ t

    along = components(formation.lines)
    normals = np.linalg.svd(formation.lines[:, None, :]).Vh[:, 1:]
    off_line = cp.vstack([components(normal) for normal in normals.swapaxes(0, 1)])
    cones = cp.SOC(np.sin(alpha) * along + s * lengths, np.cos(alpha) * off_line)
    problem = cp.Problem(cp.Minimize(s), [cones, cp.sum(along) == len(lengths)])
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the caller checks the angles
            problem.solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError as error:
        raise ReconstructionError("the cone solver of l-infinity broke down; choose auto") from error
    if t.value is None:
        raise ReconstructionError(f"l-infinity ended as {problem.status}; lines must point along t[i] − t[j]")
    return np.pad(t.value.reshape(formation.dim, -1).T, ((1, 0), (0, 0)))
