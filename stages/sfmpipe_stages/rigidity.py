import numpy as np

from sfmpipe import Context, stage
from sfmpipe.geometry.graphs import subgraph
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.scene.model import MIN_FURTHER_PHOTOS
from sfmpipe.solvers.rigidity import is_parallel_rigid, rigid_components


@stage(reads=("lines",))
def rigidity(graph: LineGraph, context: Context, seed: int) -> tuple[LineGraph, ...]:
    """Split the lines into parts that each fix their photos up to scale and shift. The largest leads."""
    if not len(graph.edges):
        return ()
    whole = is_parallel_rigid(np.unique(graph.edges, return_inverse=True)[1].reshape(-1, 2), seed=seed)
    components = [set(graph.edges.ravel().tolist())] if whole else rigid_components(graph.edges, seed=seed)
    photos, taken, parts = set(range(graph.photos)), set[int](), list[LineGraph]()
    for nodes in sorted(components, key=lambda nodes: -len(nodes & photos)):
        if not parts or len(nodes & photos - taken) >= MIN_FURTHER_PHOTOS:
            parts.append(graph.select(subgraph(graph.edges, np.array(list(nodes)), graph.edges.max() + 1)[0]))
            taken |= nodes & photos
    context.report(rigid=whole, parts=len(parts), photos=len(taken))
    return tuple(parts)
