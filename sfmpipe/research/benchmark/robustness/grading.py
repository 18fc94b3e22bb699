"""The one rule by which a model is right or wrong, whichever tool made it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from sfmpipe.scene.accuracy import compare_poses
from sfmpipe.scene.names import match_names
from sfmpipe_datasets.poses import Poses

_STRAY = 15.0  # degrees off, beyond which a camera is misplaced and not merely imprecise
_STRAY_SHARE = 0.03  # of the registered photos; so none in a set of up to 33
_AGREEMENT = 10.0  # degrees within which cameras count towards the same world axes
_CANDIDATES = 200  # cameras whose world axes are tried


@dataclass(frozen=True)
class Errors:
    registered: int  # of the reference's photos
    nrmse: float
    rotation_deg: float  # the median
    strays: int


@dataclass(frozen=True)
class Tolerance:
    """How far a right model may be from a reference."""

    nrmse: float
    rotation_deg: float

    def admits(self, errors: Errors) -> bool:
        return (
            errors.nrmse <= self.nrmse
            and errors.rotation_deg <= self.rotation_deg
            and errors.strays <= _STRAY_SHARE * errors.registered
        )


# By how good the reference is. A rough one, such as another tool's model, tells folded from unfolded.
TOLERANCES = {
    "exact": Tolerance(0.01, 2.0),
    "rough": Tolerance(0.05, 5.0),
    "rotations only": Tolerance(math.inf, 5.0),
}


def true_errors(model: Poses, reference: Poses) -> Errors | None:
    """None where the reference has too little of the model to judge it: a similarity fits any two photos."""
    estimate = {theirs: model[ours] for ours, theirs in match_names(model, reference).items()}
    nrmse = compare_poses(estimate, reference).nrmse
    if nrmse is None:
        return None
    changes = Rotation.from_matrix(
        [reference[name].rotation.T @ estimate[name].rotation for name in estimate]
    )

    def degrees_from(axes: Rotation) -> np.ndarray:
        return np.degrees((changes * axes.inv()).magnitude())

    # In the axes that most cameras agree on, so that the strays do not make the rest look wrong.
    tried = (degrees_from(changes[k]) for k in range(0, len(changes), 1 + len(changes) // _CANDIDATES))
    agreeing = min(tried, key=lambda degrees: np.minimum(degrees, _AGREEMENT).sum()) < _AGREEMENT
    off = degrees_from(changes[agreeing].mean())
    return Errors(len(estimate), nrmse, float(np.median(off)), int((off > _STRAY).sum()))
