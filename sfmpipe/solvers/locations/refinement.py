"""Robust refinement of positions: Levenberg-Marquardt on the angles between lines and baselines.

    minimise Σ log(1 + w[k] ‖u[k] − line[k]‖² / c²),   u[k] the unit vector along t[i] − t[j]

The chord ‖u − line‖ is the angle to second order. Unlike the SDR's cost it does not grow with an edge's
length, so nothing is gained by shrinking, and Cauchy's loss lets go of false lines as c follows the median
residual down. A node caught on a false line, or on the wrong side of its neighbours, is moved outright to
where two of its lines cross.
"""

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.checks import checked_directions, checked_edges, checked_floats, checked_weights
from sfmpipe.solvers.locations.formation import Formation, across, isotropic
from sfmpipe.solvers.locations.loss import MISFIT, Loss
from sfmpipe.solvers.locations.placement import best_crossings

MAX_STEPS = 30
SETTLED = 0.1  # in the loss, a log-likelihood: a step that gains less is lost in the noise
DAMPING = (1e-9, 1e-4, 1e2)  # least, first and greatest
INERTIA = 0.1  # loss for doubling a baseline in one step: what the lines leave open does not run away
SUSPECT_SHARE = 0.3  # a node with as many of its edges against it is tried elsewhere
CROSSINGS = 8  # places tried for such a node in each step
CLEAR_GAIN = 1.0  # in the loss: what a move must save, about as much as an edge at 1.3 c costs


def refine_locations(
    edges: ArrayLike,
    lines: ArrayLike,
    positions: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    signed: bool = False,
    seed: int = 0,
) -> Floats:
    """Better positions (n, d), with the centroid and spread of the given ones. Rows of NaN stay so.

    `weights` are inverse variances of the angles. With `signed`, lines[k] points along t[i] − t[j].
    """
    positions = checked_floats("positions", positions, ("n", "d"), allow_nan=True).copy()
    size, dim = positions.shape
    edges, _ = checked_edges(edges, size)
    lines = checked_directions("lines", lines, (len(edges), dim))
    weights = checked_weights(weights, len(edges))

    usable = np.isfinite(positions.sum(axis=1)[edges].sum(axis=1))
    for nodes in connected_components(edges[usable], size):
        if len(nodes) > 1:
            inside, local = subgraph(edges, nodes, size)
            formation = Formation(local, lines[inside], weights[inside], seed)
            positions[nodes] = refined(formation, positions[nodes], signed=signed)
    return positions


def refined(formation: Formation, start: Floats, *, signed: bool) -> Floats:
    """The same for one connected formation."""
    centre, spread = start.mean(axis=0), np.linalg.norm(start - start.mean(axis=0))
    if spread == 0:
        raise InputError("positions all coincide, so there is no direction to refine")
    positions = (start - centre) / spread
    if signed:
        positions = formation.oriented(positions)

    rng, damping = np.random.default_rng(formation.seed), DAMPING[1]
    for _ in range(MAX_STEPS):
        loss = Loss.fitted(formation, positions, signed)
        before = loss.total(positions)
        positions = _reseated(loss, positions, rng)
        positions, damping = _stepped(loss, positions, damping)
        if before - loss.total(positions) < SETTLED:
            break
    positions = positions - positions.mean(axis=0)
    return centre + positions * (spread / np.linalg.norm(positions))


def _stepped(loss: Loss, positions: Floats, damping: float) -> tuple[Floats, float]:
    """One step downhill, and the damping for the next.

    Damping resists the relative change of each baseline, not the motion of each node. The far end of a chain
    can then travel a long way in one step, as it must when the scale has drifted.
    """
    formation = loss.formation
    chords, directions, lengths = loss.chords(formation.differences @ positions)
    squares = loss.precisions * row_norms(chords) ** 2
    cost, robust = np.log1p(squares).sum(), loss.precisions / (1 + squares)
    tangents = chords - directions * np.einsum("ij,ij->i", chords, directions)[:, None]
    gradient = formation.divergence @ (tangents * (robust / lengths)[:, None])
    stiffness = robust / lengths**2
    while damping <= DAMPING[2]:
        solve = formation.solver(
            across(directions, stiffness)
            + isotropic(damping * stiffness + INERTIA / lengths**2, formation.dim)
        )
        step = -solve(gradient.ravel()).reshape(positions.shape)
        if loss.total(positions + step) <= cost:
            return positions + step, max(damping / 10, DAMPING[0])
        damping *= 30
    return positions, DAMPING[1]


def _reseated(loss: Loss, positions: Floats, rng: np.random.Generator) -> Floats:
    """Move each badly fitting node to the best crossing of two of its lines, if that is clearly better."""
    formation = loss.formation
    squares = loss.squares(formation.differences @ positions)
    degrees = np.diff(formation.edges_at.indptr)
    misfits = formation.edges_at @ (squares > MISFIT**2)
    suspects = np.flatnonzero((misfits >= SUSPECT_SHARE * degrees) & (degrees >= 2))
    if len(suspects) == 0:
        return positions

    places, costs = best_crossings(loss, positions, suspects, CROSSINGS, rng)
    better = costs < (formation.edges_at @ np.log1p(squares))[suspects] - CLEAR_GAIN
    positions = positions.copy()
    positions[suspects[better]] = places[better]
    return positions
