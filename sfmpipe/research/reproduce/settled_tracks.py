"""What the pipeline gains by settling the conflicts among its tracks instead of dropping them."""

import tempfile
from pathlib import Path

import numpy as np
import pycolmap

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings
from sfmpipe_datasets.rendered import write_scene
from sfmpipe_datasets.scenes import open_scene

_SCENES = ("castle-P19", "temple")
_TOLERANCE = 2.0  # px


def compare_with_dropping(settings: Settings) -> Section:
    rows = []
    with tempfile.TemporaryDirectory(prefix="sfmpipe-") as name:
        rendered = Path(name, "repeated texture")
        write_scene(
            rendered,
            6 if settings.quick else 24,
            size=(480, 360) if settings.quick else (800, 600),
            repeated=True,
        )
        sfmpipe.reconstruct(rendered / "images", Path(name, "warm-up"))  # loads the kernels
        for scene in (rendered, *filter(None, map(settings.find, _SCENES))):
            for label, options in (("dropped", {"tracks.method": "drop"}), ("settled", {})):
                out = Path(name, f"{scene.name} {label}")
                summary = sfmpipe.reconstruct(
                    scene / "images", out, intrinsics=scene / "K.txt", options=options
                )
                score = evaluate(out, scene).figures()
                rows.append(
                    {
                        "scene": scene.name,
                        "conflicts": f"{summary.stages['tracks']['conflicts']:,} {label}",
                        "observations": f"{score['observations']:,}",
                        "correct": f"{correct_observations(out / 'sparse/0', scene):,}",
                        "position error": f"{score['position_mean']:.4g}",
                        "AUC@1°": f"{score['auc1']:.1f}",
                        "tracks, s": Cost(f"{summary.stages['tracks']['seconds']:.2f}"),
                        "whole run, s": Cost(f"{summary.seconds:.1f}"),
                    }
                )
    note = f"Correct: within {_TOLERANCE:g} px of the track's point under the reference's poses."
    return Section("The pipeline's tracks", rows, [note], label_columns=2)


def correct_observations(model_folder: Path, scene_folder: Path) -> int:
    """Each track is triangulated afresh, linearly, with the reference's cameras in place of the model's."""
    model, scene = pycolmap.Reconstruction(model_folder), open_scene(scene_folder)
    projections, pixels = {}, {}
    for image_id, image in model.images.items():
        pose = scene.reference[image.name]
        extrinsics = np.column_stack([pose.rotation, -pose.rotation @ pose.center])
        projections[image_id] = image.camera.calibration_matrix() @ extrinsics
        pixels[image_id] = [point.xy for point in image.points2D]
    correct = 0
    for point in model.points3D.values():
        cameras = np.array([projections[each.image_id] for each in point.track.elements])
        xy = np.array([pixels[each.image_id][each.point2D_idx] for each in point.track.elements])
        rows = (cameras[:, :2] - xy[:, :, None] * cameras[:, 2:]).reshape(-1, 4)
        seen = cameras @ np.append(np.linalg.lstsq(rows[:, :3], -rows[:, 3])[0], 1)
        correct += int((np.linalg.norm(seen[:, :2] / seen[:, 2:] - xy, axis=1) < _TOLERANCE).sum())
    return correct
