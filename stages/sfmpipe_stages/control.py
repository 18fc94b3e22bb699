from pathlib import Path

from pydantic import Field

from sfmpipe import Context, InputError, Options, stage
from sfmpipe.geometry.similarity import FEWEST_TO_FIT
from sfmpipe.io.geo.gcp_list import read_control
from sfmpipe.io.photos.collection import Collection
from sfmpipe.scene.priors import Control


class ControlOptions(Options):
    gcp: Path | None = Field(None, description="ground control points, as OpenDroneMap's gcp_list.txt")


@stage(reads=("photos",), caching="source")
def control(photos: Collection, options: ControlOptions, context: Context) -> Control | None:
    """Read the control points: early, to refuse a wrong file at once, and apart, so that an edit is cheap."""
    if options.gcp is None:
        return None
    sizes = {name: (each.width, each.height) for name, each in zip(photos.names, photos.headers, strict=True)}
    found = read_control(options.gcp, sizes, context.warn)
    if (usable := int(((found.clicks.lengths > 1) & ~found.checks).sum())) < FEWEST_TO_FIT:
        raise InputError(
            f"{options.gcp} has {usable} control points that are marked in two photos or more, and "
            f"{FEWEST_TO_FIT} are needed. All rows of a point must have the same coordinates."
        )
    context.report(points=len(found.names), clicks=len(found.clicks.photo))
    return found
