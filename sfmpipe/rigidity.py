"""The public name of `sfmpipe.solvers.rigidity`."""

from sfmpipe.solvers.rigidity import *  # noqa: F403
