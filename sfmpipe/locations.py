"""The public name of `sfmpipe.solvers.locations`."""

from sfmpipe.solvers.locations import *  # noqa: F403
