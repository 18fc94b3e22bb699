"""Whether the cameras' model fits the photos, and if not, what it lacks.

Under the right model the residuals are noise, and neighbours in a photo have nothing in common. Where they
do, each suspect is given its unknowns, and the one that removes the most for their penalty is named.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.grid import grid_cells
from sfmpipe.mapping.adjustment.bundle import bundle_adjust
from sfmpipe.mapping.adjustment.noise import error_quantile
from sfmpipe.mapping.adjustment.parameters import SHUTTER, labels_of
from sfmpipe.mapping.cameras.lens_choice import MIN_SHARING
from sfmpipe.mapping.cameras.photo_evidence import EVIDENCE_TRACKS, PhotoEvidence
from sfmpipe.options import Options
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import CENTRE, FOCAL, TERMS, with_all_terms
from sfmpipe.scene.model import Model
from sfmpipe.scene.track_selection import thinned

_PATTERN_GRID = 4
_FAINT = 0.03  # of the squared error; no suspect is worth asking about a pattern that holds less
_ITERATIONS = 25
_PENALTY = 0.05  # of an unknown, as a share of one photo's squared error; it only ranks the suspects
_RIVAL = 1.5  # times the best suspect's misfit; a bent model cannot tell two so close apart
_FEWEST_PHOTOS = 3

_SHUTTER = (
    "Its photos show a rolling shutter: the camera turned by about {turn:.1f}° while the rows of a typical "
    "one were read, most in {name}. That bends a model, and sfmpipe does not correct it. "
    "Move more slowly, stand still for each photo, or use a mechanical shutter."
)
_DIFFER = (
    "Its photos differ in {what}, more than their cameras do; {{name}} the most."
    " That bends a model. Use originals, or "
    "let the frames of a video each have their own: name them in order, and give no --intrinsics, "
    "--single-camera or focal length in EXIF."
)
_STITCHING = (
    "Its errors are not noise: whole regions of its panoramas are off together, most in {name}. That bends a "
    "model. Poor stitching, a rolling shutter, things that moved or photos that show less than the whole "
    "sphere do this. Export them again without stabilisation, or use masks."
)
_SUSPECTS = (
    (_SHUTTER, SHUTTER),
    (_DIFFER.format(what="focal length, as after zooming"), [FOCAL]),
    (_DIFFER.format(what="principal point, as after cropping or stabilising"), CENTRE),
    (_DIFFER.format(what="focal length or principal point, as after zooming or cropping"), [FOCAL, *CENTRE]),
)


class CameraFitOptions(Options):
    max_explained: float = Field(
        0.5,
        gt=0,
        le=1,
        description="of the squared error, that a rolling shutter or each photo's own zoom or principal "
        "point may remove; in sound models of real photos they remove up to 0.4",
    )
    max_pattern: float = Field(
        0.3,
        gt=0,
        le=1,
        description="of the squared error, that neighbours in a photo may have in common, or that another "
        "calibration may remove; up to 0.2 in sound models",
    )
    min_bias: float = Field(0.1, ge=0, description="detection px; a fainter pattern bends no model")
    max_calibration_error: float = Field(
        0.02, gt=0, description="of a given focal length, and of the longer side for its principal point"
    )


def camera_problems(model: Model, names: Sequence[str], options: CameraFitOptions) -> Iterator[str]:
    """At most one sentence: one fault in the cameras leaves traces that look like the others."""
    model = model.observing(np.isfinite(model.errors))
    if np.count_nonzero(model.support) < _FEWEST_PHOTOS:
        return
    pattern = _Pattern.of(model)
    if pattern.share < _FAINT:
        return
    patterned = pattern.share > options.max_pattern and pattern.size > options.min_bias
    if model.views.panoramic[model.support > 0].all():  # they have no lens to suspect
        if patterned:
            yield _STITCHING.format(name=names[pattern.worst])
        return
    sample = thinned(model, EVIDENCE_TRACKS)
    trial = _Trial.of(sample)
    given = any(camera.source == "given" for camera in model.views.cameras)
    refuted = given and trial.explained_by_lenses() > options.max_pattern
    freed = _Trial.of(_with_free_lenses(sample)) if refuted else trial
    if sentence := freed.suspect(names, options) or (refuted and _calibration(trial, freed, names, options)):
        yield sentence
    elif patterned:
        yield (
            f"Its errors are not noise: whole regions of its photos are off together, most in "
            f"{names[pattern.worst]}, so the camera model does not fit. A lens of another kind, water or "
            "curved glass, retouching, or things that moved do this. Try another calibration.model, or masks."
        )


@dataclass(frozen=True)
class _Pattern:
    """What the residuals in one cell of a photo have in common."""

    share: float  # of the squared error
    size: float  # detection px
    worst: int  # photo

    @classmethod
    def of(cls, model: Model) -> "_Pattern":
        views, photo, xy = model.views, model.tracks.photo, model.tracks.xy
        residuals = views.residuals(photo, model.points[model.tracks.track], xy) / views.pixel[photo, None]
        lengths = model.errors / views.pixel[photo]
        residuals /= np.hypot(1, lengths / max(3 * np.median(lengths), np.finfo(float).eps))[:, None]
        cells = photo * _PATTERN_GRID**2 + grid_cells(xy, views.sizes[photo], _PATTERN_GRID)
        squares = np.bincount(cells, (residuals**2).sum(axis=1))
        products = sum(np.bincount(cells, axis) ** 2 for axis in residuals.T) - squares  # of two each
        common = products / (np.bincount(cells) - 1).clip(1)
        total = max(float(common.sum()), 0)
        worst = np.bincount(np.arange(len(common)) // _PATTERN_GRID**2, common).argmax()
        return cls(total and total / squares.sum(), np.sqrt(total / len(photo)), int(worst))


@dataclass(frozen=True)
class _Trial:
    model: Model
    photos: Ints
    evidence: PhotoEvidence  # about those

    @classmethod
    def of(cls, model: Model) -> "_Trial":
        evidence = PhotoEvidence.of(model)
        photos = np.flatnonzero(evidence.redundancies)
        return cls(model, photos, evidence.about(photos))

    def explained_by_lenses(self) -> float:
        return 1 - self.evidence.fit(self._labels([])).misfit / float(self.evidence.misfits.sum())

    def suspect(self, names: Sequence[str], options: CameraFitOptions) -> str | None:
        """What differs from photo to photo, if that explains much that no lens for each camera does."""
        before = self.evidence.fit(self._labels([])).misfit
        fits = [(self.evidence.fit(self._labels(own)), sentence, own) for sentence, own in _SUSPECTS]
        fit, sentence, own = min(fits, key=lambda each: each[0].score(_PENALTY))
        if (
            fit.misfit > (1 - options.max_explained) * before
            or self.bias(before - fit.misfit) < options.min_bias
        ):
            return None
        if own != SHUTTER and fits[0][0].misfit < _RIVAL * fit.misfit:
            sentence += " A rolling shutter would explain nearly as much: then move more slowly."
        sizes = np.linalg.norm(fit.values[:, own] - np.median(fit.values[:, own], axis=0), axis=1)
        return sentence.format(name=names[self.photos[sizes.argmax()]], turn=np.degrees(np.median(sizes)))

    def bias(self, removed: float) -> float:
        """A fall in the sum of squares, as an error in detection px."""
        pixel = np.median(self.model.views.pixel[self.photos])
        return float(np.sqrt(max(removed, 0) / self.evidence.redundancy) / pixel)

    def _labels(self, own: list[int]) -> Ints:
        """What the cameras move now, all terms of a lens that many photos share, and each photo's `own`."""
        views = self.model.views
        camera_of = views.camera_of[self.photos]
        labels = labels_of(views)[self.photos]
        whole = np.bincount(camera_of)[camera_of] >= MIN_SHARING
        whole |= np.array([each.fixed for each in views.cameras])[camera_of]
        labels[whole, :TERMS] = camera_of[whole, None]
        labels[:, own] = np.arange(len(labels))[:, None]
        return labels


def _with_free_lenses(model: Model) -> Model:
    cameras, terms = zip(*map(with_all_terms, model.views.cameras), strict=True)
    model = replace(model, views=replace(model.views, cameras=cameras))
    labels = labels_of(model.views, calibrate=False)
    for index, free in enumerate(terms):
        labels[np.ix_(model.views.camera_of == index, np.array(free, int))] = index
    return bundle_adjust(model, labels, loss_scale=error_quantile(model, 0.85), iterations=_ITERATIONS).model


def _calibration(given: _Trial, freed: _Trial, names: Sequence[str], options: CameraFitOptions) -> str | None:
    """What is wrong with the given camera that the photos move furthest."""

    def changes(photo: int) -> Floats:
        old, new = given.model.views.camera(photo), freed.model.views.camera(photo)
        shift = np.linalg.norm(new.principal_point - old.principal_point) / max(old.width, old.height)
        return np.array([abs(np.log(new.focal / old.focal)), shift])

    photo = max(given.photos.tolist(), key=lambda photo: changes(photo).max())
    old, new = given.model.views.camera(photo), freed.model.views.camera(photo)
    start = f"The photos contradict the calibration that was given for {names[photo]}"
    remedy = "Correct it, or leave out --intrinsics."
    if changes(photo).max() > options.max_calibration_error:
        return f"{start}: {_difference(old, new, options.max_calibration_error)}. {remedy}"
    if given.bias(given.evidence.misfits.sum() - freed.evidence.misfits.sum()) > options.min_bias:
        return f"{start}: its focal length fits, but not its lens distortion or aspect ratio. {remedy}"
    return None


def _difference(old: Camera, new: Camera, tolerance: float) -> str:
    scale, side = new.focal / old.focal, max(old.width, old.height)
    kept, scaled = np.linalg.norm(new.principal_point - np.outer([1, scale], old.principal_point), axis=1)
    focal = f"they fit a focal length of {new.focal:.0f} px, {scale:.2f} times the given {old.focal:.0f}"
    if scaled < min(kept, tolerance * side):
        return (
            f"{focal}, and its principal point scaled alike. It seems to be for photos about "
            f"{round(old.width / scale, -1):.0f} px wide, which were resized since"
        )
    if kept > tolerance * side:
        return f"{focal}, and a principal point of {new.principal_point[0]:.0f}, {new.principal_point[1]:.0f}"
    return focal
