"""How a run went, in a headline and a sentence or two."""

from dataclasses import dataclass
from typing import Literal

from sfmpipe.runner.summary import Summary, other_warnings

_NEARLY_ALL = 0.9  # of the photos; a stray or blurred one is no fault of the model


@dataclass(frozen=True)
class Headline:
    grade: Literal["sound", "warned", "doubtful", "failed"]
    text: str
    detail: str
    remarks: list[str]  # the models' problems, then the other warnings


def headline(summary: Summary) -> Headline:
    warnings = other_warnings(summary)
    if summary.error:
        return Headline("failed", "No model could be built", summary.error, warnings)
    total, largest = len(summary.photos), summary.models[0]
    placed = sum(model["photos"] for model in summary.models)
    photos = f"All {total:,} photos" if placed == total else f"{placed:,} of {total:,} photos"
    several = len(summary.models) > 1
    subject = "The largest model" if several else "The model"
    where = f"{len(summary.models)} separate models" if several else "one model"
    detail = (
        f"{photos} were placed, in {where}. {subject} has {largest['points']:,} points, which land "
        f"{largest['reprojection_px']:.2f} px on average from where the photos show them."
    )
    remarks = [each for each in summary.warnings if each not in warnings] + warnings
    if largest.get("problems"):
        return Headline("doubtful", f"{subject} is doubtful: do not rely on it as it is", detail, remarks)
    if placed < _NEARLY_ALL * total:
        return Headline("warned", f"{subject} is sound, but lacks many photos", detail, remarks)
    return Headline("warned" if remarks else "sound", f"{subject} is sound", detail, remarks)
