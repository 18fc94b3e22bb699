"""Each iterative solver finds the planted labels on a problem where the solver that starts it does not."""

import pytest

from sfmpipe.solvers.multiway import synchronize_matches
from sfmpipe_datasets.matchings import planted


@pytest.mark.parametrize(
    ("method", "start", "photos", "things", "error", "seed"),
    [
        ("ppm", "spectral", 16, 6, 0.7, 5),
        ("stiefel", "spectral", 10, 10, 0.55, 1),
        ("match-admm", "stiefel", 8, 8, 0.55, 1),
        ("match-rtr", "stiefel", 10, 8, 0.6, 2),
    ],
)
def test_a_solver_mends_its_start(method, start, photos, things, error, seed):
    problem = planted(photos, things, error=error, seed=seed)
    before, after = (
        problem.score(synchronize_matches(problem.affinity, problem.sizes, things, each).labels).f
        for each in (start, method)
    )
    assert before < 0.95
    assert after == 1
