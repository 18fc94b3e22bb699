"""What is known of the world before any photo is matched: GPS fixes, and surveyed control points."""

from dataclasses import dataclass, field

from sfmpipe.arrays import Bools, Floats
from sfmpipe.scene.tracks import Tracks

HEIGHT_ERROR = 2.0  # times the error across the ground, since all satellites are overhead


@dataclass(frozen=True)
class Fixes:
    """One for each photo."""

    positions: Floats  # (photos, 3) latitude, longitude and height; NaN where unknown
    errors: Floats  # (photos, 2) m; the standard errors across the ground and in height


@dataclass(frozen=True)
class Grid:
    """A coordinate system whose axes are lengths east, north and up."""

    crs: str | None  # as PROJ reads it; None for a site's own
    unit: str = "metres"
    metres_per_unit: float = 1.0
    # The metres that a unit of the file's heights may be, where its system leaves that open.
    height_units: tuple[float, ...] | None = field(default=None, metadata={"omit_none": True})


@dataclass(frozen=True)
class Control:
    grid: Grid
    names: tuple[str, ...]
    positions: Floats  # (points, 3) in the grid; NaN for a height that was not surveyed
    clicks: Tracks  # one for each point; a click's `feature` is its line in the file
    checks: Bools  # which points are check points, which measure the model and do not move it
