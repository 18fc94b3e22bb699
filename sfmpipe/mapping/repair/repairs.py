"""The repairs. Each changes one thing that a solution assumed, and gives the solutions that follow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.mapping.cameras.lens_choice import MIN_SHARING
from sfmpipe.mapping.cameras.photo_evidence import EVIDENCE_TRACKS
from sfmpipe.mapping.registration.pose_screening import RelativePoses, ScreeningOptions
from sfmpipe.mapping.repair.pruning import without_uncertain_cameras
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.repair.suspicions import RepairOptions, adjusted_calibration, calibration_changes, gaps
from sfmpipe.mapping.verdict.camera_fit import with_free_lenses
from sfmpipe.mapping.verdict.contradictions import classify_pairs, rivalry
from sfmpipe.mapping.verdict.judging import VerdictOptions
from sfmpipe.mapping.verdict.missing_matches import missing_matches
from sfmpipe.mapping.verdict.problems import Repair
from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.view_graph.disambiguation.trust import sequence_neighbours, steps_apart
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.known_poses import KnownPoses
from sfmpipe.scene.lenses import SHAPES, with_model
from sfmpipe.scene.regions import Regions
from sfmpipe.scene.track_selection import thinned
from sfmpipe.scene.views import Views

Attempts: TypeAlias = Iterator[Solution | None]  # None for an attempt that gave no model

_BACKBONE = 4  # steps in a sequence, within which pairs are believed


class Pipeline(Protocol):
    """The pipeline, as the repairs see it. Each method solves again from one of its steps on."""

    positions: Sequence[Floats]
    keyframes: Ints | None
    options: RepairOptions
    limits: VerdictOptions
    seed: int

    @property
    def rolling_calibration(self) -> Views | None:
        """The first calibration with a rolling shutter, unless the user forbids one."""

    @property
    def many_outliers(self) -> bool:
        """Whether the first pairs left enough matches unexplained for a second body."""

    def with_keyframes(self, solution: Solution, keyframes: Ints, pairs: Ints) -> Solution | None: ...

    def backgrounds(self, solution: Solution) -> list[Regions]:
        """Where the matches show two rigid bodies that move apart: those that may be the one to ignore."""

    def ignoring(self, solution: Solution, regions: Regions) -> Solution | None: ...

    def with_calibration(self, solution: Solution, calibration: Views) -> Solution | None: ...

    def disambiguated(self, solution: Solution, favour: Floats) -> Disambiguation:
        """With the trust in each pair multiplied by `favour`."""

    def with_pairs(self, solution: Solution, marked: Disambiguation) -> Solution | None: ...

    def with_rotations(self, solution: Solution, oriented: Oriented) -> Solution | None: ...


def recalibrate(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Verify the pairs under the adjusted cameras. A focal length 5% off leaves a ring open by 18°."""
    if solution.oriented.reliable and calibration_changes(solution).max() > pipeline.options.far_off / 10:
        yield pipeline.with_calibration(solution, adjusted_calibration(solution))


def self_calibrate(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Estimate the cameras whose given calibration the photos contradict. Known poses and rigs rest on it."""
    model = solution.models[0]
    if pipeline.options.overrule_intrinsics and not (model.views.known or model.views.rig):
        views = with_free_lenses(thinned(model, EVIDENCE_TRACKS)).views
        cameras = map(_as_estimate, views.cameras, np.bincount(views.camera_of, minlength=len(views.cameras)))
        yield pipeline.with_calibration(
            solution, Views.unplaced(tuple(cameras), views.camera_of, views.pixel)
        )


def _as_estimate(camera: Camera, photos: int) -> Camera:
    """With no more terms than so many photos can fix."""
    if camera.model not in SHAPES:
        return camera
    model = camera.model if photos >= MIN_SHARING or camera.is_fisheye else "SIMPLE_RADIAL"
    return replace(with_model(camera, model), source="photos")


def model_shutter(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Start with a rolling shutter. To first order it looks like principal points that drift, and once those
    have deformed a model, it no longer shows."""
    if calibration := pipeline.rolling_calibration:
        yield pipeline.with_calibration(solution, calibration)


def follow_time(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Solve on neighbours in the sequence alone, and then add the loop closures that agree with that."""
    graph, marked, size = solution.graph, solution.marked, len(pipeline.positions)
    neighbours, far = sequence_neighbours(graph, size), steps_apart(graph, size) > _BACKBONE
    if not (neighbours.any() and far.any()):
        return

    def without(refused: Bools) -> Solution | None:
        misplaced, misturned = (marked.misplaced & ~far & ~neighbours) | refused, marked.misturned & ~far
        return pipeline.with_pairs(
            solution, replace(marked, misplaced=misplaced, misturned=misturned & ~neighbours)
        )

    yield (backbone := without(far))
    if backbone:
        poses = KnownPoses(backbone.models[0].views.rotations, backbone.models[0].views.centres)
        misfits = RelativePoses.measured(graph, poses).misfits(poses, ScreeningOptions.model_construct())
        refused = far & np.where(np.isnan(misfits), marked.false, misfits > 1)
        if (far & ~refused).any():
            yield without(refused)


def prefer_rival(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Believe the best pair that the model contradicts, and cut the loop that it closes somewhere else.

    Of the next few candidate cuts, the one is solved that separates the photos with the most missing matches.
    """
    model, graph, trust = solution.models[0], solution.graph, solution.marked.trust
    evidence = solution.evidence(pipeline.positions)
    kept, dropped, _ = classify_pairs(model, evidence, pipeline.limits)
    rivals = rivalry(graph.edges, trust, kept, dropped, len(model.views))
    if rivals.max() < pipeline.limits.max_rivalry / 2:
        return
    near, missing, *_ = missing_matches(model, evidence)
    absent = sparse.csr_array((missing, tuple(np.sort(near).T)), model.shared_points.shape)
    absent, favour, cuts = absent[tuple(np.sort(graph.edges).T)], np.ones(len(graph)), []
    for _ in range(_BACKBONE):
        favour[rivals.argmax()] = 2 * trust.max() / trust[rivals.argmax()]
        cuts.append(marked := pipeline.disambiguated(solution, favour))
        if not (rivals := trust * (marked.false & kept)).any():
            break
    marked = max(cuts, key=lambda each: absent[each.false & kept].sum())
    # The score decides between the two solutions, so the loser's pairs are no rivals afterwards.
    yield pipeline.with_pairs(solution, replace(marked, trust=marked.trust * ~(marked.false & kept)))


def follow_subject(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Where two rigid bodies move apart, ignore one of them. If either may be meant, the attempt fails."""
    if regions := pipeline.backgrounds(solution):
        yield pipeline.ignoring(solution, regions[0]) if len(regions) == 1 else None


def grow(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Place one photo after another by PnP, which needs no pair's rotation to be right."""
    views = solution.models[0].views
    if solution.oriented.reliable and not (views.rig or views.known):
        graph = solution.graph.select(~solution.marked.misplaced)
        yield pipeline.with_rotations(solution, Oriented(solution.oriented.views, graph, reliable=False))


def leave_out(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Cut off the few cameras whose poses are uncertain."""
    if pieces := without_uncertain_cameras(
        solution.models[0], pipeline.limits, pipeline.options.max_left_out, pipeline.seed
    ):
        models = sorted((*pieces, *solution.models[1:]), key=lambda model: -model.views.placed.sum())
        yield replace(solution, models=tuple(models))


def add_keyframes(solution: Solution, pipeline: Pipeline) -> Attempts:
    """Bridge each gap with the frames that keyframe selection passed over."""
    ends = gaps(solution, pipeline.keyframes)
    if pipeline.keyframes is None or not len(ends):
        return
    chains = [np.unique(np.linspace(a, b, 4 * _BACKBONE).round().astype(int)) for a, b in ends.tolist()]
    pairs = [np.column_stack([chain[:-k], chain[k:]]) for chain in chains for k in range(1, _BACKBONE + 1)]
    yield pipeline.with_keyframes(
        solution, np.union1d(pipeline.keyframes, np.concatenate(chains)), np.concatenate(pairs)
    )


@dataclass(frozen=True)
class Method:
    attempts: Callable[[Solution, Pipeline], Attempts]
    margin: float = 0.002  # by which its score must be better; a second solve alone changes it by less
    repeats: bool = False  # it can help again after another repair
    last: bool = False  # tried only when nothing else has helped
    refutes: bool = False  # if its result looks folded, the pairs that it believed lose their trust
    # The kind of problem that is left if it is never kept. So it is also kept where it merely confirms.
    doubt: str | None = None


REPAIRS: dict[Repair, Method] = {
    "recalibrate": Method(recalibrate, repeats=True),
    "self_calibrate": Method(self_calibrate, 0.1),  # ridding the model of that one problem is not enough
    "model_shutter": Method(model_shutter, 0.03),  # its unknowns fit some of any noise
    "follow_time": Method(follow_time, 0),
    # These two overrule evidence for good, so a near tie must stay a doubt.
    "prefer_rival": Method(prefer_rival, 0.05, refutes=True),
    "follow_subject": Method(follow_subject, 0.03, doubt="two_bodies"),
    "grow": Method(grow),
    "leave_out": Method(leave_out, last=True),
    "add_keyframes": Method(add_keyframes),
}
