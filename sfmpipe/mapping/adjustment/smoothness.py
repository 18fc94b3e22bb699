"""Priors on per-frame intrinsics: smoothness along a sequence, and bounds on shutters and principal points.

The steps between frames have heavy tails, as in the adaptive ridge. That flattens the noise, and leaves a
real zoom or a cut alone.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.mapping.adjustment.covariance import GAUGE, Posterior
from sfmpipe.mapping.adjustment.noise import REWEIGHTINGS
from sfmpipe.mapping.adjustment.parameters import HELD, SHUTTER
from sfmpipe.mapping.adjustment.priors import IntrinsicsPrior, selection_matrix
from sfmpipe.mapping.adjustment.problem import Problem
from sfmpipe.scene.lenses import CENTRE, CENTRE_SPREAD, TERMS, per_frame_terms
from sfmpipe.scene.views import Views

_STEP_PENALTY = 2.0  # χ² of a step far above the typical one; more would flatten a zoom in noisy frames
_SMALLEST_STEP = 0.01  # px; it keeps the prior's weights finite
_SHUTTER_SPREAD = 0.02  # rad; how far a camera rotates while one photo is read out


def with_intrinsics_priors(problem: Problem) -> Problem:
    views, seen = problem.model.views, problem.model.support > 0
    moving = seen[:, None] & (problem.unknowns.intrinsics != HELD)
    if len(rolling := np.flatnonzero(moving[:, SHUTTER[0]])):
        problem = _with(problem, shutter_prior(views, rolling))
    sequences: dict[int, dict[int, int]] = {}  # the first photo of each of their cameras
    for photo in np.flatnonzero(moving[:, :TERMS].any(axis=1)).tolist():
        if per_frame := views.camera(photo).per_frame:
            sequences.setdefault(per_frame.sequence, {}).setdefault(views.camera_of[photo], photo)
    if not sequences:
        return problem
    frames = np.array([photo for each in sequences.values() for photo in each.values()])
    spreads = CENTRE_SPREAD * views.sizes[frames].max(axis=1).repeat(len(CENTRE))
    problem = _with(
        problem, IntrinsicsPrior(selection_matrix(views, frames[:, None], np.array(CENTRE)), spreads)
    )
    steps = [
        (before, after, term, TERMS * sequence + term)
        for sequence, photos in sequences.items()
        for before, after in pairwise(photos.values())
        for term in per_frame_terms(views.camera(after).per_frame)
    ]
    before, after, term, kinds = np.array(steps, np.int64).reshape(-1, 4).T
    prior = IntrinsicsPrior(
        selection_matrix(views, after, term) - selection_matrix(views, before, term),
        np.full(len(kinds), np.inf),
    )
    present, system = replace(prior, errors=np.ones(len(kinds))).residuals(views), problem.reduced(GAUGE)
    with suppress(np.linalg.LinAlgError):
        # Each step is weighted by its inverse square, and at most as a step of median size.
        for _ in range(REWEIGHTINGS):
            changes = prior.sums @ Posterior.of(_with(problem, prior), system).steps.ravel()
            squares = (present + changes) ** 2 + _SMALLEST_STEP**2
            for kind in np.unique(kinds):
                squares[kinds == kind] += np.median(squares[kinds == kind])
            prior = replace(prior, errors=np.sqrt(squares / _STEP_PENALTY))
    return _with(problem, prior)


def shutter_prior(views: Views, photos: Ints) -> IntrinsicsPrior:
    """Where all rows run alike, a shutter that squeezes every photo could flatten the scene (Albl et al.)."""
    shutters = selection_matrix(views, photos[:, None], np.array(SHUTTER))
    return IntrinsicsPrior(shutters, np.full(shutters.shape[0], _SHUTTER_SPREAD))


def _with(problem: Problem, prior: IntrinsicsPrior) -> Problem:
    return replace(problem, priors=(*problem.priors, prior))
