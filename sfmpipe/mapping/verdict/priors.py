"""Where a model and its known poses or its rig contradict each other, or those leave it open."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Floats
from sfmpipe.geometry.ragged import medians
from sfmpipe.mapping.registration.known_poses import departures
from sfmpipe.mapping.repair.second_pass import Solution
from sfmpipe.mapping.verdict.contradictions import epipolar_errors
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed
from sfmpipe.scene.rig_poses import RigPoses


class PriorOptions(Options):
    max_prior_error: float = Field(
        1.0,
        gt=0,
        description="detection px; the epipolar error of a photo's median pair, under held poses or a rig",
    )
    max_departure_deg: float = Field(
        10.0,
        gt=0,
        description="of a refined pose from the given one: its turn, or its step as its points see it",
    )
    max_scale_error: float = Field(
        0.02, gt=0, description="the relative standard error of the scale that a rig's extrinsics give"
    )


def against_known_poses(
    model: Model,
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: PriorOptions,
) -> Iterator[str]:
    if not (known := model.views.known):
        return
    if known.held:
        graph = solution.oriented.graph
        errors = medians(
            graph.edges.ravel(), epipolar_errors(model.views, graph, positions).repeat(2), len(names)
        )
        if len(strained := np.flatnonzero(known.given & (errors > options.max_prior_error))):
            yield (
                f"The given poses of {listed(strained[np.argsort(-errors[strained])], names)} contradict "
                f"their matches, by up to {(errors * model.views.pixel)[strained].max():.1f} px. "
                "If the poses are rough, set poses.refine=true; else check their cameras."
            )
    elif len(far := np.flatnonzero(departures(model, known) > options.max_departure_deg)):
        yield (
            f"It has moved {listed(far, names)} far from the given poses. Either it is bent or folded there, "
            "or those poses are wrong; then leave them out."
        )


def against_rig(
    model: Model,
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: PriorOptions,
) -> Iterator[str]:
    if not (rig := model.views.rig):
        return
    graph, placed = solution.oriented.graph, model.views.placed
    errors = epipolar_errors(RigPoses.of(model).posed(model.views, rig.beside(placed)), graph, positions)
    ends, count = np.sort(rig.sensor_of[graph.edges]), len(rig.sensors)
    by_sensors = np.nan_to_num(medians(count * ends[:, 0] + ends[:, 1], errors, count**2))
    by_photo = medians(graph.edges.ravel(), errors.repeat(2), len(names))
    strained = np.flatnonzero(placed & (by_photo > options.max_prior_error))
    widespread = len(strained) > len(rig.photos) / 2
    if by_sensors.max() > options.max_prior_error and (widespread or not len(strained)):
        subject = listed(np.unique(divmod(by_sensors.argmax(), count)), rig.sensors)
    elif len(strained):
        subject = listed(strained[np.argsort(-by_photo[strained])], names)
    else:
        return
    given = ", or their extrinsics are off, inverted, or other folders'" if rig.extrinsics else ""
    yield (
        f"Its rig contradicts the matches of {subject}. The cameras may not have fired together or been "
        f"fixed firmly{given}. Try without --rig."
    )


def open_rig(model: Model, error: float, uncertainty: Floats, options: PriorOptions) -> Iterator[str]:
    if not (rig := model.views.rig):
        return
    rig_poses = RigPoses.of(model)
    apart = sum(np.isin(group, rig.sensor_of[model.support > 0]).any() for group in rig_poses.groups) > 1
    if not rig.extrinsics and apart and (rig_poses.steady_axes.size or (uncertainty > 1).any()):
        yield (
            "Its cameras have no common view, and the rig turns too little to show where they sit on it. "
            "Give its extrinsics, or tilt it and turn it round."
        )
    if model.views.is_metric and (rig_poses.open_scale or error > options.max_scale_error):
        extent = "not at all" if rig_poses.open_scale else f"only to within {error:.0%}"
        yield (
            f"Its rig fixes the scale {extent}, so it may not be in metres. Cameras that stand close "
            "together do this, and so do those without a common view on a rig that hardly turns."
        )
