"""Score a COLMAP, Bundler or BAL model against reference poses."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sfmpipe.api.evaluation import Score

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
    ("pose AUC", "{auc1:.1f} at 1°, {auc5:.1f} at 5°"),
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
    add("--json", action="store_true", help="print the figures as one line of JSON")


def execute(args: argparse.Namespace) -> None:
    from sfmpipe.api.evaluation import evaluate

    score = evaluate(args.out, args.scene)
    if args.json:
        print(json.dumps(score.figures()))
    else:
        print_score(score)


def print_score(score: Score, *, unit: str = "(reference units)") -> None:
    figures = score.figures()
    for label, pattern in _LINES:
        try:
            print(f"  {label:<15} {pattern.format(unit=unit, **figures)}")
        except KeyError:
            continue
    if unknown := score.photos - figures["registered"]:
        print(f"{unknown} of the model's {score.photos} photos match no name in the reference.")
    if "position_mean" not in figures:
        print("Position errors need at least three registered photos.")
