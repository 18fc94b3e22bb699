"""The public name of `sfmpipe.solvers.transitive`."""

from sfmpipe.solvers.transitive import *  # noqa: F403
