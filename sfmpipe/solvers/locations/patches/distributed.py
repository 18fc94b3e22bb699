"""The SDR patch by patch (§3): partition, solve each patch alone, stitch, and place what is left over."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.solvers.locations.certificate import Certificate, Relaxation, certify
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.patches.partition import partition
from sfmpipe.solvers.locations.patches.stitching import Patch, stitch
from sfmpipe.solvers.locations.placement import with_leftovers, without_strays
from sfmpipe.solvers.locations.refinement import refined
from sfmpipe.solvers.locations.whole import refined_from, solve_briefly
from sfmpipe.solvers.rigidity import rigid_components
from sfmpipe.tasks import MapTasks

PATCH_SIZE = 200  # nodes; a patch then takes about a second, and its task under a megabyte


@dataclass(frozen=True)
class PatchSolution:
    plain: Patch
    refined: Patch | None
    spectral_gap: float


@dataclass(frozen=True)
class Stitched:
    plain: Floats  # (n, d) from the patches' rounded SDRs; NaN where a node could not be placed
    refined: Floats | None  # (n, d) from the refined patches, and then refined as a whole
    certificate: Certificate
    patches: int


def solve_in_patches(
    formation: Formation, *, refine: bool, signed: bool, patch_size: int, map_tasks: MapTasks
) -> Stitched:
    """Positions for a rigid formation, from SDRs of at most `patch_size` nodes each."""

    def task(nodes: Ints) -> tuple[Any, ...]:
        inside, edges = subgraph(formation.edges, nodes, formation.size)
        return nodes, edges, formation.lines[inside], formation.weights[inside], refine, signed

    def joined(patches: list[Patch]) -> Floats:
        return with_leftovers(formation, formation.oriented(stitch(patches, formation.size)), signed=signed)

    patches = partition(formation.edges, formation.size, patch_size)
    solutions: list[PatchSolution] = list(map_tasks(solve_patch, map(task, patches), len(patches), "patches"))
    plain = joined([solution.plain for solution in solutions])
    certificate = _certificate(formation, plain, min(solution.spectral_gap for solution in solutions))
    if not refine:
        return Stitched(plain, None, certificate, len(patches))

    positions = joined([solution.refined for solution in solutions if solution.refined])
    nodes, placed = _placed_part(formation, positions)
    positions[nodes] = refined(placed, positions[nodes], signed=signed)
    return Stitched(plain, with_leftovers(formation, positions, signed=signed), certificate, len(patches))


def solve_patch(
    nodes: Ints, edges: Ints, lines: Floats, weights: Floats, refine: bool, signed: bool
) -> PatchSolution:
    """The SDR on the largest rigid component of one patch, whose `edges` index its `nodes`."""
    rigid = np.array(sorted(rigid_components(edges, lines.shape[1])[0]))
    inside, local = subgraph(edges, rigid, len(nodes))
    formation = Formation(local, lines[inside], weights[inside])
    relaxation = solve_briefly(formation)
    plain = Patch(nodes[rigid], relaxation.rounded())
    if not refine:
        return PatchSolution(plain, None, relaxation.spectral_gap())

    positions = refined_from(formation, plain.positions, relaxation.factor, signed=signed)
    held = ~np.isnan(without_strays(formation, positions, signed=signed)[:, 0])
    return PatchSolution(plain, Patch(plain.nodes[held], positions[held]), relaxation.spectral_gap())


def _placed_part(formation: Formation, positions: Floats) -> tuple[Ints, Formation]:
    """The largest connected set of placed nodes, and the formation on it."""
    usable = ~np.isnan(positions[formation.edges, 0]).any(axis=1)
    nodes = connected_components(formation.edges[usable], formation.size)[0]
    inside, edges = subgraph(formation.edges, nodes, formation.size)
    return nodes, Formation(edges, formation.lines[inside], formation.weights[inside])


def _certificate(formation: Formation, positions: Floats, spectral_gap: float) -> Certificate:
    """The objective of the stitched positions. No multipliers exist for the whole, so its bound is zero."""
    nodes, placed = _placed_part(formation, positions)
    measured = certify(placed, Relaxation(positions[nodes, :, None], np.zeros(len(placed.edges))))
    return replace(measured, status="uncertified", duality_gap=1.0, spectral_gap=spectral_gap)
