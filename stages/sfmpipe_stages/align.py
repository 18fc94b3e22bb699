from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from sfmpipe import Context, stage
from sfmpipe.arrays import Floats
from sfmpipe.geometry.similarity import FEWEST_TO_FIT, Similarity
from sfmpipe.io.geo.systems import height_unit_note
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.adjustment.priors import PositionPrior
from sfmpipe.mapping.alignment.control import (
    ControlFit,
    ControlFitOptions,
    fit_to_control,
    likeliest_height_unit,
)
from sfmpipe.mapping.alignment.fixes import fit_to_fixes
from sfmpipe.mapping.alignment.gps import stray_fixes
from sfmpipe.mapping.alignment.marks import Marks
from sfmpipe.mapping.alignment.pose_priors import adjusted_to_known_poses
from sfmpipe.mapping.alignment.prior_adjustment import PriorAdjuster
from sfmpipe.mapping.alignment.upright import GravityTags, stand_upright
from sfmpipe.mapping.refinement.options import BundleOptions
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.scene.model import Model
from sfmpipe.scene.priors import HEIGHT_ERROR, Control, Fixes
from sfmpipe_stages.calibration import LENS_MODELS
from sfmpipe_stages.steps.frames import (
    change_of_frame,
    control_frame,
    control_warnings,
    gps_frame,
    gps_warnings,
)

_RIG_DISAGREES = 0.05  # log ratio of two scales
_GIVEN_FRAME = {"unit": "given", "axes": "given"}


class AlignOptions(ControlFitOptions):
    gps: bool = Field(True, description="take scale, heading and origin from the photos' GPS fixes")
    gps_error: float = Field(
        3.0, gt=0, description="m; of a fix that states none, across the ground, and half that of its height"
    )
    barometer_error: float = Field(
        0.5, gt=0, description="m; of the height of such a fix, where a drone's barometer gave it"
    )
    adjust: bool = Field(
        True, description="adjust with GPS and control points as priors; else they only give a similarity"
    )


@dataclass(frozen=True)
class Aligned:
    model: Model
    frame: dict[str, Any]  # as the summary describes it
    stray_fixes: tuple[int, ...] = ()  # photos
    fix_misses: Floats | None = None  # (photos, 3) m from each fix to its camera; NaN without one
    turned_over: bool = False  # by the fixes
    control: ControlFit | None = None
    only_moved: bool = False  # by a similarity, so that what was found of the model before still holds


@stage(
    reads=("photos", "control", "second_pass", "bundle.*", "calibration.model", "poses.keep_frame"), version=8
)
def align(
    photos: Collection,
    control: Control | None,
    solution: Solution,
    bundle: BundleOptions,
    lens: str,
    keep_frame: bool,
    options: AlignOptions,
    context: Context,
    seed: int,
) -> tuple[Aligned, ...]:
    """Adjust each model to its GPS fixes and its control points, or else stand it upright."""
    tags = [header.exif for header in photos.headers]
    gravity_tags = GravityTags(
        np.array([each.orientation for each in tags]),
        np.radians(np.array([each.pitch for each in tags], float)),
    )
    adjuster = PriorAdjuster(bundle, LENS_MODELS[lens]) if options.adjust and bundle.adjust else None
    aligner = _Aligner(photos, gravity_tags, adjuster, options, context, seed)
    aligned = []
    for index, model in enumerate(solution.models):
        own = replace(aligner, adjuster=None) if model.views.held.any() else aligner
        if photos.known and model.views.known:
            model = adjusted_to_known_poses(model, adjuster) if adjuster else model
            model = model.moved(Similarity(1, np.eye(3), photos.known.origin))
            if keep_frame and not control:
                aligned.append(aligner.in_given_frame(model, index, photos.known.frame))
                continue
        located, anchors = own.on_fixes(model, index, needed=control is None)
        aligned.append(own.on_control(located, control, anchors, index) if control else located)
    return tuple(aligned)


@dataclass(frozen=True)
class _Aligner:
    photos: Collection
    gravity_tags: GravityTags
    adjuster: PriorAdjuster | None
    options: AlignOptions
    context: Context
    seed: int

    def in_given_frame(self, model: Model, index: int, stated: dict[str, Any] | None) -> Aligned:
        """The model does not move. Its fixes check it, and tell where that frame is on the earth."""
        located, _ = replace(self, adjuster=None).on_fixes(model, index, needed=False)
        frame = stated or _GIVEN_FRAME
        if not stated and "origin" in located.frame:
            frame = frame | {"on_earth": located.frame | change_of_frame(model, located.model)}
        return Aligned(model, frame, located.stray_fixes)

    def on_fixes(self, model: Model, index: int, needed: bool) -> tuple[Aligned, PositionPrior | None]:
        fixes, placed = self._fixes(), np.flatnonzero(model.views.placed)
        centres, positions, strays = model.views.centres[placed], fixes.positions[placed], ()
        if self.options.gps and np.isfinite(positions[:, 0]).sum() >= FEWEST_TO_FIT:
            strays = tuple(
                placed[stray_fixes(centres, positions, self.options.gps_error, self.seed)].tolist()
            )
            if fitted := fit_to_fixes(model, self.gravity_tags, fixes, self.adjuster, self.seed):
                self._compare_scales(model, fitted[0], "GPS fixes")
                model, found, anchors = fitted
                for warning in gps_warnings(found, [self.photos.names[photo] for photo in placed]):
                    self.context.warn(warning)
                misses = np.full((len(self.photos), 3), np.nan)
                misses[placed] = found.misses
                frame = gps_frame(found, [self.photos.headers[photo].exif for photo in placed])
                turned_over = self.gravity_tags.attitudes(model.views).is_upside_down(np.eye(3)[2])
                return Aligned(model, frame, strays, misses, turned_over), None if turned_over else anchors
            if needed and not model.views.is_metric:
                self.context.warn(
                    f"Model {index} is not in metres: its GPS fixes scatter about as much as the camera "
                    "moved. Phones need photos spread over some tens of metres."
                )
        metric = model.views.is_metric
        upright = model.moved(stand_upright(centres, self.gravity_tags.attitudes(model.views), metric))
        frame = {"unit": "metres" if metric else "arbitrary", "axes": "upright"}
        return Aligned(upright, frame, strays, only_moved=not model.views.known), None

    def on_control(
        self, located: Aligned, control: Control, fixes: PositionPrior | None, index: int
    ) -> Aligned:
        views, metres = located.model.views, control.grid.metres_per_unit
        marks, positions = Marks.of(views, control.clicks, self.options.click_error), control.positions
        has_height = any(each.exif.gps and each.exif.gps[2] for each in self.photos.headers)
        origin_height = located.frame.get("origin", {}).get("height") if has_height else None
        if (units := control.grid.height_units) and np.isfinite(positions[:, 2]).any():
            held = ~control.checks[marks.met.origins]
            surveyed = positions[marks.met.origins[held]] * [metres, metres, 1]
            unit, told = likeliest_height_unit(
                marks.met.points[held], surveyed, units, origin_height, self.seed
            )
            self.context.warn(height_unit_note("the control points", unit, "the model" if told else None))
            positions = positions * [1, 1, unit / metres]

        # Whole numbers near the site: viewers and PLY keep only seven digits of a coordinate.
        offset = np.round(np.ma.median(np.ma.masked_invalid(positions[~control.checks]), axis=0).filled(0))
        model, fit = fit_to_control(
            located.model,
            self.gravity_tags.attitudes(views),
            (positions - offset) * metres,
            control.checks,
            marks,
            fixes,
            self.adjuster,
            self.options,
            self.seed,
        )
        for warning in control_warnings(fit, control, self.photos.names, index):
            self.context.warn(warning)
        if fit.fault:
            return replace(located, control=fit)
        self._compare_scales(located.model, model, "control points")
        if origin_height is not None and np.isnan(positions[:, 2]).all():  # the cameras keep their GPS height
            rise = (views.centres - model.views.centres)[views.placed, 2].mean()
            offset[2] = round((origin_height + rise) / metres, 2)
        in_units = model.moved(Similarity(1 / metres, np.eye(3), np.zeros(3)))
        frame = control_frame(fit, control, offset)
        return replace(located, model=in_units, frame=frame, turned_over=False, control=fit, only_moved=False)

    def _compare_scales(self, before: Model, after: Model, source: str) -> None:
        if before.views.is_metric and not before.views.known:
            scale = change_of_frame(before, after)["scale"]
            if abs(np.log(scale)) > _RIG_DISAGREES:
                self.context.warn(
                    f"The {source} make the model {scale:.2f} times as large as the rig's extrinsics do, and "
                    "were believed. Check the unit of both."
                )

    def _fixes(self) -> Fixes:
        tags, across = [header.exif for header in self.photos.headers], self.options.gps_error
        heights = [
            HEIGHT_ERROR * across if each.barometer is None else self.options.barometer_error for each in tags
        ]
        return Fixes(
            np.array([each.gps or (None,) * 3 for each in tags], float),
            np.array(
                [each.gps_error or (across, height) for each, height in zip(tags, heights, strict=True)]
            ),
        )
