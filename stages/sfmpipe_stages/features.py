from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from sfmpipe import Context, InputError, Options, stage
from sfmpipe.arrays import Floats
from sfmpipe.frontend.features.imported import adopt_keypoints
from sfmpipe.frontend.features.sift import detect_features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.decoding import UnreadablePhotoError, read_picture
from sfmpipe.io.photos.masks import Mask, masked
from sfmpipe.io.photos.thumbnails import thumbnail
from sfmpipe.io.records import digest
from sfmpipe.runner.workers import Portable
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe_stages.photos.database import opened

VERSION = 3


class FeatureOptions(Options):
    max_size: int = Field(
        1024, ge=128, le=4096, description="px; the longer side of the copy that is searched"
    )
    count: int = Field(4608, ge=64, le=32768, description="the most features in one photo")
    contrast: float = Field(
        0.015,
        gt=0,
        le=0.2,
        description="the least contrast of a feature; lower finds fainter ones",
    )

    by_quality: ClassVar = {
        "fast": {"max_size": 720, "count": 2048},
        "high": {"max_size": 1600, "count": 11264},
    }


@dataclass(frozen=True)
class Features:
    photos: tuple[PhotoFeatures, ...]
    keys: tuple[str, ...]  # each names its photo's features by content; work on a pair is cached under two
    options: dict[str, Any]


@stage(reads=("photos",), version=VERSION, caching="items")
def features(photos: Collection, options: FeatureOptions, context: Context) -> Features:
    """Find RootSIFT features on a reduced copy of each photo, or take the keypoints of a database."""
    found, keys = extract(photos, range(len(photos)), options, context)
    for name, each in zip(photos.names, found, strict=True):
        if each.fault:
            context.leave_out(name, each.fault)
    context.report(features=sum(map(len, found)))
    return Features(tuple(found), tuple(keys), options.model_dump())


def extract(
    photos: Collection, chosen: Sequence[int], options: FeatureOptions, context: Context
) -> tuple[list[PhotoFeatures], list[str]]:
    """The features of the `chosen` photos, and their keys."""
    files = photos.files(context.photo_folder, context.output_folder)
    masks = [photos.masks.get(photos.names[photo]) for photo in chosen]
    given = _given_keypoints(photos, chosen, context)

    def key(photo: int, mask: Mask | None, keypoints: Floats | None) -> str:
        further = [each for each in (mask and mask.content, keypoints) if each is not None]
        return digest(VERSION, photos.contents[photo], options.model_dump(), *further)

    def carried(file: Path) -> Path | bytes:
        return file.read_bytes() if context.workers.cluster else file

    def task(k: int) -> tuple[Path | bytes, FeatureOptions, Path | bytes | None, str, Floats | None]:
        mask = masks[k]
        return (
            carried(files[chosen[k]]),
            options,
            carried(Path(mask.path)) if mask else None,
            mask.path if mask else "",
            given[k],
        )

    keys = list(map(key, chosen, masks, given))
    return context.cached_map(photo_features, keys, task, "photos", Portable()), keys


def _given_keypoints(photos: Collection, chosen: Sequence[int], context: Context) -> Sequence[Floats | None]:
    if not photos.database:
        return [None] * len(chosen)
    entries = [photos.database.entries[photos.names[photo]] for photo in chosen]
    with opened(photos.database, context) as database:
        return [
            entry.to_photo(database.keypoints(entry.image_id), photos.headers[photo])
            for photo, entry in zip(chosen, entries, strict=True)
        ]


def photo_features(
    file: Path | bytes,
    options: FeatureOptions,
    mask: Path | bytes | None = None,
    mask_name: str = "",
    keypoints: Floats | None = None,
) -> PhotoFeatures:
    try:
        picture = read_picture(file, options.max_size, colour=True)
    except UnreadablePhotoError as error:
        return PhotoFeatures.none(str(error))
    try:
        picture = picture if mask is None else masked(picture, mask)
    except UnreadablePhotoError as error:
        raise InputError(f"The mask {mask_name} cannot be used: {error}") from None
    if keypoints is None:
        found = detect_features(picture, options.count, options.contrast)
    else:
        found = adopt_keypoints(picture, keypoints)
    return replace(found, thumbnail=thumbnail(picture.pixels))
