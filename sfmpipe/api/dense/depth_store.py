"""The depth maps of a model, kept in the cache and never all in memory."""

import functools
import threading
from pathlib import Path

import numpy as np

from sfmpipe.geometry.ragged import members
from sfmpipe.io.photos.header import hash_file
from sfmpipe.io.photos.undistortion import Turn, as_pinhole, read_as, without_rims
from sfmpipe.io.records import digest, seed_from
from sfmpipe.mvs.depth_maps import DepthMap, Shot, estimate_depths
from sfmpipe.mvs.neighbours import choose_neighbours
from sfmpipe.mvs.pinhole import Pinhole
from sfmpipe.runner.cache import Cache
from sfmpipe.runner.context import Context
from sfmpipe.scene.cube_faces import Cut
from sfmpipe.scene.model import Model

_VERSION = 1
_MATCHED = 4  # neighbours in which a photo's patches are looked for
_CONSULTED = 12  # neighbours whose depth maps may confirm its own
_KEPT_SHOTS = 16  # decoded, for the next photos; 11 MB each at the default size
_KEPT_MAPS = 2 * _CONSULTED  # 7 MB each


class DepthStore:
    def __init__(
        self,
        model: Model,
        files: list[Path],
        masks: list[Path | None],
        max_size: int,
        seed: int,
        cache: Cache,
        shelf: str,
        shutters: list[Turn | None],
    ) -> None:
        cut = Cut.of(model)
        self._taken_by, self._faces = [model.views.camera(photo) for photo in cut.photos], cut.faces
        model, files, masks = cut.model, [files[k] for k in cut.photos], [masks[k] for k in cut.photos]
        self._model, self._files, self._masks, self._cache, self._shelf = model, files, masks, cache, shelf
        self._seed = seed
        self._shutters = [shutters[photo] for photo in cut.photos]
        covered = zip(model.views.cameras, without_rims(model.views, self._shutters), strict=True)
        self._targets = {camera: as_pinhole(each, max_size) for camera, each in covered}
        self._observations = members(model.tracks.photo, len(files))
        self._shot = functools.lru_cache(_KEPT_SHOTS)(self._read)
        self._reading = [threading.Lock() for _ in files]
        self.depth_map = functools.lru_cache(_KEPT_MAPS)(self._load)
        self.neighbours = choose_neighbours(model, _CONSULTED)

        hashed = functools.cache(lambda file: file and hash_file(file))
        contents = [(hashed(file), hashed(mask)) for file, mask in zip(files, masks, strict=True)]
        # The default seed stays out of the key, as it does in the caches that users have.
        geometry = digest(_VERSION, model, list(self._targets.values()), *([seed] if seed else []))
        self.keys = [
            digest(geometry, photo, [contents[each] for each in (photo, *others[:_MATCHED])])
            for photo, others in enumerate(self.neighbours)
        ]

    def compute_missing(self, context: Context) -> None:
        missing = [
            (photo,)
            for photo, key in enumerate(self.keys)
            if len(self.neighbours[photo]) and not (self._cache.folder / self._shelf / key).is_file()
        ]
        for _ in context.map(self._compute, missing, len(missing), "depth maps"):
            pass  # holding none of them
        self._shot.cache_clear()

    def drop_others(self) -> None:
        """Delete the depth maps of earlier models and options, which are large."""
        wanted = set(self.keys)
        for path in (self._cache.folder / self._shelf).iterdir():
            if path.name not in wanted and path.is_file():
                path.unlink()

    def _load(self, photo: int) -> DepthMap:
        return self._cache.load(self._shelf, self.keys[photo], DepthMap) or self._compute(photo)

    def _compute(self, photo: int) -> DepthMap:
        shots = []
        for each in (photo, *self.neighbours[photo][:_MATCHED].tolist()):
            with self._reading[each]:  # or two threads would decode the same photo
                shots.append(self._shot(each))
        points = self._model.points[self._model.tracks.track[self._observations[photo]]]
        depth_map = estimate_depths(shots[0], shots[1:], points, seed_from(photo) ^ self._seed)
        self._cache.store(self._shelf, self.keys[photo], depth_map)
        return depth_map

    def _read(self, photo: int) -> Shot:
        views = self._model.views
        target = self._targets[views.camera(photo)]
        picture = read_as(
            self._files[photo],
            self._taken_by[photo],
            target,
            self._masks[photo],
            face=self._faces[photo],
            shutter=self._shutters[photo],
        )
        return Shot(
            Pinhole(target.focal, target.principal_point, views.rotations[photo], views.centres[photo]),
            picture.pixels,
            np.ones(picture.pixels.shape[:2], bool) if picture.visible is None else picture.visible,
        )
