"""Robust subspace recovery, in one place or over a network (Huroyan's thesis, chapter 2).

The names here load when first used, since every run imports this package for the rules of its lines.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sfmpipe.solvers.subspace.central import Subspace, fit_subspace
    from sfmpipe.solvers.subspace.distributed import fit_subspace_distributed
    from sfmpipe.solvers.subspace.median import Median, geometric_median, geometric_median_distributed

__all__ = [
    "Median",
    "Subspace",
    "fit_subspace",
    "fit_subspace_distributed",
    "geometric_median",
    "geometric_median_distributed",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    homes = (import_module(f"{__name__}.{each}") for each in ("central", "distributed", "median"))
    return next(getattr(home, name) for home in homes if hasattr(home, name))
