"""Parallel rigidity: which nodes the lines along a graph's edges fix, up to translation and signed scale."""

from sfmpipe.solvers.rigidity.components import is_parallel_rigid, rigid_components

__all__ = ["is_parallel_rigid", "rigid_components"]
