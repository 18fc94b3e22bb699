"""Positions of nodes from the lines through pairs of them."""

from sfmpipe.solvers.locations.certificate import Certificate
from sfmpipe.solvers.locations.refinement import refine_locations
from sfmpipe.solvers.locations.solve import METHODS, Locations, solve_locations

__all__ = ["METHODS", "Certificate", "Locations", "refine_locations", "solve_locations"]
