"""Multiway matching: one label for each feature, from pairwise matches that may contradict each other."""

from sfmpipe.solvers.multiway.synchronize import METHODS, Labelling, synchronize_matches

__all__ = ["METHODS", "Labelling", "synchronize_matches"]
