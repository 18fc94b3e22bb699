"""Score a COLMAP, Bundler or BAL model against reference poses."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sfmpipe.api.evaluation import Score
    from sfmpipe.scene.scoring import Scoring

# A line is printed where the score defines every figure that it names.
_LINES = (
    ("registered", "{registered} of {of} photos"),
    (
        "position error",
        "mean {position_mean:.4g}, median {position_median:.4g}, max {position_max:.4g} {unit}",
    ),
    ("NRMSE", "{nrmse:.3g}"),
    (
        "rotation error",
        "mean {rotation_mean_deg:.3g}°, median {rotation_median_deg:.3g}°, max {rotation_max_deg:.3g}°",
    ),
    ("pose AUC", "{auc}"),
    ("mAA of pairs", "{maa5:.1f} at 5°, {maa10:.1f} at 10°"),
    ("mAA of centres", "{maa_centers:.1f}"),
    ("ATE", "{ate_rmse:.4g} RMS {unit}"),
    ("RPE", "{rpe_rmse:.4g} RMS {unit}, {rpe_rotation_rmse_deg:.3g}°"),
    ("scale error", "{scale_error_percent:.3g}%: the reference is {scale:.5g} times the model's size"),
    ("ATE, unscaled", "{ate_rigid_rmse:.4g} RMS {unit}"),
    ("RPE, unscaled", "{rpe_rigid_rmse:.4g} RMS {unit}"),
    ("points", "{points:,} with {observations:,} observations, {track_length:.2f} a point"),
    ("reprojection", "{reprojection_px:.3f} px"),
    ("focal length", "{focal_px:.1f} px"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", metavar="OUT", type=Path,
        help="the output folder of a run, a COLMAP model's folder, or a Bundler or BAL file")  # fmt: skip
    add("scene", metavar="SCENE", type=Path,
        help="a scene folder with reference poses, or a model to compare with")  # fmt: skip
    add_scoring_flags(parser)
    add("--metric", action="store_true", help="the model is in the reference's units: score its scale too")
    add("--errors", metavar="FILE", type=Path, help="write each photo's errors to a .csv or .json file")
    add("--plot", metavar="FILE", type=Path, help="draw the model over the reference: .png, .pdf or .svg")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print the figures as one line of JSON")
    add("--csv", action="store_true", help="print the figures as CSV, under a line of their names")


def add_scoring_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--auc", metavar="DEGREES", type=_numbers, action="extend", default=[],
        help="thresholds for the pose AUC beside 1 and 5, as 3,10,20")  # fmt: skip
    add("--maa", metavar="DISTANCES", type=_numbers, action="extend", default=[],
        help="thresholds for the mAA of the camera centres, as 0.025,0.05,0.1,0.2,0.5,1")  # fmt: skip
    add("--rpe-step", metavar="N", type=int, help="the photos that a relative pose error spans (default: 1)")


def scoring_of(args: argparse.Namespace, *, metric: bool = False) -> Scoring:
    from sfmpipe.scene.scoring import Scoring

    return Scoring.checked(args.auc, args.maa, 1 if args.rpe_step is None else args.rpe_step, metric)


def execute(args: argparse.Namespace) -> None:
    from sfmpipe.api.evaluation import evaluate
    from sfmpipe.api.evaluation.files import ResultFiles
    from sfmpipe.io.tables import format_csv

    files = ResultFiles.checked(args.errors, args.plot)
    score = evaluate(args.out, args.scene, scoring_of(args, metric=args.metric))
    files.write(score.photo_errors)
    if args.json:
        print(json.dumps(score.figures()))
    elif args.csv:
        print(*format_csv([score.figures()]).splitlines(), sep="\n")
    else:
        print_score(score)


def print_score(score: Score, *, unit: str = "(reference units)") -> None:
    figures, words = score.figures(), {"unit": unit}
    if score.accuracy and score.accuracy.auc:
        words["auc"] = ", ".join(f"{area:.1f} at {limit:g}°" for limit, area in score.accuracy.auc.items())
    for label, pattern in _LINES:
        try:
            print(f"  {label:<15} {pattern.format(**words, **figures)}")
        except KeyError:
            continue
    if unknown := score.photos - figures["registered"]:
        print(f"{unknown} of the model's {score.photos} photos match no name in the reference.")
    if "position_mean" not in figures:
        print("Position errors need at least three registered photos.")


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between them") from None
