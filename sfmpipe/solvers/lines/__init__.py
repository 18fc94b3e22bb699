"""The line through each pair of cameras, given their rotations."""

from sfmpipe.solvers.lines.fitting import LineFits, fit_lines

__all__ = ["LineFits", "fit_lines"]
