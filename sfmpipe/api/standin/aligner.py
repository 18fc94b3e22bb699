"""`model_aligner`: a similarity to known positions of the cameras, or to the plane of the points."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.api.standin.model_files import rewrite_model
from sfmpipe.api.standin.notices import warn
from sfmpipe.api.standin.workspace import contents_of, reading
from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.geometry.earth import east_north_up, enu_axes
from sfmpipe.geometry.rays import row_norms
from sfmpipe.geometry.similarity import FEWEST_TO_FIT, Similarity
from sfmpipe.io.photos.header import read_header
from sfmpipe.io.poses import read_poses
from sfmpipe.io.publishing.edited_models import parts_in
from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe_files.colmap import image_name
from sfmpipe_files.text import Row, parse_numbers, read_text

KINDS = ("custom", "ecef", "enu", "enu-plane", "enu-plane-unscaled", "plane")

_IN_A_ROW = 0.01  # the cameras' spread across their line, over that along it


@dataclass(frozen=True)
class Alignment:
    kind: str = "custom"
    max_error: float = np.inf  # of an inlier, in the positions' unit
    least_images: int = FEWEST_TO_FIT
    merge_origins: bool = False  # whether the first listed camera ends exactly at its position
    seed: int = 0


@dataclass(frozen=True)
class Reference:
    source: Path
    positions: Mapping[str, Floats]  # by image

    def in_metres(self, kind: str) -> "Reference":
        """From GPS fixes: east, north and up of the first for `enu`, else from the earth's centre."""
        if not self.positions:
            return self
        fixes = np.array(list(self.positions.values()))
        if (np.abs(fixes[:, :2]) > [90, 360]).any():
            raise InputError(
                f"{self.source} holds no latitudes and longitudes. For x, y and z, give --ref_is_gps 0."
            )
        metres = (
            east_north_up(fixes, fixes[0])
            if kind == "enu"
            else pycolmap.GPSTransform().ellipsoid_to_ecef(fixes)
        )
        return Reference(self.source, dict(zip(self.positions, metres, strict=True)))


def listed_positions(path: Path) -> dict[str, Floats]:
    """From lines of a name and three numbers."""
    positions = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if line and not line.startswith("#"):
            name, *fields = line.rsplit(None, 3)
            positions[name] = np.array(parse_numbers(path, Row(number, tuple(fields), line), count=3))
    return positions


def model_positions(folder: Path) -> dict[str, Floats]:
    return {name: pose.centre for name, pose in read_poses(folder).items()}


def database_positions(database: Path) -> dict[str, Floats]:
    """Its position priors. Our extractor writes none, and so they are then the photos' GPS fixes."""
    with reading(database) as stored:
        if positions := stored.positions():
            return positions
    contents = contents_of(database)
    files = {name: Path(contents.recipe.photos, name) for name in contents.images} if contents.recipe else {}
    fixes = {name: read_header(file).exif.gps for name, file in files.items() if file.is_file()}
    return {name: np.array(fix) for name, fix in fixes.items() if fix and fix[2] is not None}


def align(
    source: Path, out: Path, reference: Reference | None, alignment: Alignment, record: Path | None
) -> Floats:
    """Gives the distance of each camera from its position. The similarity is written to the file `record`."""
    misses: Floats = np.empty(0)

    def move(scene: pycolmap.Reconstruction) -> None:
        nonlocal misses
        fit, misses = (
            _fit_to_positions(scene, reference, alignment) if reference else (_fit_to_plane(scene), misses)
        )
        rotation = pycolmap.Rotation3d(fit.rotation)
        scene.transform(pycolmap.Sim3d(fit.scale, rotation, fit.shift))
        if record:  # as COLMAP's model_transformer reads it
            numbers = fit.scale, *np.roll(rotation.quat, 1), *fit.shift
            inputs = [source / name for name in parts_in(source)]
            with publishing_file(record, [*inputs, reference.source if reference else None]) as draft:
                draft.write_text(" ".join(f"{each:.17g}" for each in numbers) + "\n")

    rewrite_model(source, out, move)
    return misses


def _fit_to_positions(
    scene: pycolmap.Reconstruction, reference: Reference, alignment: Alignment
) -> tuple[Similarity, Floats]:
    """And by how much it misses each position."""
    source, positions = reference.source, reference.positions
    centres = {image_name(each): each.projection_center() for each in map(scene.image, scene.reg_image_ids())}
    names, least = [name for name in positions if name in centres], max(alignment.least_images, FEWEST_TO_FIT)
    if len(names) < least:
        raise InputError(
            f"{source} has positions for {len(names)} of the model's images, and {least} are needed."
        )
    ours, theirs = (np.array([each[name] for name in names]) for each in (centres, positions))
    if not (np.ptp(ours, axis=0).any() and np.ptp(theirs, axis=0).any()):
        raise InputError(f"{source} or the model puts all these images at one spot, which fixes no scale.")
    fit = Similarity.robust(ours, theirs, alignment.seed)
    if (inliers := row_norms(fit(ours) - theirs) <= alignment.max_error).sum() < least:
        raise ReconstructionError(
            f"Only {inliers.sum()} of the {len(names)} positions in {source} fit the model to within "
            f"{alignment.max_error:g}. Check them, or raise --alignment_max_error."
        )
    fit = Similarity.fitted(ours[inliers], theirs[inliers])
    along, across, _ = np.linalg.svd(ours[inliers] - ours[inliers].mean(axis=0), compute_uv=False)
    if across < _IN_A_ROW * along:
        warn("these cameras stand in a row, which leaves the rotation about it open.")
    misses = row_norms(fit(ours) - theirs)
    if alignment.kind.startswith("enu-plane"):
        fit = _levelled(fit, _points(scene).mean(axis=0), scaled=alignment.kind == "enu-plane")
    if alignment.merge_origins:
        fit = Similarity(fit.scale, fit.rotation, fit.shift + theirs[0] - fit(ours[:1])[0])
    return fit, misses


def _fit_to_plane(scene: pycolmap.Reconstruction) -> Similarity:
    """To the principal axes of the points, about their mean, with the cameras above."""
    points = _points(scene)
    middle = points.mean(axis=0)
    x, y, _ = np.linalg.svd(points - middle, full_matrices=False)[2]
    centres = [scene.image(image_id).projection_center() for image_id in scene.reg_image_ids()]
    if centres and (np.mean(centres, axis=0) - middle) @ np.cross(x, y) < 0:
        y = -y
    rotation = np.array([x, y, np.cross(x, y)])
    return Similarity(1.0, rotation, -rotation @ middle)


def _levelled(to_earth: Similarity, middle: Floats, *, scaled: bool) -> Similarity:
    """To east, north and up of the model's point `middle`, from its fit to the earth's own frame."""
    fixes = pycolmap.GPSTransform().ecef_to_ellipsoid(to_earth(middle[None]))
    rotation = enu_axes(fixes[0]) @ to_earth.rotation
    scale = to_earth.scale if scaled else 1.0
    return Similarity(scale, rotation, -scale * rotation @ middle)


def _points(scene: pycolmap.Reconstruction) -> Floats:
    if scene.num_points3D() < FEWEST_TO_FIT:
        raise InputError("The model has no points to find a plane by. Triangulate it first.")
    return np.array([point.xyz for point in scene.points3D.values()])
