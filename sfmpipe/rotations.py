"""The public name of `sfmpipe.solvers.rotations`."""

from sfmpipe.solvers.rotations import *  # noqa: F403
