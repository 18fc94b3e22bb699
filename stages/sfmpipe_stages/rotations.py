import numpy as np

from sfmpipe import Context, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.rotation_averaging import Oriented, RotationOptions, gap_bounds, orient
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views

# With more, pairs disagree because a shared lens is not yet known, and the second pass mends that.
_PHOTOS_PER_CAMERA = 8


@stage(reads=("photos", "calibration", "second_look", "disambiguation"), version=5)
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
    kept = oriented.graph.counts.sum() / max(1, graph.counts[~marked.misplaced].sum())
    if kept < 1 - options.max_dropped and len(views.cameras) > len(views) / _PHOTOS_PER_CAMERA:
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
