"""Reweighting over a network, by exact distributed PCA (Huroyan's thesis, §2.4.2 and §2.6.1).

A node sends out the scatter matrix of its weighted points, and passes on those that are news to it. After as
many rounds as the network is wide, every node has them all. It adds them up, applies the estimator's rule and
weights its own points afresh, so all nodes go through the central solver's iterates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.subspace.checks import check_span
from sfmpipe.solvers.subspace.network import Network, Node
from sfmpipe.solvers.subspace.reweighting import Rule, weighted_scatter

Scatters: TypeAlias = dict[int, Floats]  # by the node whose points they sum

MAX_ENTRIES = 100_000_000  # (nodes × D)², the numbers held once every node has every matrix


@dataclass(frozen=True)
class State:
    Q: Floats | None  # None until the first sum
    known: Scatters  # empty at the start
    exchanges: int = 0  # since Q was last found


@dataclass(frozen=True)
class Flooding:
    method: str
    rule: Rule
    dim: int
    diameter: int

    def estimates(self, network: Network, starts: Sequence[Floats | None]) -> Iterator[Floats]:
        """Every node's Q, stacked: its start, or else the unweighted answer, then after each reweighting."""
        if (len(network.nodes) * network.ambient) ** 2 > MAX_ENTRIES:
            raise InputError(
                f"{len(network.nodes):,} nodes in {network.ambient:,} dimensions are too many to flood: "
                f"their product may be {MAX_ENTRIES**0.5:,.0f}. Use cadmm-gms."
            )
        for states in network.rounds(self.take_step, [State(Q, {}) for Q in starts]):
            if fresh := [each.Q for each in states if each.Q is not None and each.exchanges == 0]:
                yield np.stack(fresh)

    def take_step(self, node: Node, state: State, inbox: list[Scatters]) -> tuple[State, Scatters]:
        Q = state.Q
        if state.known:
            news = {name: C for heard in inbox for name, C in heard.items() if name not in state.known}
            known = state.known | news
            if state.exchanges + 1 < self.diameter:
                return State(Q, known, state.exchanges + 1), news
            C = np.sum([known[name] for name in sorted(known)], axis=0)  # one order, so that all round alike
            if Q is None:
                check_span(C, self.dim, self.method)
            Q = self.rule(C, self.dim)
        own = {node.name: weighted_scatter(node.points, Q)}
        return State(Q, own), own
