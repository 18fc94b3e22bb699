"""The public name of `sfmpipe.solvers.subspace`."""

from sfmpipe.solvers.subspace import *  # noqa: F403
