"""Minimising Σ Fₖ(y) over a network where node k knows only Fₖ (Huroyan's thesis, §2.2 and §2.6.3).

Each node keeps an estimate y and a multiplier A. In a round it hears its neighbours' estimates yⱼ, and

    A ← A + Σ μ (y − yⱼ)                                        (eqs. 2.17 and 2.24)
    y ← argmin Fₖ(·) + ⟨A, ·⟩                                   CBGA, gradient ascent on the dual
    y ← argmin Fₖ(·) + ⟨A, ·⟩ + Σ μ ‖· − (y + yⱼ) / 2‖²         or CADMM (eq. 2.25)

Both ends of an edge use one step μ, so the multipliers always sum to zero, and estimates that agree and stay
put minimise the sum.

The thesis has one number μ. It must suit the flattest direction of any Fₖ, so the steep ones crawl. Our
default is a matrix for each edge. A node models Fₖ with a quadratic term trace(yᵀ C y), and sends
S = degree · C⁻¹ with its estimate; μ is then a multiple of (S + Sⱼ)⁻¹. Like two springs in series, an edge is
no stiffer than its share of either node, so the step is safe in every direction and needs no prior agreement.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.subspace.network import Network, Node

# descend(points, y, A, P) moves y towards the minimiser of F(·) + ⟨A, ·⟩ + trace(·ᵀ P ·), and gives the new y
# with the C of its model. At the start there is no y, and A and P are 0.
Descend: TypeAlias = Callable[[Floats, Floats | None, Floats | float, Floats | float], tuple[Floats, Floats]]

_BOLDNESS = 1.5  # times the step 2 (S + Sⱼ)⁻¹; CBGA on quadratic costs is stable below 2


@dataclass(frozen=True)
class Message:
    estimate: Floats
    compliance: Floats  # S


@dataclass(frozen=True)
class State:
    sent: Message | None = None  # None at the start
    multiplier: Floats | float = 0.0


@dataclass(frozen=True)
class Consensus:
    descend: Descend
    admm: bool = False
    step: float | None = None  # the thesis's μ

    def __post_init__(self) -> None:
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < np.inf):
            raise InputError(f"step must be a positive number or None, not {self.step!r}")

    def estimates(self, network: Network) -> Iterator[Floats]:
        """Every node's estimate, stacked: first from its own points alone, then after each exchange."""
        for states in network.rounds(self.take_step, [State()] * len(network.nodes)):
            yield np.stack([each.sent.estimate for each in states if each.sent])

    def take_step(self, node: Node, state: State, inbox: list[Message]) -> tuple[State, Message]:
        multiplier = state.multiplier
        if state.sent is None:
            estimate, C = self.descend(node.points, None, 0.0, 0.0)
        else:
            own, steps = state.sent.estimate, [self._edge_step(state.sent, each) for each in inbox]
            pull = sum(np.dot(step, own - each.estimate) for step, each in zip(steps, inbox, strict=True))
            linear = multiplier = multiplier + pull
            penalty = sum(steps) if self.admm else 0.0
            if self.admm:
                linear = multiplier + pull - 2 * np.dot(penalty, own)
            estimate, C = self.descend(node.points, own, linear, penalty)
        message = Message(estimate, node.degree * np.linalg.inv(C))
        return State(message, multiplier), message

    def _edge_step(self, ours: Message, theirs: Message) -> Floats:
        if self.step is not None:
            return self.step * np.eye(len(ours.compliance))
        stiffness = np.linalg.inv(ours.compliance + theirs.compliance)
        return _BOLDNESS * (stiffness + stiffness.T)
