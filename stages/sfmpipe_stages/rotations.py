import numpy as np

from sfmpipe import Context, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.rotation_averaging import Oriented, RotationOptions, gap_bounds, orient
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views


@stage(reads=("photos", "calibration", "second_look", "disambiguation"), version=4)
def rotations(
    photos: Collection,
    views: Views,
    graph: ViewGraph,
    marked: Disambiguation,
    options: RotationOptions,
    context: Context,
    seed: int,
) -> Oriented:
    """Average the relative rotations of each connected part, and drop the pairs that contradict the rest."""
    oriented = orient(views, graph.select(~marked.false), options, seed)
    if oriented.graph.counts.sum() < (1 - options.max_dropped) * graph.counts[~marked.misplaced].sum():
        context.report(inconsistent_pairs=len(graph) - len(oriented.graph))
        oriented = Oriented(oriented.views, graph.select(~marked.misplaced), reliable=False)
    for photo in np.setdiff1d(graph.edges, oriented.graph.edges):
        context.leave_out(
            photos.names[photo],
            "its matches turn it in ways that the other photos contradict. "
            "Repeated or moving things do that; take photos near it that show something unique.",
        )
    context.report(pairs=len(oriented.graph), dropped_pairs=len(graph) - len(oriented.graph))
    if options.method == "transitive" and oriented.reliable:
        context.report(gap_bounds=gap_bounds(oriented.graph, oriented.views.rotations, seed))
    return oriented
