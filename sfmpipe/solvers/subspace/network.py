"""A network of nodes that keep their points to themselves, and hear only from their neighbours.

Work goes in rounds. In each, every node takes one step, `step(node, state, inbox)`, and gives back its next
state and a message for its neighbours. That call is the whole of what a node sees, and it is one task of
`map_tasks`, so it can run in any thread or on any machine. The caller only delivers the messages, and watches
the estimates to know when to stop.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from sfmpipe.arrays import Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import adjacency
from sfmpipe.solvers.checks import checked_edges
from sfmpipe.solvers.subspace.checks import checked_points
from sfmpipe.tasks import MapTasks

State = TypeVar("State")
Message = TypeVar("Message")

MAX_NODES = 1000
_DIVERGED = 1e18  # times the tolerance: far beyond any estimate, and well short of overflow


@dataclass(frozen=True)
class Node:
    name: int
    points: Floats  # (N, D)
    degree: int


@dataclass(frozen=True)
class Network:
    nodes: Sequence[Node]
    neighbours: Sequence[Ints]
    diameter: int  # the rounds that news needs to reach every node
    map_tasks: MapTasks

    @classmethod
    def checked(cls, edges: ArrayLike, points: Sequence[ArrayLike] | Floats, map_tasks: MapTasks) -> Self:
        if not (isinstance(points, Sequence) or np.ndim(points)) or not 0 < len(points) <= MAX_NODES:
            raise InputError(f"points must be a list of 1 to {MAX_NODES:,} arrays, one for each node")
        links = adjacency(*checked_edges(edges, len(points)))
        hops = csgraph.shortest_path(links, unweighted=True)
        if (apart := np.isinf(hops[0])).any():
            raise InputError(f"the network is not connected: no edges lead from node 0 to {apart.argmax()}")
        neighbours = np.split(links.indices, links.indptr[1:-1])
        ambient = checked_points("points[0]", points[0]).shape[1]
        nodes = [
            Node(name, checked_points(f"points[{name}]", points[name], ambient), len(others))
            for name, others in enumerate(neighbours)
        ]
        return cls(nodes, neighbours, int(hops.max()), map_tasks)

    @property
    def ambient(self) -> int:
        return int(self.nodes[0].points.shape[1])

    def rounds(
        self, step: Callable[[Node, State, list[Message]], tuple[State, Message]], states: Sequence[State]
    ) -> Iterator[list[State]]:
        """The nodes' states after each round, without end. In the first, the inboxes are empty."""
        inboxes: list[list[Message]] = [[] for _ in self.nodes]
        while True:
            tasks = zip(self.nodes, states, inboxes, strict=True)
            states, messages = zip(*self.map_tasks(step, tasks, len(self.nodes), "nodes"), strict=True)
            inboxes = [[messages[other] for other in others] for others in self.neighbours]
            yield list(states)


def settle(estimates: Iterator[Floats], tolerance: float, limit: int) -> tuple[Floats, int, bool]:
    """Follow the nodes' stacked estimates until they agree and stay put, or for `limit` iterations.

    Gives the last of them, the iterations taken, and whether they had settled.
    """
    current = next(estimates)
    for iteration in range(1, limit + 1):
        previous, current = current, next(estimates)
        unrest = max(np.abs(current - previous).max(), np.ptp(current, axis=0).max())
        if unrest < tolerance:
            return current, iteration, True
        if not unrest < _DIVERGED * tolerance:
            raise InputError("the nodes' estimates diverged. Take a smaller step, or CADMM in place of CBGA.")
    return current, limit, False
