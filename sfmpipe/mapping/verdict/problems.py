"""A problem as data, and for each kind of problem its sentence and the repairs that could mend it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from sfmpipe.scene.names import listed

Repair: TypeAlias = Literal[
    "recalibrate",
    "self_calibrate",
    "model_shutter",
    "follow_time",
    "prefer_rival",
    "follow_subject",
    "grow",
    "leave_out",
    "add_keyframes",
    "learned",
]


@dataclass(frozen=True)
class Kind:
    sentence: str  # a template of `photos`, and of the problem's evidence
    # The likeliest first. Ignoring a body also hides the evidence of a fold, so there it comes last.
    repairs: tuple[Repair, ...] = ()
    cost: float = 0.1  # in a solution's score; none for a suspicion, which is only a reason to try repairs


@dataclass(frozen=True)
class Problem:
    kind: str
    photos: tuple[int, ...] = ()  # the worst first
    evidence: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: str, photos: Iterable[int] = (), **evidence: object) -> Self:
        return cls(kind, tuple(map(int, photos)), evidence)

    @property
    def repairs(self) -> tuple[Repair, ...]:
        return KINDS[self.kind].repairs

    @property
    def cost(self) -> float:
        return KINDS[self.kind].cost

    def sentence(self, names: Sequence[str]) -> str:
        photos = listed(np.array(self.photos), names) if self.photos else ""
        return KINDS[self.kind].sentence.format(photos=photos, **self.evidence)


KINDS = {
    # Suspicions
    "miscalibrated": Kind(
        "The first calibration was far off, and that cost pairs or photos.", ("recalibrate",), 0
    ),
    "drift_or_shutter": Kind(
        "The principal points drift, and still leave a pattern in the residuals.", ("model_shutter",), 0
    ),
    "absent_matches": Kind(
        "Near viewpoints lack matches in {share:.0%} of their common view.",
        ("prefer_rival", "follow_subject"),
        0,
    ),
    "outliers": Kind("Many pairs have many matches that do not fit their motion.", ("follow_subject",), 0),
    "split": Kind(
        "Matches link {photos} to the largest model, which lacks them.", ("recalibrate", "grow"), 0
    ),
    "out_of_reach": Kind("SIFT ties {photos} to the largest model weakly, or not at all.", ("learned",), 0),
    "gap": Kind("The model breaks off between the keyframes {photos}.", ("add_keyframes",), 0),
    # The model's shape
    "fold": Kind(
        "It may be folded: it has {photos} look at one place from nearly one spot, yet they share nothing in "
        "{share:.0%} of that view. Two copies of a thing do this. Mask one copy, or add photos that lead "
        "from one to the other.",
        ("follow_time", "prefer_rival", "follow_subject"),
    ),
    "jump": Kind(
        "The camera jumps between {photos}, which follow each other and have much in common. It may be "
        "bent or folded there. Repeated structure or things that moved do this; masks help.",
        ("follow_subject", "recalibrate", "follow_time", "grow"),
        0.3,  # a copy's matches can be a third of all, and time must outweigh them
    ),
    "contradiction": Kind(
        "It may be bent or folded: it contradicts the matches of {photos}, which are as good as those that "
        "it rests on, and {dropped} of {pairs} pairs in all. Look at it there. Repeated structure or things "
        "that moved do this; masks or more photos help.",
        ("follow_subject", "recalibrate", "follow_time", "prefer_rival", "grow"),
        0.02,  # the other way to resolve a contradiction leaves one too
    ),
    "two_bodies": Kind(
        "Its photos show two things that moved apart, and it may follow the wrong one, or each in turn. Mask "
        "the one that you do not want.",
        ("follow_subject",),
    ),
    "uncertain": Kind(
        "The photos leave the position of {photos} uncertain. A long lens, a small overlap or an unknown "
        "focal length does this. Add photos between these and the rest{or_calibrate}.",
        ("add_keyframes", "leave_out"),
    ),
    "poor_fit": Kind(
        "It fits its photos poorly ({error:.1f} px on average). The calibration may be wrong, or the lens "
        "may need another model.",
        ("recalibrate",),
    ),
    "few_points": Kind(
        "It rests on few points, {points:.0f} in a typical photo. Take photos that overlap more.",
        ("recalibrate",),
    ),
    "little_parallax": Kind(
        "It has little parallax, so its depths are uncertain. Take wider steps sideways.", ("follow_subject",)
    ),
    "mirrored": Kind(
        "It seems to be a mirror image: {photos} would match the largest model if flipped left to right, as "
        "a front camera's photos do. Flip this model's photos, and run again."
    ),
    "partly_mirrored": Kind(
        "Some of its photos seem to have been saved mirrored, as a front camera's are: {photos} would match "
        "if one of them were flipped left to right. Flip those, and run again."
    ),
    # Its cameras
    "open_focal": Kind(
        "The photos do not fix the focal length of {photos}, so the points may be stretched along the line "
        "of sight. Moving without turning does that, as does a flat or distant subject. Give --intrinsics, "
        "or add photos that are turned and tilted."
    ),
    "rolling_shutter": Kind(
        "Its photos show a rolling shutter: the camera turned by about {degrees:.1f}° while the rows of a "
        "typical one were read, most in {photos}. That bends a model, and was not corrected. Move more "
        "slowly, stand still for each photo, or use a mechanical shutter.",
        ("recalibrate",),
    ),
    "cameras_differ": Kind(
        "Its photos differ in {what}, more than their cameras do; {photos} the most. That bends a model. "
        "Use originals, and give no --intrinsics or --single-camera.{rival}",
        ("recalibrate", "grow"),
    ),
    "given_calibration": Kind(
        "The photos contradict the calibration that was given for {photos}: {difference}. Correct it, or "
        "leave out --intrinsics.",
        ("self_calibrate",),
    ),
    "lens_model": Kind(
        "Its camera model, {model}, does not describe the lens: one with more terms would remove {share:.0%} "
        "of the squared error. That bends a model. Ask for OPENCV, or for OPENCV_FISHEYE with a fisheye."
    ),
    "residual_pattern": Kind(
        "Its errors are not noise: whole regions of its photos are off together, most in {photos}, so the "
        "camera model does not fit. A lens of another kind, water or curved glass, retouching, or things "
        "that moved do this. Try another calibration.model, or masks.",
        ("follow_subject", "recalibrate"),
    ),
    "stitching": Kind(
        "Its errors are not noise: whole regions of its panoramas are off together, most in {photos}. That "
        "bends a model. Poor stitching, a rolling shutter, things that moved or photos that show less than "
        "the whole sphere do this. Export them again without stabilisation, or use masks."
    ),
    # Known poses and rigs
    "held_poses": Kind(
        "The given poses of {photos} contradict their matches, by up to {error:.1f} px. If the poses are "
        "rough, set poses.refine=true; else check their cameras."
    ),
    "departed_poses": Kind(
        "It has moved {photos} far from the given poses. Either it is bent or folded there, or those poses "
        "are wrong; then leave them out."
    ),
    "rig": Kind(
        "Its rig contradicts the matches of {photos}{sensors}. The cameras may not have fired together or "
        "been fixed firmly{or_extrinsics}. Try without --rig."
    ),
    "open_rig": Kind(
        "Its cameras have no common view, and the rig turns too little to show where they sit on it. Give "
        "its extrinsics, or tilt it and turn it round."
    ),
    "open_scale": Kind(
        "Its rig fixes the scale {extent}, so it may not be in metres. Cameras that stand close together do "
        "this, and so do those without a common view on a rig that hardly turns."
    ),
    # Its scale and its place on the earth
    "missed_marks": Kind(
        "The rays of the marked points {points} do not meet. Either it is bent or folded there, or they were "
        "not clicked on one spot."
    ),
    "resized_marks": Kind(
        "Its points were marked on copies of another size. The rays meet if all pixel coordinates are "
        "multiplied by {scale:.3g}."
    ),
    "no_scale": Kind("It did not get the scale that was asked for: {cause}."),
    "contested_scale": Kind(
        "Its scale is in doubt, since {lengths} disagree and no majority tells which is right. Check them, "
        "or add another."
    ),
    "stray_fixes": Kind(
        "It disagrees with the GPS fixes of {photos}. Either it is bent or folded there, or those fixes are "
        "wrong; then set align.gps=false."
    ),
    "upside_down": Kind(
        "Its GPS fixes turn it upside down, as mirrored ones would. If they come from a file, its x and y "
        "are likely swapped; easting or longitude comes first."
    ),
    "unusable_control": Kind("It was not moved to the control points: {fault}"),
    "rejected_control": Kind(
        "It disagrees with the control points {points}. Either it is bent or folded there, or their clicks "
        "or coordinates are wrong."
    ),
    "missed_checks": Kind(
        "It misses the check point {points} by up to {miss:.2f} m, far more than expected. {cause}"
    ),
    "missed_control": Kind(
        "It misses its control points by up to {miss:.2f} m, at {point}, which is far more than "
        "align.control_error allows. Either it is bent, or a point is wrong and too few others tell which, "
        "or the survey is rough; then give --set align.control_error={error:.2g}."
    ),
    "distant_control": Kind(
        "Its control points lie {kilometres:,.0f} km from the photos' GPS fixes, which are in {zone}. Check "
        "the coordinate system in their file's first line. If the fixes are wrong, set align.gps=false."
    ),
    "unchecked": Kind(
        "It could not be checked for {subject} ({error}). A degenerate model does this, so look at it "
        "before you use it."
    ),
}
