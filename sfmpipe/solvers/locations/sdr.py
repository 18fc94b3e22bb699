"""Positions by the SDR of one formation: weight the lines, solve, and round."""

from collections.abc import Callable
from dataclasses import dataclass

from sfmpipe.arrays import Floats
from sfmpipe.solvers.locations.certificate import Relaxation
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.reweighting import reweighted
from sfmpipe.solvers.locations.rounding import rounded_locally


@dataclass(frozen=True)
class SolvedSdr:
    formation: Formation  # with the weights that the solver was given
    relaxation: Relaxation
    positions: Floats  # (n, d), rounded from it


def solve_sdr(
    formation: Formation, solver: Callable[[Formation], Relaxation], *, reweight: bool, signed: bool
) -> SolvedSdr:
    """Without `reweight`, the SDR and its rounding are the paper's."""
    if not reweight:
        relaxation = solver(formation)
        return SolvedSdr(formation, relaxation, relaxation.rounded())
    formation = reweighted(formation)
    relaxation = solver(formation)
    return SolvedSdr(formation, relaxation, rounded_locally(formation, relaxation.factor, signed=signed))
