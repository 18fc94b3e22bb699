"""The commands by name. Each turns its flags into a call, and prints what came of it."""

from collections.abc import Callable
from functools import partial

from sfmpipe.cli.colmap import automatic, databases, dense, flags, mappers, models
from sfmpipe.cli.colmap.parsing import Flags, Values

_MATCHERS = ("exhaustive", "sequential", "vocab_tree", "spatial", "transitive")

COMMANDS: dict[str, tuple[Flags, Callable[[Values], None]]] = {
    "automatic_reconstructor": (flags.AUTOMATIC, automatic.automatic_reconstructor),
    "feature_extractor": (flags.EXTRACTOR, databases.feature_extractor),
    **{f"{kind}_matcher": (flags.MATCHER, databases.matcher) for kind in _MATCHERS},
    "matches_importer": (flags.IMPORTER, databases.matches_importer),
    "view_graph_calibrator": (flags.CALIBRATOR, databases.view_graph_calibrator),
    "mapper": (flags.MAPPER, mappers.mapper),
    "global_mapper": (flags.GLOBAL_MAPPER, partial(mappers.mapper, group="GlobalMapper")),
    "hierarchical_mapper": (flags.HIERARCHICAL_MAPPER, mappers.mapper),
    "point_triangulator": (flags.TRIANGULATOR, mappers.point_triangulator),
    "image_registrator": (flags.REGISTRATOR, partial(mappers.point_triangulator, register=True)),
    "bundle_adjuster": (flags.ADJUSTER, models.bundle_adjuster),
    "model_aligner": (flags.ALIGNER, models.model_aligner),
    "model_analyzer": (flags.ANALYZER, models.model_analyzer),
    "model_converter": (flags.CONVERTER, models.model_converter),
    "image_undistorter": (flags.UNDISTORTER, models.image_undistorter),
    "patch_match_stereo": (flags.PATCH_MATCH, dense.patch_match_stereo),
    "stereo_fusion": (flags.FUSION, dense.stereo_fusion),
    "poisson_mesher": (flags.POISSON_MESHER, dense.mesher),
    "delaunay_mesher": (flags.DELAUNAY_MESHER, dense.mesher),
    "advancing_front_mesher": (flags.ADVANCING_FRONT_MESHER, dense.mesher),
    "mesh_simplifier": (flags.SIMPLIFIER, dense.mesh_simplifier),
    "mesh_texturer": (flags.TEXTURER, dense.mesh_texturer),
}
