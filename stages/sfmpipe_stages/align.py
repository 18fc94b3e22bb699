from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.alignment.gps import MIN_FIXES, georeference, stray_fixes
from sfmpipe.mapping.alignment.upright import Bearing, stand_upright
from sfmpipe.mapping.second_pass import Solution
from sfmpipe.scene.model import Model

_GIVEN_FRAME = {"unit": "given", "axes": "given"}


class AlignOptions(Options):
    gps: bool = Field(True, description="take scale, heading and origin from the photos' GPS fixes")
    gps_error: float = Field(
        3.0, gt=0, description="m; of a fix across the ground, and half that of its height"
    )


@dataclass(frozen=True)
class Aligned:
    model: Model
    frame: dict[str, Any]  # as the summary describes it
    stray_fixes: tuple[int, ...] = ()  # photos


@stage(reads=("photos", "second_pass"), version=2)
def align(
    photos: Collection, solution: Solution, options: AlignOptions, context: Context, seed: int
) -> tuple[Aligned, ...]:
    """Put each model in metres east, north and up where GPS allows, and else stand it upright."""
    orientations = np.array([header.exif.orientation for header in photos.headers])
    fixes = np.array([header.exif.gps or (None,) * 3 for header in photos.headers], float)
    aligned = []
    for index, model in enumerate(solution.models):
        if photos.known and model.views.known:
            aligned.append(Aligned(model.moved(Similarity(1, np.eye(3), photos.known.origin)), _GIVEN_FRAME))
            continue
        placed = model.views.placed
        centres, bearing = (
            model.views.centres[placed],
            Bearing.of(model.views.rotations[placed], orientations[placed]),
        )
        has_gps = options.gps and np.isfinite(fixes[placed, 0]).sum() >= MIN_FIXES
        strays = np.flatnonzero(placed)[
            has_gps & stray_fixes(centres, fixes[placed], options.gps_error, seed)
        ]
        if has_gps and (found := georeference(centres, bearing, fixes[placed], options.gps_error, seed)):
            frame = {
                "unit": "metres",
                "axes": "east-north-up",
                "origin": dict(zip(("latitude", "longitude", "height"), found.origin.tolist(), strict=True)),
                "fixes": found.fixes,
                "median_distance_m": round(found.median_distance, 2),
            }
            aligned.append(Aligned(model.moved(found.similarity), frame, tuple(strays.tolist())))
            continue
        metric = model.views.is_metric
        if has_gps and not metric:
            context.warn(
                f"Model {index} is not in metres: its GPS fixes scatter about as much as the camera moved. "
                "Phones need photos spread over some tens of metres."
            )
        upright = model.moved(stand_upright(centres, bearing, metric))
        aligned.append(
            Aligned(
                upright,
                {"unit": "metres" if metric else "arbitrary", "axes": "upright"},
                tuple(strays.tolist()),
            )
        )
    return tuple(aligned)
