from pathlib import Path

from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.frontend.markers import Sighting, as_landmarks, find_markers
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.masks import masked
from sfmpipe.io.records import digest
from sfmpipe.runner.workers import Task
from sfmpipe.scene.landmarks import Landmarks
from sfmpipe.scene.picture import MEASURING_SIZE
from sfmpipe_stages.pairs import Pairs

_VERSION = 1


class MarkerOptions(Options):
    side: float | None = Field(
        None, gt=0, le=10, description="m; of the black square of the printed markers that give the scale"
    )


@stage(reads=("photos", "pairs"), version=_VERSION, caching="items")
def markers(photos: Collection, pairs: Pairs, options: MarkerOptions, context: Context) -> Landmarks | None:
    """Find the ArUco and AprilTag markers that two photos or more show."""
    if options.side is None:
        return None
    files = photos.files(context.photo_folder, context.output_folder)
    chosen = range(len(photos)) if pairs.keyframes is None else pairs.keyframes.tolist()
    masks = [photos.masks.get(photos.names[photo]) for photo in chosen]

    def task(k: int) -> Task:
        return files[chosen[k]], (mask := masks[k]) and Path(mask.path)

    keys = [digest(_VERSION, photos.contents[photo], mask) for photo, mask in zip(chosen, masks, strict=True)]
    seen = dict(zip(chosen, context.cached_map(photo_markers, keys, task, "photos"), strict=True))
    found = as_landmarks([seen.get(photo, ()) for photo in range(len(photos))], options.side)
    context.report(markers=len(found.bars))
    return found


def photo_markers(file: Path, mask: Path | None) -> tuple[Sighting, ...]:
    try:
        picture = read_picture(file, MEASURING_SIZE, colour=False)
    except UnreadablePhotoError:  # the stage `features` has said so
        return ()
    return find_markers(masked(picture, mask) if mask else picture)
