"""What a model says about its lenses, from one linearisation of the adjustment and no trial runs.

Eliminating the points and poses from the normal equations leaves χ² as a quadratic in the lenses' terms.
Its curvature is what the photos can tell, and it vanishes where the motion is degenerate.
"""

import numpy as np

from sfmpipe.mapping.linearisation import Jacobians, reduced, runs
from sfmpipe.scene.lenses import TERMS, LensEvidence, free_terms
from sfmpipe.scene.model import Model


def lens_evidence(model: Model) -> dict[int, LensEvidence]:
    """By camera, for those that see points. Each is judged with the others as free as they are now."""
    views, found = model.views, dict[int, LensEvidence]()
    for run in runs(model):
        cameras, slots = np.unique(views.camera_of[run.tracks.photo], return_inverse=True)
        jacobians = Jacobians.of(run)
        lenses = reduced(run, jacobians, jacobians.by_terms, slots)
        variance, photos = lenses.variance, np.bincount(views.camera_of[run.support > 0])
        free = [
            TERMS * slot + term for slot, c in enumerate(cameras) for term in free_terms(views.cameras[c])
        ]
        for slot, camera in enumerate(cameras.tolist()):
            own = TERMS * slot + np.arange(TERMS)
            alone = lenses.quadratic.marginal(own, np.setdiff1d(np.array(free, np.int64), own))
            redundancy = lenses.redundancy * photos[camera] / photos.sum()
            evidence = LensEvidence(
                alone.information / variance, alone.pull / variance, int(photos[camera]), redundancy
            )
            found[camera] = found[camera] + evidence if camera in found else evidence
    return found
