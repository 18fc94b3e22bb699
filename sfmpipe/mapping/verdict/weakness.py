"""Signs that a model's points are too poor to hold it."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import unit
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed


class WeaknessOptions(Options):
    max_error: float = Field(
        1.0, gt=0, description="detection px on average; sound models have a fifth of it"
    )
    min_points: int = Field(50, ge=0, description="that the median photo must see")
    min_parallax_deg: float = Field(1.0, ge=0, description="of the median point's rays about their mean")
    max_position_error: float = Field(
        0.02, gt=0, description="of the cameras' spread; the standard error of a camera's position"
    )
    max_rotation_error_deg: float = Field(1.5, gt=0, description="the standard error of a camera's rotation")


def weak_points(model: Model, options: WeaknessOptions) -> Iterator[str]:
    views, tracks = model.views, model.tracks
    if (model.errors / views.pixel[tracks.photo]).mean() > options.max_error:
        yield (
            f"It fits its photos poorly ({model.errors.mean():.1f} px on average). "
            "The calibration may be wrong, or the lens may need another model."
        )
    if (typical := np.median(model.support[views.placed])) < options.min_points:
        yield f"It rests on few points, {typical:.0f} in a typical photo. Take photos that overlap more."
    rays = unit(model.sights)
    if np.median(tracks.mean_length(rays)) > np.cos(np.radians(options.min_parallax_deg)):
        yield "It has little parallax, so its depths are uncertain. Take wider steps sideways."


def loose_cameras(uncertainty: Floats, names: Sequence[str]) -> Iterator[str]:
    if len(loose := np.flatnonzero(uncertainty > 1)):
        yield (
            f"Its points barely hold {listed(loose[np.argsort(-uncertainty[loose])], names)} in place. A "
            "long lens, a small overlap or an unknown focal length does this. Add photos between these and "
            "the rest, or give --intrinsics."
        )
