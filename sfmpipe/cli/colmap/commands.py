"""Each command turns its flags into a call, and prints what came of it."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sfmpipe.cli.colmap import flags
from sfmpipe.cli.colmap.parsing import Flags, Values
from sfmpipe.errors import DoubtfulModelError, InputError
from sfmpipe.runner.machine import usable_cores
from sfmpipe.runner.process import tune_process

if TYPE_CHECKING:
    from sfmpipe.runner.summary import Summary

_STRICT = "SFMPIPE_STRICT"  # a script passes no flag of ours, but it does pass its environment
_RULE = "=" * 78
_MOST_LISTED = 10  # photos left out; the summary has them all
# The options of a run that flags set. A value below zero leaves the choice to the program.
_OPTIONS = {
    "random_seed": "seed",
    "default_random_seed": "seed",
    "Mapper.random_seed": "seed",
    "FeatureMatching.max_ratio": "matches.ratio",
    "FeatureMatching.min_num_inliers": "two_view.min_matches",
    "TwoViewGeometry.min_num_inliers": "two_view.min_matches",
    "Mapper.min_num_matches": "two_view.min_matches",
}


def feature_extractor(values: Values) -> None:
    tune_process()
    from sfmpipe.api.standin.frontend import extract_features

    mode = values.get("camera_mode", -1)
    if mode > 1:
        raise InputError(f"--camera_mode {mode} is not supported, and would change the result.")
    options = _options(values)
    options["photos.single_camera"] = (
        mode == 1 if mode >= 0 else values.get("ImageReader.single_camera", False)
    )
    masks = [
        values[name] for name in ("ImageReader.mask_path", "ImageReader.camera_mask_path") if name in values
    ]
    if len(masks) > 1:
        raise InputError("--ImageReader.camera_mask_path is not supported beside --ImageReader.mask_path.")
    if masks:
        options["photos.masks"] = str(masks[0].absolute())
    summary = extract_features(
        values["database_path"],
        values["image_path"],
        values.get("ImageReader.camera_model", "SIMPLE_RADIAL"),
        values.get("ImageReader.camera_params", ""),
        options,
        limits={
            "max_size": values.get("FeatureExtraction.max_image_size", -1),
            "count": values.get("FeatureExtraction.max_num_features", -1),
        },
    )
    print(f"Wrote the features of {summary.stages['photos']['photos']} photos to {values['database_path']}.")


def matcher(values: Values) -> None:
    from sfmpipe.api.standin.recipe import release_matches

    if not release_matches(values["database_path"], _options(values)):
        tune_process()
        from sfmpipe.api.standin.frontend import match_features

        match_features(values["database_path"], _options(values))
    print(f"Wrote the matches to {values['database_path']}.")


def mapper(values: Values) -> None:
    tune_process()
    from sfmpipe.api.standin.mapper import MapperOptions, build_models

    several = values.get("Mapper.multiple_models", True)
    mapper = MapperOptions(
        refine_focal_length=values.get("Mapper.ba_refine_focal_length", True),
        refine_extra_params=values.get("Mapper.ba_refine_extra_params", True),
        refine_principal_point=values.get("Mapper.ba_refine_principal_point", True),
        most_models=_positive(values, "Mapper.max_num_models") if several else 1,
        least_photos=values.get("Mapper.min_model_size", 0),
    )
    summary, folders = build_models(
        values["database_path"], values["image_path"], values["output_path"], mapper, _options(values)
    )
    _print_models(summary, folders)
    if os.environ.get(_STRICT, "0") not in ("", "0") and summary.models[0].get("verdict") != "sound":
        raise DoubtfulModelError(f"The largest model is doubtful, and {_STRICT} is set.")


def bundle_adjuster(values: Values) -> None:
    tune_process()
    from sfmpipe.api.standin.adjuster import adjust
    from sfmpipe.api.standin.model_files import rewrite_model

    refine = {name.partition(".")[2]: values[name] for name in flags.REFINED if name in values}
    if not values.get("BundleAdjustment.refine_extrinsics", True):  # its name before there were rigs
        refine |= {"refine_rig_from_world": False, "refine_sensor_from_rig": False}
    limits = [max(value, 0) for name, value in values.items() if name.endswith(".max_num_iterations")]
    scene = rewrite_model(
        values["input_path"], values["output_path"], lambda scene: adjust(scene, refine, *limits[:1])
    )
    print(
        f"Wrote {values['output_path']}: {scene.compute_mean_reprojection_error():.2f} px reprojection error."
    )


def image_undistorter(values: Values) -> None:
    tune_process()
    from sfmpipe.api.standin.undistorter import undistort

    out, size = values["output_path"], _positive(values, "max_image_size")
    count = undistort(values["input_path"], values["image_path"], out, size, _workers(values))
    print(f"Wrote {count} pictures to {out / 'images'}, and their model to {out / 'sparse'}.")


def model_converter(values: Values) -> None:
    tune_process()
    from sfmpipe.api.standin.model_files import rewrite_model, write_points

    kind = values.get("output_type")
    if kind not in ("BIN", "TXT", "PLY"):
        fault = f"{kind} is not supported" if kind else "is needed"
        raise InputError(f"--output_type {fault}. Choose from BIN, TXT and PLY.")
    if kind == "PLY":
        write_points(values["input_path"], values["output_path"])
    else:
        rewrite_model(values["input_path"], values["output_path"], text=kind == "TXT")
    print(f"Wrote {values['output_path']}.")


_MATCHERS = ("exhaustive", "sequential", "vocab_tree", "spatial", "transitive")
COMMANDS: dict[str, tuple[Flags, Callable[[Values], None]]] = {
    "feature_extractor": (flags.EXTRACTOR, feature_extractor),
    **{f"{kind}_matcher": (flags.MATCHER, matcher) for kind in _MATCHERS},
    "mapper": (flags.MAPPER, mapper),
    "bundle_adjuster": (flags.ADJUSTER, bundle_adjuster),
    "image_undistorter": (flags.UNDISTORTER, image_undistorter),
    "model_converter": (flags.CONVERTER, model_converter),
}


def _positive(values: Values, name: str) -> int | None:
    return values[name] if values.get(name, 0) > 0 else None


def _workers(values: Values) -> int | None:
    """Scripts ask for the threads of their author's machine."""
    asked = [value for name, value in values.items() if name.endswith("num_threads") and value > 0]
    return min(*asked, usable_cores()) if asked else None


def _options(values: Values) -> dict[str, object]:
    chosen = {option: values[name] for name, option in _OPTIONS.items() if values.get(name, -1) >= 0}
    return chosen | {"workers": _workers(values) or usable_cores()}


def _print_models(summary: Summary, folders: Sequence[Path]) -> None:
    """What is amiss goes to standard error: scripts log the standard output, or drop it."""
    from sfmpipe.runner.summary import other_warnings

    left_out = [(name, photo["left_out"]) for name, photo in summary.photos.items() if "left_out" in photo]
    notes = [f"Warning: {warning}" for warning in other_warnings(summary)]
    notes += [f"{name} was left out: {reason}" for name, reason in left_out[:_MOST_LISTED]]
    if len(left_out) > _MOST_LISTED:
        notes.append(f"{len(left_out) - _MOST_LISTED} more were left out.")
    for model, folder in zip(summary.models, folders, strict=False):
        verdict = model.get("verdict", "not judged")
        size = f"{model['photos']} of {len(summary.photos)} photos, {model['points']:,} points"
        print(f"Wrote {folder}: {size}, {verdict}.")
        if verdict == "doubtful":
            notes += [_RULE, f"THE MODEL IN {folder} IS DOUBTFUL.", *model["problems"], _RULE]
    if (report := summary.folder / "report.html").exists():
        print(f"The report is {report}.")
    sys.stdout.flush()
    for note in notes:
        print(note, file=sys.stderr)
