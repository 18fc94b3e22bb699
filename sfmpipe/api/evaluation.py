"""The score of a model on disk, in the format of COLMAP, Bundler or BAL, whichever tool made it."""

import json
import statistics
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.api.source import Source
from sfmpipe.errors import InputError
from sfmpipe.io.photos.discovery import EXPORT_MANIFEST
from sfmpipe.scene.accuracy import Accuracy, compare_poses
from sfmpipe.scene.names import match_names
from sfmpipe_datasets.bundles import find_bundle, read_bundle
from sfmpipe_datasets.colmap import model_poses
from sfmpipe_datasets.poses import Poses
from sfmpipe_datasets.scenes import REFERENCE_LAYOUTS, open_scene
from sfmpipe_files.colmap import find_model, read_model


@dataclass(frozen=True)
class Score:
    photos: int  # with a pose in the model, whether or not the reference has them
    points: int
    observations: int
    track_length: float
    reprojection_px: float  # the mean over points of each one's mean
    focal_px: float | None  # the median over photos
    accuracy: Accuracy | None = None  # None without a reference

    def figures(self) -> dict[str, float]:
        """Every figure that is defined, by name."""
        own = asdict(self)
        accuracy = own.pop("accuracy") or {"registered": self.photos}
        return {name: value for name, value in (accuracy | own).items() if value is not None}


def evaluate(out: Path | str, scene: Path | str) -> Score:
    """Score a model, or the largest model of an output folder, against a scene's reference."""
    reference = _reference_of(Path(scene))
    return _compared(*_measure(Path(out)), reference, _names_before_export(Path(out)))


def evaluate_source(source: Source, scene: Path) -> Score:
    renaming = _names_before_export(source.origin.model_folder)
    return _compared(*_measure_colmap(pycolmap.Reconstruction(source.colmap)), _reference_of(scene), renaming)


def score_model(out: Path, reference: Poses, *, original_names: Mapping[str, str] | None = None) -> Score:
    """The reference may be empty. `original_names` undoes a renaming of the photos."""
    return _compared(*_measure(out), reference, original_names or {})


def _reference_of(scene: Path) -> Poses:
    reference = open_scene(scene).reference
    if not reference:
        raise InputError(f"{scene} has no reference poses. It needs one of: {REFERENCE_LAYOUTS}.")
    return _renamed(reference, _names_before_export(scene))


def _compared(poses: Poses, score: Score, reference: Poses, original_names: Mapping[str, str]) -> Score:
    poses = _renamed(poses, original_names)
    estimate = {theirs: poses[ours] for ours, theirs in match_names(poses, reference).items()}
    return replace(score, accuracy=compare_poses(estimate, reference)) if reference else score


def _measure(out: Path) -> tuple[Poses, Score]:
    if folder := find_model(out):
        return _measure_colmap(read_model(folder))
    if file := find_bundle(out):
        return _measure_bundle(file)
    cause = "holds no COLMAP model, itself or in sparse/0, and no Bundler or BAL file"
    raise InputError(
        f"{out} {cause if out.exists() else 'does not exist'}. "
        "Give the output folder of a run that succeeded."
    )


def _measure_colmap(model: pycolmap.Reconstruction) -> tuple[Poses, Score]:
    cameras = [image.camera for image in model.images.values() if image.has_pose]
    focals = [camera.mean_focal_length() for camera in cameras if not camera.is_spherical()]
    model.update_point_3d_errors()  # the stored ones may be stale, or absent
    return model_poses(model), Score(
        photos=len(cameras),
        points=model.num_points3D(),
        observations=model.compute_num_observations(),
        track_length=model.compute_mean_track_length(),
        reprojection_px=model.compute_mean_reprojection_error(),
        focal_px=statistics.median(focals) if focals else None,
    )


def _measure_bundle(file: Path) -> tuple[Poses, Score]:
    bundle = read_bundle(file)
    _, point, lengths = np.unique(bundle.point, return_inverse=True, return_counts=True)
    errors = np.bincount(point, np.linalg.norm(bundle.residuals(), axis=1)) / lengths
    return bundle.poses, Score(
        photos=len(bundle.poses),
        points=len(lengths),
        observations=len(point),
        track_length=float(lengths.mean()) if len(point) else 0.0,
        reprojection_px=float(errors.mean()) if len(point) else 0.0,
        focal_px=float(np.median(bundle.lenses[:, 0])),
    )


def _names_before_export(place: Path) -> dict[str, str]:
    """What each photo was called before `sfmpipe export` gave it a plain name, if `place` is of an export."""
    for folder in (place, place.parent, place.parent.parent):  # as far down as sparse/0
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            names = json.loads((folder / EXPORT_MANIFEST).read_bytes())["names"]
            return {prefix + new: old for old, new in names.items() for prefix in ("", "images/")}
    return {}


def _renamed(poses: Poses, names: Mapping[str, str]) -> Poses:
    return {names.get(name, name): pose for name, pose in poses.items()}
