"""Global structure from motion: photos in, camera poses and a 3D model out.

The names here load when first used, so that `sfmpipe --help` imports nothing heavy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sfmpipe.errors import InputError, ReconstructionError, SfmpipeError

if TYPE_CHECKING:
    from sfmpipe.api.markers import marker_sheet
    from sfmpipe.api.pipeline import reconstruct
    from sfmpipe.api.reconstruction import Reconstruction, load
    from sfmpipe.options import Options
    from sfmpipe.runner.context import Context
    from sfmpipe.runner.stage import stage
    from sfmpipe.runner.summary import Summary

__all__ = [
    "Context",
    "InputError",
    "Options",
    "Reconstruction",
    "ReconstructionError",
    "SfmpipeError",
    "Summary",
    "load",
    "marker_sheet",
    "reconstruct",
    "stage",
]

_HOMES = {
    "Context": "runner.context",
    "Options": "options",
    "Reconstruction": "api.reconstruction",
    "Summary": "runner.summary",
    "load": "api.reconstruction",
    "marker_sheet": "api.markers",
    "reconstruct": "api.pipeline",
    "stage": "runner.stage",
}
_SOLVERS = ("jigsaw", "lines", "locations", "multiway", "rigidity", "rotations", "subspace", "transitive")


def __getattr__(name: str) -> Any:
    if name in _SOLVERS:
        return importlib.import_module(f"sfmpipe.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"sfmpipe.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sfmpipe' has no attribute {name!r}")
