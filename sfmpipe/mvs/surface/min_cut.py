"""The minimum cut of a graph whose nodes have few edges each, by Boykov and Kolmogorov's maximum flow.

Two trees grow along unsaturated edges, one from the source and one from the sink. Where they meet, flow is
pushed along the path, and the nodes that it cuts off look for other parents.
"""

import numpy as np

from sfmpipe.arrays import Bools, Ints
from sfmpipe.kernels import inlined, kernel

_SOURCE, _FREE, _SINK = 1, 0, -1  # a node's tree
_ROOT, _ORPHAN = -1, -2  # in place of the edge to its parent
_FAR = 1 << 30


def source_side(neighbours: Ints, mirrors: Ints, capacities: Ints, supplies: Ints) -> Bools:
    """The fewest nodes whose edges to the rest have the least capacity.

    Edge k of node i leads to `neighbours[i, k]`, if that is not negative, whose edge `mirrors[i, k]` leads
    back. A positive supply is the capacity from the source, and a negative one that to the sink.
    """
    trees = np.sign(supplies).astype(np.int8)
    _saturate(neighbours, mirrors, capacities.copy(), supplies.copy(), trees)
    return trees == _SOURCE


@kernel
def _saturate(neighbours: Ints, mirrors: Ints, capacities: Ints, supplies: Ints, trees: Ints) -> None:
    size, degree = neighbours.shape
    parents, orphans = np.full(size, _ROOT, np.int8), np.empty(size, np.int32)
    # A node's distance from its root is known to be right if it was checked since the last push.
    checked, depths, pushes = np.zeros(size, np.int32), np.ones(size, np.int32), 0
    active, is_active, first, last = np.empty(size, np.int32), np.zeros(size, np.bool_), 0, 0
    for node in range(size):
        if trees[node] != _FREE:
            last = _activated(node, active, is_active, last)

    while first < last:
        node = active[first % size]
        tree, bridge = trees[node], -1
        for edge in range(degree if tree != _FREE else 0):
            other, back = neighbours[node, edge], mirrors[node, edge]
            if other < 0 or (capacities[node, edge] if tree == _SOURCE else capacities[other, back]) == 0:
                continue
            if trees[other] == -tree:
                bridge = edge
                break
            if trees[other] == _FREE:
                trees[other], parents[other] = tree, back
                checked[other], depths[other] = checked[node], depths[node] + 1
                last = _activated(other, active, is_active, last)
        if bridge < 0:
            is_active[node], first = False, first + 1
            continue

        if tree == _SINK:
            node, bridge = neighbours[node, bridge], mirrors[node, bridge]
        count = _push(node, bridge, neighbours, mirrors, capacities, supplies, parents, orphans)
        pushes += 1
        while count:
            count -= 1
            orphan = orphans[count]
            tree, nearest = trees[orphan], _FAR
            for edge in range(degree):
                if _could_adopt(orphan, edge, neighbours, mirrors, capacities, trees):
                    depth = _depth(neighbours[orphan, edge], neighbours, parents, checked, depths, pushes)
                    if depth < nearest:
                        nearest, best = depth, edge
            if nearest < _FAR:
                parents[orphan], checked[orphan], depths[orphan] = best, pushes, nearest + 1
                continue
            for edge in range(degree):
                other = neighbours[orphan, edge]
                if _could_adopt(orphan, edge, neighbours, mirrors, capacities, trees):
                    last = _activated(other, active, is_active, last)
                if other >= 0 and trees[other] == tree and parents[other] == mirrors[orphan, edge]:
                    parents[other], orphans[count], count = _ORPHAN, other, count + 1
            trees[orphan] = _FREE


@inlined
def _activated(node: int, active: Ints, is_active: Bools, last: int) -> int:
    """Queue the node unless it is waiting already. Gives the queue's new end."""
    if is_active[node]:
        return last
    active[last % len(active)], is_active[node] = node, True
    return last + 1


@inlined
def _push(
    tail: int,
    bridge: int,
    neighbours: Ints,
    mirrors: Ints,
    capacities: Ints,
    supplies: Ints,
    parents: Ints,
    orphans: Ints,
) -> int:
    """Saturate the path through this edge of a node in the source's tree. Gives the number of orphans."""
    head, flow, count = neighbours[tail, bridge], np.int64(capacities[tail, bridge]), 0
    for node, tree in ((tail, _SOURCE), (head, _SINK)):
        while parents[node] != _ROOT:
            edge = parents[node]
            parent = neighbours[node, edge]
            flow = min(
                flow, capacities[parent, mirrors[node, edge]] if tree == _SOURCE else capacities[node, edge]
            )
            node = parent
        flow = min(flow, tree * supplies[node])

    capacities[tail, bridge] -= flow
    capacities[head, mirrors[tail, bridge]] += flow
    for node, tree in ((tail, _SOURCE), (head, _SINK)):
        while parents[node] != _ROOT:
            edge = parents[node]
            parent, back = neighbours[node, edge], mirrors[node, edge]
            capacities[node, edge] += tree * flow
            capacities[parent, back] -= tree * flow
            if (capacities[parent, back] if tree == _SOURCE else capacities[node, edge]) == 0:
                parents[node], orphans[count], count = _ORPHAN, node, count + 1
            node = parent
        supplies[node] -= tree * flow
        if supplies[node] == 0:
            parents[node], orphans[count], count = _ORPHAN, node, count + 1
    return count


@inlined
def _could_adopt(
    node: int, edge: int, neighbours: Ints, mirrors: Ints, capacities: Ints, trees: Ints
) -> bool:
    other = neighbours[node, edge]
    if other < 0 or trees[other] != trees[node]:
        return False
    return (capacities[other, mirrors[node, edge]] if trees[node] == _SOURCE else capacities[node, edge]) > 0


@inlined
def _depth(start: int, neighbours: Ints, parents: Ints, checked: Ints, depths: Ints, now: int) -> int:
    """How far the node is from its root, which is noted along the way; `_FAR` if an orphan comes first."""
    node, steps = start, 0
    while checked[node] != now:
        if parents[node] == _ORPHAN:
            return _FAR
        if parents[node] == _ROOT:
            checked[node], depths[node] = now, 1
        else:
            node, steps = neighbours[node, parents[node]], steps + 1
    depth, node = depths[node] + steps, start
    for step in range(steps):
        checked[node], depths[node] = now, depth - step
        node = neighbours[node, parents[node]]
    return depth
