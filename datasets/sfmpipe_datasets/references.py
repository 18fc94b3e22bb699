"""Our own reference.txt, under the names that it was released with."""

from sfmpipe_files.layouts.tables import read_reference, write_reference
from sfmpipe_files.poses import checked_rotation

__all__ = ["checked_rotation", "read_reference", "write_reference"]
