from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.mapping.disambiguation.filtering import Disambiguation, DisambiguationOptions, disambiguate
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views


@stage(reads=("more_features", "calibration", "second_look", "rotations.max_error_deg"), version=7)
def disambiguation(
    features: Features,
    views: Views,
    graph: ViewGraph,
    max_turn_deg: float,
    options: DisambiguationOptions,
    context: Context,
) -> Disambiguation:
    """Mark the pairs that join two copies of a thing, and would fold the model."""
    found = disambiguate(graph, views, [each.xy for each in features.photos], max_turn_deg, options)
    context.report(false_pairs=int(found.false.sum()))
    return found
