"""Detect small, measure large: observations are aligned to their track's central view at full size.

One that is too unlike that view is aligned to the most alike of those that succeeded. One pass over the
photos cuts the templates and a second aligns them, so only a few photos are in memory. The templates of a
large model would not fit either, so its tracks take turns, by neighbourhood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sfmpipe.arrays import Bools, Bytes, Floats, Ints
from sfmpipe.geometry.blocks import blockwise
from sfmpipe.geometry.ragged import group_of, members, offsets_of, rank_within
from sfmpipe.geometry.rays import row_norms, unit
from sfmpipe.mapping.refinement.patch_alignment import MARGIN, SIDE, align_patches, cut_templates
from sfmpipe.scene.features import MAX_MISPLACEMENT
from sfmpipe.scene.model import Model
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.tracks import Tracks
from sfmpipe.tasks import MapTasks

_MAX_ZOOM = 0.2  # log ratio of scales, beyond which two patches hold different detail
_COARSE = 1.5  # measured px to a detection px
_KEPT_BYTES = 256 << 20  # decoded photos that are kept between the passes
_BATCH = 2_000_000  # observations; each takes about 200 bytes while it is measured


def remeasure(
    model: Model, read: Callable[[int], Picture], min_correlation: float, map_tasks: MapTasks
) -> Tracks:
    """The tracks with their observations moved, less those that the photos refute. `read` gives grey."""
    tracks, batch_of = model.tracks, _batches(model)
    xy, refuted = tracks.xy.copy(), np.zeros(len(tracks.photo), bool)
    for batch in np.unique(batch_of):
        aligner = _Aligner(model.select(batch_of == batch), read, min_correlation, map_tasks)
        rows = batch_of[tracks.track] == batch
        xy[rows], refuted[rows] = _measured(aligner)
    return replace(tracks, xy=xy).select(~refuted)


def _batches(model: Model) -> Ints:
    """Each track's batch. Tracks that start in one photo stay together, and so do neighbouring photos."""
    tracks, order = model.tracks, reverse_cuthill_mckee(model.shared_points, symmetric_mode=True)
    first = tracks.photo[tracks.offsets[:-1]]
    sizes, batch_of = np.bincount(first, tracks.lengths, len(order))[order], np.empty(len(order), np.int64)
    batch_of[order] = (np.cumsum(sizes) - sizes) // _BATCH
    return batch_of[first]


def _measured(aligner: "_Aligner") -> tuple[Floats, Bools]:
    """Each observation's new position, and whether the photos refute it."""
    model = aligner.model
    tracks, aspects = model.tracks, _aspects(model)
    mean = np.column_stack([tracks.sum(column) for column in aspects.T]) / tracks.lengths[:, None]
    central = np.flatnonzero(rank_within(tracks.track, -row_norms(aspects - mean[tracks.track])) == 0)
    others = np.setdiff1d(np.arange(len(aspects)), central, assume_unique=True)
    xy, aligned = tracks.xy.copy(), np.zeros(len(aspects), bool)
    xy[others], aligned[others], zooms = aligner.aligned(xy, central[tracks.track[others]], others)
    relays = np.flatnonzero(aligned)
    aligned[central] = tracks.sum(aligned) > 0
    refuted = _telling_failures(model, xy, central, others, zooms, aligner.scales, aligned) & ~aligned

    source, target = _nearest(tracks, aspects, relays, np.flatnonzero(~aligned & ~refuted))
    xy[target] = aligner.aligned(xy, source, target)[0]
    return xy, refuted


@dataclass
class _Aligner:
    model: Model
    read: Callable[[int], Picture]
    min_correlation: float
    map_tasks: MapTasks

    def __post_init__(self) -> None:
        self.scales = np.zeros((len(self.model.views), 2))  # of each photo's pixels to the measured ones
        self._kept: dict[int, Picture] = {}

    def aligned(self, xy: Floats, source: Ints, target: Ints) -> tuple[Floats, Bools, Floats]:
        """Where each `target` shows what its `source` does, whether that was found, and their log zoom."""
        views, photo = self.model.views, self.model.tracks.photo
        sources, template = np.unique(source, return_inverse=True)
        templates = self._templates(photo[sources], xy[sources])
        warps = blockwise(partial(_first_warps, self.model, xy, self.scales), source, target)
        within = xy[source] / self.scales[photo[source]] % 1 - 0.5  # a template is centred on a whole pixel
        warps[:, :, 2] -= np.einsum("nab,nb->na", warps[:, :, :2], within)

        def align(photo: int, rows: Ints) -> tuple[Floats, Floats]:
            picture = self._kept.get(photo) or self.read(photo)
            found, correlations = align_patches(picture.pixels, templates[template[rows]], warps[rows])
            moved = found[:, :, 2] + np.einsum("nab,nb->na", found[:, :, :2], within[rows])
            return (moved + 0.5) * picture.scale, correlations

        found, correlations = np.empty((len(target), 2)), np.empty(len(target))
        tasks = [task for task in enumerate(members(photo[target], len(views))) if len(task[1])]
        for (_, rows), result in zip(
            tasks, self.map_tasks(align, tasks, len(tasks), "alignment"), strict=True
        ):
            found[rows], correlations[rows] = result
        good = row_norms(found - xy[target]) < MAX_MISPLACEMENT * views.pixel[photo[target]]
        good &= correlations > self.min_correlation
        zooms = np.abs(np.log(np.abs(np.linalg.det(warps[:, :, :2])))) / 2
        return np.where(good[:, None], found, xy[target]), good, zooms

    def _templates(self, photo: Ints, xy: Floats) -> Bytes:
        """Around the pixels that hold `xy`. One at the rim is blank."""
        templates, owned = np.zeros((len(xy), SIDE + 2, SIDE + 2), np.uint8), members(photo, len(self.scales))

        def cut(photo: int) -> Picture:
            picture, rows = self._kept.get(photo) or self.read(photo), owned[photo]
            pixels = (xy[rows] / picture.scale).astype(np.int64)
            inside = ((pixels >= MARGIN) & (pixels < np.array(picture.pixels.shape[::-1]) - MARGIN)).all(
                axis=1
            )
            if inside.any():
                templates[rows[inside]] = cut_templates(picture.pixels, pixels[inside])
            return picture

        unread = (self.model.support > 0) & (self.scales[:, 0] == 0)
        photos = np.union1d(photo, np.flatnonzero(unread)).tolist()
        room = _KEPT_BYTES - sum(each.pixels.nbytes for each in self._kept.values())
        for each, picture in zip(
            photos, self.map_tasks(cut, zip(photos), len(photos), "templates"), strict=True
        ):
            self.scales[each], room = picture.scale, room - picture.pixels.nbytes
            if room > 0:
                self._kept[each] = picture
        return templates


def _nearest(tracks: Tracks, aspects: Floats, relays: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """For those of the `wanted` observations whose track has `relays`, the most alike one and themselves."""
    starts = offsets_of(np.bincount(tracks.track[relays], minlength=len(tracks)))
    offsets = offsets_of(np.diff(starts)[tracks.track[wanted]])
    which = group_of(offsets)
    target = wanted[which]
    source = relays[starts[tracks.track[target]] + np.arange(len(which)) - offsets[which]]
    best = rank_within(which, -row_norms(aspects[source] - aspects[target])) == 0
    return source[best], target[best]


def _telling_failures(
    model: Model, xy: Floats, central: Ints, others: Ints, zooms: Floats, scales: Floats, aligned: Bools
) -> Bools:
    """The observations that a failure to align speaks against."""
    views, tracks = model.views, model.tracks
    room = np.minimum(xy, views.sizes[tracks.photo] - xy)
    inside = np.all(room > (MARGIN + 1) * scales[tracks.photo], axis=1)
    coarse = views.pixel[tracks.photo] > _COARSE * scales[tracks.photo, 0]

    # In a track that aligns elsewhere: where the two patches were comparable, or the feature was detected
    # on so small a copy that it would only add noise.
    telling = coarse.copy()
    telling[others] |= (zooms < _MAX_ZOOM) & inside[others]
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


def _aspects(model: Model) -> Floats:
    """(n, 4): the direction and the log scale at which each observation shows its point."""
    views, tracks = model.views, model.tracks
    sights = model.points[tracks.track] - views.centres[tracks.photo]
    magnification = np.log(views.focals[tracks.photo] / np.linalg.norm(sights, axis=1))
    return np.column_stack([unit(sights), magnification])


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
    warps = np.concatenate([linear, xy[target, :, None]], axis=2) / scales[here][:, :, None]
    warps[:, :, 2] -= 0.5
    return warps
