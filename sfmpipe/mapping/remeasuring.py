"""Detect small, measure large: observations are aligned to their track's central view at full size.

One pass over the photos cuts the templates and a second aligns them, so only a few photos are in memory.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sfmpipe.arrays import Bools, Bytes, Floats, Ints
from sfmpipe.geometry.blocks import blockwise
from sfmpipe.geometry.ragged import members, rank_within
from sfmpipe.geometry.rays import unit
from sfmpipe.mapping.patch_alignment import MARGIN, SIDE, align_patches, cut_templates
from sfmpipe.scene.features import MAX_MISPLACEMENT
from sfmpipe.scene.model import Model
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.tracks import Tracks
from sfmpipe.tasks import MapTasks

_MAX_ZOOM = 0.2  # log ratio of scales, beyond which two patches hold different detail
_COARSE = 1.5  # measured px to a detection px
_KEPT_BYTES = 256 << 20  # decoded photos that are kept between the passes


def remeasure(
    model: Model, read: Callable[[int], Picture], min_correlation: float, map_tasks: MapTasks
) -> Tracks:
    """The tracks with their observations moved, less those that the photos refute. `read` gives grey."""
    views, tracks = model.views, model.tracks
    photos = np.flatnonzero(model.support).tolist()
    central = _central_observations(model)
    xy, templates = tracks.xy.copy(), np.zeros((len(tracks), SIDE + 2, SIDE + 2), np.uint8)
    scales, pictures, kept_bytes = np.ones((len(views), 2)), {}, 0

    owned = members(tracks.photo[central], len(views))
    tasks = ((read, photo, xy[central[owned[photo]]]) for photo in photos)
    for photo, (picture, cut, moved) in zip(
        photos, map_tasks(_cut, tasks, len(photos), "templates"), strict=True
    ):
        templates[owned[photo]], xy[central[owned[photo]]], scales[photo] = cut, moved, picture.scale
        kept_bytes += picture.pixels.nbytes
        if kept_bytes < _KEPT_BYTES:
            pictures[photo] = picture

    def align(kept: Picture | None, photo: int, templates: Bytes, warps: Floats) -> tuple[Floats, Floats]:
        picture = kept or read(photo)
        found, correlations = align_patches(picture.pixels, templates, warps)
        return (found + 0.5) * picture.scale, correlations

    others = np.setdiff1d(np.arange(len(xy)), central, assume_unique=True)
    warps = blockwise(partial(_first_warps, model, xy, scales), central[tracks.track[others]], others)
    seen_in = members(tracks.photo[others], len(views))
    jobs = (
        (pictures.pop(p, None), p, templates[tracks.track[others[seen_in[p]]]], warps[seen_in[p]])
        for p in photos
    )
    aligned = np.zeros(len(xy), bool)
    for photo, (found, correlation) in zip(
        photos, map_tasks(align, jobs, len(photos), "alignment"), strict=True
    ):
        rows = others[seen_in[photo]]
        near = np.linalg.norm(found - xy[rows], axis=1) < MAX_MISPLACEMENT * views.pixel[photo]
        good = near & (correlation > min_correlation)
        xy[rows[good]], aligned[rows[good]] = found[good], True
    aligned[central] = tracks.sum(aligned) > 0

    refuted = _telling_failures(model, xy, central, others, warps, scales, aligned)
    return replace(tracks, xy=np.where(aligned[:, None], xy, tracks.xy)).select(aligned | ~refuted)


def _telling_failures(
    model: Model, xy: Floats, central: Ints, others: Ints, warps: Floats, scales: Floats, aligned: Bools
) -> Bools:
    """The observations that a failure to align speaks against."""
    views, tracks = model.views, model.tracks
    room = np.minimum(xy, views.frames[tracks.photo] - xy)
    inside = np.all(room > (MARGIN + 1) * scales[tracks.photo], axis=1)
    zoom = np.abs(np.log(np.abs(np.linalg.det(warps[:, :, :2])))) / 2
    coarse = views.pixel[tracks.photo] > _COARSE * scales[tracks.photo, 0]

    # In a track that aligns elsewhere: where the two patches were comparable, or the feature was detected
    # on so small a copy that it would only add noise.
    telling = coarse.copy()
    telling[others] |= (zoom < _MAX_ZOOM) & inside[others]
    telling &= aligned[central][tracks.track]
    # Where nothing aligns to a template, the views may be too unlike. If their other patches do align,
    # this one straddles an edge in depth, or was falsely matched.
    source = central[tracks.track[others]]
    alike = _usually(aligned[others], tracks.photo[source] * len(views) + tracks.photo[others])
    telling[others] |= alike & inside[source] & coarse[others]
    return np.asarray(telling)


def _usually(succeeded: Bools, labels: Ints) -> Bools:
    """For each item, whether most of those with its label succeeded."""
    _, group = np.unique(labels, return_inverse=True)
    return np.asarray(2 * np.bincount(group, succeeded) > np.bincount(group))[group]


def _central_observations(model: Model) -> Ints:
    """For each track, the observation that is nearest to the others in direction and in scale."""
    views, tracks = model.views, model.tracks
    sights = model.points[tracks.track] - views.centres[tracks.photo]
    magnification = np.log(views.focals[tracks.photo] / np.linalg.norm(sights, axis=1))
    aspect = np.column_stack([unit(sights), magnification])
    mean = np.column_stack([tracks.sum(column) for column in aspect.T]) / tracks.lengths[:, None]
    return np.flatnonzero(rank_within(tracks.track, -((aspect - mean[tracks.track]) ** 2).sum(axis=1)) == 0)


def _first_warps(model: Model, xy: Floats, scales: Floats, source: Ints, target: Ints) -> Floats:
    """The affine maps between observations, if the surface faced the source's camera."""
    views, tracks = model.views, model.tracks
    there, here = tracks.photo[source], tracks.photo[target]
    points = model.points[tracks.track[source]]
    sights = points - views.centres[there]
    normals, distances = unit(sights), np.linalg.norm(sights, axis=1)

    def transfer(pixels: Floats) -> Floats:
        rays = views.rays(there, pixels)
        hits = views.centres[there] + rays * (distances / np.einsum("na,na->n", rays, normals))[:, None]
        return views.project(here, hits)

    centre = transfer(xy[source])
    columns = [transfer(xy[source] + step * scales[there]) - centre for step in np.eye(2)]
    linear = np.stack(columns, axis=2)
    # Cutting moved the source to a pixel's centre; the target moves with it.
    start = xy[target] + np.einsum("nab,nb->na", linear, (xy[source] - tracks.xy[source]) / scales[there])
    warps = np.concatenate([linear, start[:, :, None]], axis=2) / scales[here][:, :, None]
    warps[:, :, 2] -= 0.5
    return warps


def _cut(read: Callable[[int], Picture], photo: int, xy: Floats) -> tuple[Picture, Bytes, Floats]:
    """The templates around the pixels that hold `xy`, and those pixels' centres. One at the rim is blank."""
    picture = read(photo)
    pixels = (xy / picture.scale).astype(np.int64)
    inside = ((pixels >= MARGIN) & (pixels < np.array(picture.pixels.shape[::-1]) - MARGIN)).all(axis=1)
    templates = np.zeros((len(xy), SIDE + 2, SIDE + 2), np.uint8)
    if inside.any():
        templates[inside] = cut_templates(picture.pixels, pixels[inside])
    return picture, templates, (pixels + 0.5) * picture.scale
