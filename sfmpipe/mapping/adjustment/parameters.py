"""The parameters of a photo, and the labels that say which are fixed and which photos share them."""

from dataclasses import replace

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.geometry.ragged import medians
from sfmpipe.scene.lenses import SHAPES, TERMS, free_terms, listed_terms, per_frame_terms, stepped
from sfmpipe.scene.views import Views

# A photo's parameters are the TERMS of its lens, and then:
SHUTTER = [TERMS, TERMS + 1, TERMS + 2]  # rad about each axis, from the first row to the last
INTRINSICS = TERMS + len(SHUTTER)
POSE = 6  # a rotation and a translation, both of the points in the camera's frame
PARAMETERS = INTRINSICS + POSE

HELD = -1  # the label of a parameter that is held fixed


def held_labels(views: Views) -> Ints:
    """(photos, INTRINSICS) labels with all fixed. Within a column, photos with one label share an unknown."""
    return np.full((len(views), INTRINSICS), HELD)


def labels_of(views: Views, *, calibrate: bool = True) -> Ints:
    """The labels that free each camera's `free_terms`, and each rolling shutter."""
    lenses, labels = np.full((len(views.cameras), TERMS), HELD), held_labels(views)
    for index, camera in enumerate(views.cameras if calibrate else ()):
        shared = len(lenses) + camera.per_frame.sequence if camera.per_frame else index
        lenses[index, free_terms(camera)] = shared
        lenses[index, per_frame_terms(camera.per_frame)] = index
    labels[:, :TERMS] = lenses[views.camera_of]
    labels[:, SHUTTER] = np.where(views.rolling, np.arange(len(views)), HELD)[:, None]
    return labels


def intrinsics_of(views: Views) -> Floats:
    """(photos, INTRINSICS). Of a lens that is not estimated, the terms count as zero."""
    lenses = [listed_terms(each) if each.model in SHAPES else [0.0] * TERMS for each in views.cameras]
    shutter = np.zeros((len(views), len(SHUTTER))) if views.shutter is None else np.nan_to_num(views.shutter)
    return np.column_stack([np.array(lenses)[views.camera_of], shutter])


def with_intrinsics_stepped(views: Views, steps: Floats) -> Views:
    lenses = np.zeros((len(views.cameras), TERMS))
    moving = steps[:, :TERMS].any(axis=1)
    lenses[views.camera_of[moving]] = steps[moving, :TERMS]
    cameras = list(views.cameras)
    for index in np.flatnonzero(lenses.any(axis=1)).tolist():
        cameras[index] = stepped(cameras[index], lenses[index])
    shutter = None if views.shutter is None else views.shutter + steps[:, SHUTTER]
    return replace(views, cameras=tuple(cameras), shutter=shutter)


def with_shared_terms_equal(views: Views, labels: Ints) -> Views:
    """Lenses that share an unknown get their median. Steps move them alike, so a difference would stay."""
    values = intrinsics_of(views)
    steps = np.zeros_like(values)
    for term in range(TERMS):
        free = labels[:, term] != HELD
        distinct, group = np.unique(labels[free, term], return_inverse=True)
        steps[free, term] = medians(group, values[free, term], len(distinct))[group] - values[free, term]
    return with_intrinsics_stepped(views, steps) if steps.any() else views


def stepped_poses(rotations: Floats, centres: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """After `steps` (n, POSE)."""
    rotations = so3.exp(steps[:, :3]) @ rotations
    return rotations, centres - so3.apply(rotations.mT, steps[:, 3:])
