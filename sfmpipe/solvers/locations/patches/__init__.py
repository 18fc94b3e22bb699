"""The distributed form of the location SDR: overlapping patches, solved apart and stitched together."""

from sfmpipe.solvers.locations.patches.distributed import PATCH_SIZE, solve_in_patches
from sfmpipe.solvers.locations.patches.partition import partition
from sfmpipe.solvers.locations.patches.stitching import Patch, stitch

__all__ = ["PATCH_SIZE", "Patch", "partition", "solve_in_patches", "stitch"]
