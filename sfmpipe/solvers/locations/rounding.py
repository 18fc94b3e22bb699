"""Positions from a solution T = Y Yᵀ of the SDR that is of rank one only locally.

The paper takes T's top eigenvector: one combination v of Y's columns for the whole graph. Along a long chain
it costs the SDR next to nothing to rotate v slowly, or to mirror the rest of the chain, and no single v
serves. So each node has its own, along which its lifted baselines B[k] = Y[i] − Y[j] follow their lines:

    v[i] ∝ Σ B[k]ᵀ line[k] / ‖B[k]‖ over the edges of i,      minimise Σ w[k] ‖t[i] − t[j] − B[k] v[k]‖²

with v[k] midway between v[i] and v[j]. The baselines are thus the SDR's, and the lines only pick their side.
Where T has rank one and mirrors nothing, this gives the top eigenvector.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.locations.formation import Formation, isotropic
from sfmpipe.solvers.locations.signs import line_signs


def rounded_locally(formation: Formation, factor: Floats, *, signed: bool) -> Floats:
    """Centred positions (n, d) from the factor Y (n, d, r)."""
    lifted, along = formation.lifted_baselines(factor)
    if not signed:
        along = along * line_signs(formation, factor)[:, None]
    votes = along / np.maximum(np.linalg.norm(lifted, axis=(1, 2)), np.finfo(float).tiny)[:, None]
    axes = _unit(_unit(formation.edges_at @ votes)[formation.edges].sum(axis=1))
    baselines = np.einsum("kdr,kr->kd", lifted, axes)

    forces = formation.divergence @ (formation.weights[:, None] * baselines)
    solve = formation.solver(isotropic(formation.weights, formation.dim))
    positions = solve(forces.ravel()).reshape(forces.shape)
    return positions - positions.mean(axis=0)


def _unit(rows: Floats) -> Floats:
    """Rows of zeros, where the votes cancel, stay so."""
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
