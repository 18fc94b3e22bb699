"""Jigsaw puzzles of shuffled and turned square pieces, by the connection Laplacian (Huroyan, chapter 3)."""

from sfmpipe.research.jigsaw.solve import Solution, orient_pieces, solve_puzzle

__all__ = ["Solution", "orient_pieces", "solve_puzzle"]
