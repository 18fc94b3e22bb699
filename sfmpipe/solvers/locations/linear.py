"""Positions from lines of known sign, by reweighted linear least squares.

    minimise Σ w[k] (‖b[k] across its line‖² + τ² (b[k] along its line − 1)²),   b[k] = t[i] − t[j]

The second term is a soft spring that wants every baseline one unit long. It rules out collapse and mirror
images alike, and it acts all along a chain, so the scale cannot drift far. Each round lowers the weights w of
the edges that disagree, and sets τ to the angles that remain: the springs fade as the lines take over.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.locations.formation import Formation, across, isotropic
from sfmpipe.solvers.locations.least_squares import solve_least_squares
from sfmpipe.solvers.locations.signs import line_signs

ROUNDS = 4
FIRST_ANGLE = 0.1  # radians; τ before any residual is known
FINEST_ANGLE = 1e-4  # radians; keeps the systems well conditioned on exact lines
SCALE_IN_MEDIANS = 2.0


def solve_linear(formation: Formation, *, signed: bool) -> Floats:
    """Centred positions (n, d). Unless the lines are `signed`, their signs are found first."""
    directions = formation.lines
    if not signed:
        directions = directions * line_signs(formation, solve_least_squares(formation)[:, :, None])[:, None]
    # The edges' own weights play no part: until false lines are found, a precise one only does more harm.
    weights, tau = np.ones(len(directions)), FIRST_ANGLE
    for _ in range(ROUNDS):
        springs = tau**2 * weights
        solve = formation.solver(across(directions, weights) + isotropic(springs, formation.dim))
        forces = formation.divergence @ (springs[:, None] * directions)
        positions = solve(forces.ravel()).reshape(forces.shape)
        baselines = formation.differences @ positions
        lengths = np.maximum(row_norms(baselines), np.finfo(float).tiny)
        chords = row_norms(baselines / lengths[:, None] - directions)
        tau = max(SCALE_IN_MEDIANS * float(np.median(chords)), FINEST_ANGLE)
        weights = 1 / (1 + (chords / tau) ** 2)
    return positions - positions.mean(axis=0)
