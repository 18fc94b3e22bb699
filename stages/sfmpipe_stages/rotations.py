from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.arrays import Floats
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.io.photos.collection import Collection
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe.solvers.rotations import average_rotations


class RotationOptions(Options):
    method: Literal["evm", "transitive"] = Field(
        "evm", description="robust eigenvectors, or least squares with a bound on its optimality gap"
    )
    max_error_deg: float = Field(5.0, gt=0, le=90, description="a pair that disagrees by more is dropped")


@dataclass(frozen=True)
class Oriented:
    views: Views  # with rotations; each component of the graph has its own frame
    graph: ViewGraph  # the pairs that agree with them


@stage(reads=("photos", "calibration", "second_look"))
def rotations(
    photos: Collection, views: Views, graph: ViewGraph, options: RotationOptions, context: Context
) -> Oriented:
    """Average the relative rotations of each connected part, and drop the pairs that contradict the rest."""
    solved, consistent = views.rotations.copy(), np.zeros(len(graph), bool)
    while (rest := np.isnan(solved[graph.edges, 0, 0]).all(axis=1)).any():
        result = average_rotations(
            graph.edges[rest],
            graph.rotations[rest],
            options.method,
            weights=graph.counts[rest],
            size=len(views),
            max_error_deg=options.max_error_deg,
        )
        if not result.inliers.any():
            break
        solved = np.where(np.isnan(solved), result.rotations, solved)
        consistent[rest] = result.inliers

    for photo in np.setdiff1d(graph.edges, graph.edges[consistent]):
        context.leave_out(
            photos.names[photo],
            "its matches turn it in ways that the other photos contradict. "
            "Repeated or moving things do that; take photos near it that show something unique.",
        )
    context.report(pairs=int(consistent.sum()), dropped_pairs=int((~consistent).sum()))
    kept = graph.select(consistent)
    if options.method == "transitive":
        context.report(gap_bounds=_gap_bounds(kept, solved))
    return Oriented(replace(views, rotations=solved), kept)


def _gap_bounds(graph: ViewGraph, solved: Floats) -> list[dict[str, float | None]]:
    """For each part, how far the cost can be above the best fit to its pairs, weighted by their matches."""
    from sfmpipe.solvers.transitive import bound_gap

    bounds = []
    for photos in connected_components(graph.edges):
        if len(photos) > 1:
            inside, edges = subgraph(graph.edges, photos, len(solved))
            bound = bound_gap(edges, graph.rotations[inside], solved[photos], weights=graph.counts[inside])
            figures = {name: value if np.isfinite(value) else None for name, value in asdict(bound).items()}
            bounds.append({"photos": len(photos), **figures})
    return bounds
