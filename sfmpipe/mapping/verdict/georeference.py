"""Signs that a model does not lie where its control points or its fixes say."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from sfmpipe.geometry.rays import row_norms
from sfmpipe.mapping.alignment.control import MIN_POINTS, ControlFit
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed
from sfmpipe.scene.priors import Control

_FAULTS = {
    "few": f"fewer than {MIN_POINTS} of them have clicks that agree in two of its photos. Mark more.",
    "scaled": "their clicks were made on copies of another size. The rays meet if all pixel coordinates are "
    "multiplied by {scale:.3g}.",
    "line": "they lie on a line, about which it could turn. Add a point to one side.",
    "mirrored": "they are its mirror image. Easting and northing are swapped; the easting comes first.",
    "upside-down": "they would turn it upside down. Easting and northing are likely swapped; the easting "
    "comes first. If the photos do look up at them, add a point at another height.",
}


class GeoreferenceOptions(Options):
    max_stray_fixes: float = Field(
        0.25, ge=0, le=1, description="of the photos; GPS fixes far from their camera"
    )
    max_wrong_control: float = Field(
        0.25, ge=0, le=1, description="of the control points; those that were rejected"
    )
    max_control_inflation: float = Field(
        4.0, ge=1, description="times align.control_error; the error that the control points' misses imply"
    )


def gps_problems(
    model: Model, strays: Sequence[int], turned_over: bool, names: Sequence[str], options: GeoreferenceOptions
) -> Iterator[str]:
    if len(strays) > options.max_stray_fixes * model.views.placed.sum():
        yield (
            f"It disagrees with the GPS fixes of {listed(np.array(strays), names)}. Either it is bent or "
            "folded there, or those fixes are wrong; then set align.gps=false."
        )
    if turned_over:
        yield (
            "Its GPS fixes turn it upside down, as mirrored ones would. If they come from a file, its x and "
            "y are likely swapped; easting or longitude comes first."
        )


def control_problems(fit: ControlFit, control: Control, options: GeoreferenceOptions) -> Iterator[str]:
    if fit.fault:
        yield f"It was not moved to the control points: {_FAULTS[fit.fault].format(scale=fit.click_scale)}"
        return
    misses = row_norms(np.nan_to_num(fit.residuals))
    contested = np.union1d(np.flatnonzero((misses > 0) & ~fit.used), control.clicks.track[fit.wrong_clicks])
    lost = contested[~(fit.used | control.checks)[contested]]
    if len(lost) > options.max_wrong_control * (len(lost) + fit.used.sum()):
        yield (
            f"It disagrees with the control points {listed(lost, control.names)}. Either it is bent or "
            "folded there, or their clicks or coordinates are wrong."
        )
    failed = fit.failed_checks
    if failed is not None and 2 * len(failed) > (control.checks & (misses > 0)).sum():
        yield (
            f"It misses the check point {listed(failed, control.names)} by up to "
            f"{misses[failed].max():.2f} m, far more than the control points lead one to expect. Either it "
            "is bent there, or they are wrong."
        )
    if fit.inflation > options.max_control_inflation:
        worst = int((misses * fit.used).argmax())
        yield (
            f"It misses its control points by up to {misses[worst]:.2f} m, at {control.names[worst]}, "
            "which is far more than align.control_error allows. Either it is bent, or a point is wrong and "
            "too few others tell which, or the survey is rough; then raise that option."
        )
