"""The SDR patch by patch (§3): partition, solve each patch alone, stitch, and place what is left over."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.graphs import subgraph
from sfmpipe.solvers.locations.certificate import Certificate, Relaxation, certify
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.low_rank import solve_briefly
from sfmpipe.solvers.locations.patches.partition import partition
from sfmpipe.solvers.locations.patches.stitching import Patch, stitch
from sfmpipe.solvers.locations.placement import with_leftovers
from sfmpipe.solvers.locations.sdr import solve_sdr
from sfmpipe.tasks import MapTasks

PATCH_SIZE = 200  # nodes; a patch then takes about a second, and its task under a megabyte


@dataclass(frozen=True)
class PatchSolution:
    patch: Patch
    spectral_gap: float


@dataclass(frozen=True)
class Stitched:
    positions: Floats  # (n, d); NaN where a node could not be placed
    certificate: Certificate
    patches: int


def solve_in_patches(
    formation: Formation, *, reweight: bool, signed: bool, patch_size: int, map_tasks: MapTasks
) -> Stitched:
    """Positions for a rigid formation, from SDRs of at most `patch_size` nodes each."""

    def task(nodes: Ints) -> tuple[Any, ...]:
        inside, edges = subgraph(formation.edges, nodes, formation.size)
        lines, weights = formation.lines[inside], formation.weights[inside]
        return nodes, edges, lines, weights, reweight, signed, formation.seed

    patches = partition(formation.edges, formation.size, patch_size, seed=formation.seed)
    solutions: list[PatchSolution] = list(map_tasks(solve_patch, map(task, patches), len(patches), "patches"))
    stitched = stitch([solution.patch for solution in solutions], formation.size)
    positions = with_leftovers(formation, formation.oriented(stitched), signed=signed)
    certificate = _certificate(formation, positions, min(solution.spectral_gap for solution in solutions))
    return Stitched(positions, certificate, len(patches))


def solve_patch(
    nodes: Ints, edges: Ints, lines: Floats, weights: Floats, reweight: bool, signed: bool, seed: int
) -> PatchSolution:
    """The SDR on the largest rigid component of one patch, whose `edges` index its `nodes`."""
    rigid, _, formation = Formation.largest_rigid(edges, lines, weights, seed)
    solved = solve_sdr(formation, solve_briefly, reweight=reweight, signed=signed)
    return PatchSolution(Patch(nodes[rigid], solved.positions), solved.relaxation.spectral_gap())


def _certificate(formation: Formation, positions: Floats, spectral_gap: float) -> Certificate:
    """The objective of the stitched positions. No multipliers exist for the whole, so its bound is zero."""
    nodes, placed = formation.placed_part(positions)
    measured = certify(placed, Relaxation(positions[nodes, :, None], np.zeros(len(placed.edges))))
    return replace(measured, status="uncertified", duality_gap=1.0, spectral_gap=spectral_gap)
