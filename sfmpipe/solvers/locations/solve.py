"""Locations on any graph of lines: keep its largest rigid component, solve it by one method, and refine."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import subgraph
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.checks import check_choice, checked_directions, checked_edges, checked_weights
from sfmpipe.solvers.locations.adm import solve_adm
from sfmpipe.solvers.locations.certificate import Certificate, Relaxation, certify
from sfmpipe.solvers.locations.conic import solve_conic
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.l_infinity import solve_l_infinity
from sfmpipe.solvers.locations.least_squares import solve_least_squares
from sfmpipe.solvers.locations.low_rank import solve_low_rank
from sfmpipe.solvers.locations.patches import PATCH_SIZE, solve_in_patches
from sfmpipe.solvers.locations.placement import without_strays
from sfmpipe.solvers.locations.whole import refined_from, solve_briefly
from sfmpipe.solvers.rigidity import rigid_components
from sfmpipe.tasks import MapTasks, map_serially

RELAXATIONS: dict[str, Callable[[Formation], Relaxation]] = {
    "auto": solve_briefly,
    "low-rank": solve_low_rank,
    "adm": solve_adm,
    "cvxpy": solve_conic,
}
BASELINES: dict[str, Callable[[Formation], Floats]] = {
    "least-squares": solve_least_squares,
    "l-infinity": solve_l_infinity,
}
METHODS = (*RELAXATIONS, "patches", *BASELINES)

SMALLEST_PATCH = 8  # nodes; below this, a core and its overlap have no room for a cycle each
PATCHES_FROM_DEGREE = 50  # on a sparser graph, patches would hold most of the edges and save nothing


@dataclass(frozen=True)
class Locations:
    positions: Floats  # (n, d), up to translation and signed scale; NaN where the lines do not hold a node
    relaxed: Floats  # (n, d), the method's plain answer, before any refinement
    residuals: Floats  # (m,) radians between each line and its baseline; NaN where an end is not placed
    certificate: Certificate | None  # speaks of the SDR, and so of `relaxed`; the baselines have none
    method: str  # the one that ran, never "auto"
    patches: int  # how many were solved; 0 for the other methods


def solve_locations(
    edges: ArrayLike,
    lines: ArrayLike,
    method: str = "auto",
    refine: bool = True,
    *,
    weights: ArrayLike | None = None,
    size: int | None = None,
    signed: bool = False,
    patch_size: int = PATCH_SIZE,
    map_tasks: MapTasks = map_serially,
) -> Locations:
    """Find positions t with t[i] − t[j] parallel to lines[k] for edges[k] = (i, j).

    Lines (m, d) may have either sign, and some may be false. `weights` are inverse variances of their angles.
    With `signed`, lines point along t[i] − t[j]: refinement uses that, and the result is not mirrored.
    Patches have at most `patch_size` nodes, and are solved by `map_tasks(function, tasks, total, label)`,
    which must give `function(*task)` for each task in order.
    """
    edges, size = checked_edges(edges, size)
    if len(edges) == 0:
        raise InputError("edges is empty: there is nothing to place")
    lines = checked_directions("lines", lines, (len(edges), "d"))
    weights = checked_weights(weights, len(edges))
    check_choice("location method", method, METHODS)
    if patch_size < SMALLEST_PATCH:
        raise InputError(f"patch_size must be {SMALLEST_PATCH} or more, not {patch_size}")

    dim = lines.shape[1]
    nodes = np.array(sorted(rigid_components(edges, dim)[0]))
    inside, local = subgraph(edges, nodes, size)
    formation = Formation(local, lines[inside], weights[inside])

    certificate: Certificate | None
    if method == "patches" or (method == "auto" and _too_costly_whole(formation)):
        stitched = solve_in_patches(
            formation, refine=refine, signed=signed, patch_size=patch_size, map_tasks=map_tasks
        )
        plain, refined, certificate = stitched.plain, stitched.refined, stitched.certificate
        method, patches = "patches", stitched.patches
    else:
        plain, factor, certificate = _solved_whole(formation, method)
        refined = refined_from(formation, plain, factor, signed=signed) if refine else None
        method, patches = "low-rank" if method == "auto" else method, 0

    relaxed, positions = np.full((2, size, dim), np.nan)
    relaxed[nodes] = formation.oriented(plain)
    positions[nodes] = relaxed[nodes] if refined is None else _finished(formation, refined, signed)
    residuals = np.full(len(edges), np.nan)
    residuals[inside] = formation.angles(positions[nodes])
    return Locations(positions, relaxed, residuals, certificate, method, patches)


def _too_costly_whole(formation: Formation) -> bool:
    """The count of nodes says little: a long chain of cameras and tracks factors with next to no fill."""
    return 2 * len(formation.edges) >= PATCHES_FROM_DEGREE * formation.size and not formation.factorable


def _solved_whole(formation: Formation, method: str) -> tuple[Floats, Floats, Certificate | None]:
    """Positions (n, d), the factor (n, d, r) that they were rounded from, and any certificate."""
    if method in BASELINES:
        positions = BASELINES[method](formation)
        return positions, positions[:, :, None], None
    relaxation = RELAXATIONS[method](formation)
    return relaxation.rounded(), relaxation.factor, certify(formation, relaxation)


def _finished(formation: Formation, positions: Floats, signed: bool) -> Floats:
    """Without the nodes that false lines led astray, centred, and with a median baseline of one."""
    positions = without_strays(formation, formation.oriented(positions), signed=signed)
    positions = positions - np.nanmean(positions, axis=0)
    return positions / np.nanmedian(row_norms(formation.differences @ positions))
