"""The public name of `sfmpipe.solvers.lines`."""

from sfmpipe.solvers.lines import *  # noqa: F403
