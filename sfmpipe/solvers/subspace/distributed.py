"""A linear subspace from points that are spread over the nodes of a network."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.checks import check_choice
from sfmpipe.solvers.subspace.central import RULES, Subspace
from sfmpipe.solvers.subspace.checks import check_dimension, check_limit, span
from sfmpipe.solvers.subspace.consensus import Consensus
from sfmpipe.solvers.subspace.flooding import Flooding
from sfmpipe.solvers.subspace.lyapunov import descend_gms, descend_pca
from sfmpipe.solvers.subspace.network import Network, settle
from sfmpipe.solvers.subspace.reweighting import MAX_ITERATIONS, TOLERANCE, rounded
from sfmpipe.tasks import MapTasks, map_serially

BY_CONSENSUS = {"cbga-pca": descend_pca, "cbga-gms": descend_gms, "cadmm-gms": descend_gms}
METHODS = (*RULES, *BY_CONSENSUS)


def fit_subspace_distributed(
    edges: ArrayLike,
    points: Sequence[ArrayLike] | Floats,
    dim: int,
    method: str = "fms",
    *,
    step: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    map_tasks: MapTasks = map_serially,
) -> Subspace:
    """What `fit_subspace` finds in all the points, found by nodes that each hold only `points[k]`, (N, D).

    `edges` says which nodes may talk, and the result has a basis for each node. `step` fixes the μ of CBGA
    or the ρ of CADMM, which otherwise follow the data. FMS has `max_iterations` for its start from Reaper
    and again for itself. Each node's step in each round is a task of
    `map_tasks(function, tasks, total, label)`, which must give `function(*task)` for each task in order.
    """
    check_choice("method", method, METHODS)
    check_limit(max_iterations)
    network = Network.checked(edges, points, map_tasks)
    check_dimension(dim, network.ambient)
    if method in BY_CONSENSUS:
        _check_full_rank(network, method)
        estimates = Consensus(BY_CONSENSUS[method], method == "cadmm-gms", step).estimates(network)
        Q, iterations, converged = settle(estimates, TOLERANCE, max_iterations)
        return Subspace(rounded(Q, dim), iterations, converged)
    if step is not None:
        raise InputError(f"{method} takes no step; only {', '.join(BY_CONSENSUS)} do")
    return _by_flooding(network, dim, method, max_iterations)


def _by_flooding(network: Network, dim: int, method: str, limit: int) -> Subspace:
    starts: Sequence[Floats | None] = [None] * len(network.nodes)
    iterations = 0
    for rule in RULES[method]:
        estimates = Flooding(method, rule, dim, network.diameter).estimates(network, starts)
        if method == "pca":
            return Subspace(rounded(next(estimates), dim), 0, converged=True)
        Q, taken, converged = settle(estimates, TOLERANCE, limit)
        starts, iterations = list(Q), iterations + taken
    return Subspace(rounded(Q, dim), iterations, converged)


def _check_full_rank(network: Network, method: str) -> None:
    for node in network.nodes:
        if (rank := span(node.points.T @ node.points)) < network.ambient:
            raise InputError(
                f"points[{node.name}] spans {rank} of {network.ambient} dimensions, and {method} needs all "
                f"at every node. Use {method.partition('-')[2]}, which does not."
            )
