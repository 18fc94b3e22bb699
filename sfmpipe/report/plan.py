"""GPS and control residuals from above. Places count from their own middle, which hides the site's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.mapping.alignment.control import ControlFit
from sfmpipe.scene.model import Model

_FARTHEST = 1000.0  # m; a longer miss is cut to this, since that of a placeholder would give the site away


def plan_view(
    model: Model, metres: float, fix_misses: Floats | None, control: ControlFit | None, names: Sequence[str]
) -> dict[str, Any] | None:
    """`metres` are in one unit of the model, and `names` those of the control points."""
    if control and control.fault:
        control = None
    if fix_misses is None and control is None:
        return None
    photos = np.flatnonzero(model.views.placed)
    centres = metres * model.views.centres[photos, :2]
    middle = centres.mean(axis=0)
    cameras = [
        {
            "photo": int(photo),
            "at": _rounded(at),
            "miss": None if fix_misses is None else _miss(fix_misses[photo]),
        }
        for photo, at in zip(photos, centres - middle, strict=True)
    ]
    points = [
        {
            "name": name,
            "at": _rounded(control.points[k, :2] - middle),
            "miss": _miss(control.residuals[k]),
            "leftOut": _miss(control.left_out[k]),
            "used": bool(control.used[k]),
        }
        for k, name in enumerate(names)
        if control and np.isfinite(control.points[k, 0])
    ]
    return {"cameras": cameras, "points": points}


def _miss(miss: Floats) -> list[float | None] | None:
    return None if np.isnan(miss[0]) else _rounded(miss.clip(-_FARTHEST, _FARTHEST))


def _rounded(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 4) for value in values.tolist()]
