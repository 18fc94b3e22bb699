"""The public name of `sfmpipe.research.jigsaw`."""

from sfmpipe.research.jigsaw import *  # noqa: F403
