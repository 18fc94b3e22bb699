"""Every name that release 0.1.0 made public still stands. These lists only ever grow."""

import inspect
from importlib.metadata import entry_points
from operator import attrgetter
from typing import get_args, get_type_hints

import pytest

import sfmpipe
from sfmpipe.cli import build_parser
from sfmpipe.research.reproduce import EXPERIMENTS
from sfmpipe.runner.plug_ins import ENTRY_POINT_GROUP, installed_pipeline
from sfmpipe.runner.settings import RunOptions

# A call: its positional parameters, those by keyword, and what its result offers.
CALLS = {
    "reconstruct": (
        "photos out",
        "intrinsics single_camera masks database quality config options until workers scheduler seed "
        "progress",
        "folder input models photos stages warnings options seconds error",
    ),
    "stage": ("", "reads version caching", ""),
    "rotations.average_rotations": (
        "edges relative method",
        "weights size max_error_deg",
        "rotations inliers errors_deg",
    ),
    "lines.fit_lines": ("normals offsets method", "", "directions spread"),
    "rigidity.is_parallel_rigid": ("edges dim", "size", ""),
    "rigidity.rigid_components": ("edges dim", "", ""),
    "locations.solve_locations": (
        "edges lines method refine",
        "weights size signed patch_size map_tasks",
        "positions relaxed residuals certificate method patches",
    ),
    "multiway.synchronize_matches": ("affinity sizes universe method", "", "labels universe"),
    "transitive.synchronize_transforms": ("edges relative method", "group refine weights", "transforms cost"),
    "transitive.synchronize_distributed": (
        "edges relative method",
        "group weights max_rounds",
        "transforms cost rounds converged",
    ),
    "transitive.bound_gap": ("edges relative transforms", "weights", "cost lower_bound gap"),
    "subspace.fit_subspace": ("points dim method", "", "basis iterations converged"),
    "subspace.fit_subspace_distributed": (
        "edges points dim method",
        "step max_iterations map_tasks",
        "basis iterations converged",
    ),
    "subspace.geometric_median": ("points", "", "point iterations converged"),
    "subspace.geometric_median_distributed": (
        "edges points method",
        "max_iterations map_tasks",
        "point iterations converged",
    ),
    "jigsaw.solve_puzzle": ("pieces shape", "updates", "grid turns picture turned"),
}
# A command: its arguments, and its flags, each with its choices or with a value that it takes.
COMMANDS = {
    "run a b": "--intrinsics=a --single-camera --masks=a --database=a --quality=fast|normal|high --config=a "
    "--set=a=b --until=a --workers=1 --scheduler=a --seed=1",
    "demo": "a",
    "dense a": "--model=1 --max-size=1 --photos=a --masks=a --workers=1",
    "view a": "--show=mesh|cloud|sparse|report",
    "export a b --format=bundler": "--format=splatting|nerfstudio|openmvs|colmap-text --model=1 --photos=a",
    "evaluate a b": "--json",
    "benchmark a b": "--quality=fast|normal|high --set=a=b --single-camera --no-intrinsics --shuffle "
    "--json=a --keep=a --peer --mappers=global --max-size=1024 --sequential --peer-single-camera",
    "reproduce": "a --quick --data=a --plots=a",
    "": "--version",
}
STAGES = """
    photos features pairs matches calibration two_view more_features second_look rotations tracks lines
    rigidity locations structure bundle second_pass align report outputs
"""
OPTIONS = """
    quality=fast|normal|high seed workers scheduler photos.intrinsics photos.single_camera photos.masks
    photos.database features.max_size features.count features.contrast pairs.all_up_to pairs.similar
    pairs.name_order pairs.gps matches.ratio matches.exact
    calibration.model=auto|pinhole|simple-radial|radial|opencv|fisheye two_view.tolerance
    two_view.min_matches more_features.below_matches second_look.candidates
    rotations.method=evm|transitive rotations.max_error_deg
    tracks.method=spectral|ppm|stiefel|match-admm|match-rtr|drop lines.method=reaper|gms|fms
    lines.tracks_per_photo locations.method=auto|low-rank|adm|cvxpy|patches|least-squares|l-infinity
    locations.refine locations.patch_size bundle.adjust bundle.tracks_per_photo bundle.remeasure
    bundle.max_size bundle.max_error bundle.min_angle_deg second_pass.far_off align.gps
"""
PAPERS = "locations patches rigidity rotations multiway transitive subspace jigsaw"


@pytest.mark.parametrize("name", CALLS)
def test_a_call_keeps_its_parameters_and_its_result(name):
    function, (positional, keywords, offered) = attrgetter(name)(sfmpipe), map(str.split, CALLS[name])
    bound = inspect.signature(function).bind(*positional, **{each: each for each in keywords})
    assert bound.arguments == {each: each for each in (*positional, *keywords)}
    inspect.signature(function).bind(*positional)  # so no new parameter is required
    if offered:
        result = get_type_hints(function)["return"]
        assert {*result.__dataclass_fields__, *dir(result)} >= set(offered)


def test_errors_keep_their_bases():
    assert issubclass(sfmpipe.InputError, ValueError)
    assert issubclass(sfmpipe.InputError, sfmpipe.SfmpipeError)
    assert issubclass(sfmpipe.ReconstructionError, sfmpipe.SfmpipeError)


def test_a_plug_in_finds_what_it_was_written_against():
    assert ENTRY_POINT_GROUP == "sfmpipe.stages" and entry_points(group=ENTRY_POINT_GROUP)
    assert {"report", "warn", "leave_out", "map", "cached_map"} <= set(dir(sfmpipe.Context))
    assert issubclass(RunOptions, sfmpipe.Options)
    assert get_type_hints(sfmpipe.reconstruct)["return"] is sfmpipe.Summary


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_keeps_its_flags(command):
    parser = build_parser()
    for flag, equals, values in (each.partition("=") for each in COMMANDS[command].split()):
        for value in values.split("|"):
            _, unknown = parser.parse_known_args([*command.split(), flag + equals + value])
            assert not unknown


def test_stages_and_experiments_keep_their_names():
    assert {each.name for each in installed_pipeline()} >= set(STAGES.split())
    assert EXPERIMENTS.keys() >= set(PAPERS.split())


def test_options_keep_their_names_and_choices():
    kinds = {"": RunOptions} | {each.name: each.options_type for each in installed_pipeline()}
    for name, _, choices in (each.partition("=") for each in OPTIONS.split()):
        stage, _, option = name.rpartition(".")
        assert option in kinds[stage].model_fields, name
        if choices:
            assert set(get_args(kinds[stage].model_fields[option].annotation)) >= set(choices.split("|")), (
                name
            )
