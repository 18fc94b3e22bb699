"""The public name of `sfmpipe.solvers.multiway`."""

from sfmpipe.solvers.multiway import *  # noqa: F403
