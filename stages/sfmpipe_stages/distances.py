from pathlib import Path

from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.io.geo.distances import read_distances
from sfmpipe.io.photos.collection import Collection
from sfmpipe.scene.landmarks import Landmarks


class DistanceOptions(Options):
    file: Path | None = Field(None, description="points marked in the photos, and lengths between them")


@stage(reads=("photos",), caching="source")
def distances(photos: Collection, options: DistanceOptions, context: Context) -> Landmarks | None:
    """Read the tie points and lengths that were marked by hand."""
    if options.file is None:
        return None
    found = read_distances(options.file, photos.sizes_by_name, context.warn)
    context.report(points=len(found.names), lengths=len(found.bars))
    return found
