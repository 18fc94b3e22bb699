"""Transitively consistent transformations from pairwise ones (Thunberg, Bernard and Gonçalves)."""

from sfmpipe.solvers.transitive.bound import GapBound, bound_gap
from sfmpipe.solvers.transitive.distributed import Consensus, synchronize_distributed
from sfmpipe.solvers.transitive.synchronize import Transforms, synchronize_transforms

__all__ = [
    "Consensus",
    "GapBound",
    "Transforms",
    "bound_gap",
    "synchronize_distributed",
    "synchronize_transforms",
]
