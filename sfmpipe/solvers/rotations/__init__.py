"""Camera rotations from the relative rotations of pairs."""

from sfmpipe.solvers.rotations.averaging import METHODS, Rotations, average_rotations

__all__ = ["METHODS", "Rotations", "average_rotations"]
