from typing import Any

import numpy as np

from sfmpipe import Context, stage
from sfmpipe.arrays import Bytes
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.geometry.ragged import offsets_of
from sfmpipe.geometry.rays import row_norms
from sfmpipe.io.colmap import encode_model
from sfmpipe.io.colmap_rigs import encode_rig
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.ply import encode_ply
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.verdict.judging import Verdict
from sfmpipe.runner.summary import Outputs
from sfmpipe.scene.model import Model
from sfmpipe.scene.rig_poses import RigPoses
from sfmpipe.scene.tracks import NO_FEATURE
from sfmpipe_stages.align import Aligned
from sfmpipe_stages.align.frames import shared_frame

_MOST = 0.9  # of the photos; a model with fewer is a piece
_ROLLING = (
    "The photos of model {index} show a rolling shutter: the camera turned by about {angle:.1f}° while a "
    "typical one was read. That was modelled, and the poses are those of the middle rows. Other tools need "
    "the rectified pictures of `sfmpipe export`."
)


@stage(
    reads=("photos", "more_features", "second_pass", "in_between", "verdict", "learned.enabled"), version=6
)
def outputs(
    photos: Collection,
    features: Features,
    solution: Solution,
    models: tuple[Aligned, ...],
    verdicts: tuple[Verdict, ...],
    learned: bool,
    context: Context,
) -> Outputs:
    """Encode each model in COLMAP's format, and the largest one's points as PLY."""
    features = features.extended(solution.added)
    files, described, placed = dict[str, bytes](), [], dict[str, dict[str, Any]]()
    for index, (aligned, verdict) in enumerate(zip(models, verdicts, strict=True)):
        model = aligned.model.with_global_shutter()
        path, colours = f"sparse/{index}", point_colours(model, features)
        files |= {f"{path}/{name}": data for name, data in encode_model(model, photos.names, colours).items()}
        if index == 0:
            files["points.ply"] = encode_ply(model.points, colours)
        judged = {"verdict": "doubtful" if verdict.problems else "sound", "problems": list(verdict.problems)}
        described.append({"path": path, **judged, **_figures(model), "frame": aligned.frame})
        if model.views.rig:
            rig_poses = RigPoses.of(model)
            described[-1]["rig"] = _extrinsics(model, rig_poses)
            files |= {f"{path}/{name}": data for name, data in encode_rig(model.views, rig_poses).items()}
        if (shutter := aligned.model.views.shutter) is not None:
            rolling = np.flatnonzero(aligned.model.views.rolling & model.views.placed)
            described[-1]["rolling_shutter"] = {photos.names[k]: shutter[k].tolist() for k in rolling}
            context.warn(
                _ROLLING.format(index=index, angle=np.degrees(np.median(row_norms(shutter[rolling]))))
            )
        for photo in np.flatnonzero(model.views.placed):
            camera, points = int(model.views.camera_of[photo]) + 1, int(model.support[photo])
            placed[photos.names[photo]] = {"model": index, "camera": camera, "points": points}
            if (
                aligned.standard_errors is not None
                and np.isfinite(errors := aligned.standard_errors[photo]).all()
            ):
                placed[photos.names[photo]]["standard_errors"] = [float(f"{each:.2g}") for each in errors]
    if len(models) > 1:
        together = all(shared_frame(models[0].frame, each.frame) for each in models)
        kind = "in one frame, too loosely placed to be joined" if together else "that share no frame or scale"
        context.warn(
            f"The photos fall into {len(models)} models {kind}. If they show one scene, take photos that "
            "bridge them, or mark tie points with --distances."
        )
    usable = sum(len(each) > 0 for each in features.photos)
    if features.extractor and not learned and (len(models) > 1 or len(placed) < _MOST * usable):
        context.warn("--learned may join more of these photos, at a few seconds for each that is left out.")
    return Outputs({name: np.frombuffer(data, np.uint8) for name, data in files.items()}, described, placed)


def point_colours(model: Model, features: Features) -> Bytes:
    """The mean of the colours that each point's photos show."""
    tracks, starts = model.tracks, offsets_of([len(each) for each in features.photos])
    seen = np.concatenate([each.colours for each in features.photos])[starts[tracks.photo] + tracks.feature]
    if tracks.colours is not None:
        seen = np.where(tracks.feature[:, None] == NO_FEATURE, tracks.colours, seen)
    return (
        np.column_stack([tracks.sum(channel) for channel in seen.T]) / tracks.lengths[:, None] + 0.5
    ).astype(np.uint8)


def _extrinsics(model: Model, rig_poses: RigPoses) -> dict[str, Any]:
    rig, found = rig_poses.rig, rig_poses.extrinsics
    tied = model.views.placed & rig.shares_instant(model.views.placed)
    return {
        rig.sensors[k]: {"rotation": found.rotations[k].tolist(), "position": found.centres[k].tolist()}
        for k in np.unique(rig.sensor_of[tied]).tolist()
    }


def _figures(model: Model) -> dict[str, Any]:
    views = model.views
    cameras = {int(index) + 1: views.cameras[index] for index in np.unique(views.camera_of[views.placed])}
    return {
        "photos": int(views.placed.sum()),
        "points": len(model.points),
        "observations": len(model.errors),
        "reprojection_px": round(float(model.point_errors.mean()), 4),
        "cameras": [
            {
                "id": camera_id,
                "model": camera.model,
                "width": camera.width,
                "height": camera.height,
                "params": list(camera.params),
                "focal_px": round(camera.focal, 2),
                "focal_from": camera.source,
            }
            for camera_id, camera in cameras.items()
        ],
    }
