from types import SimpleNamespace

import numpy as np
import pytest

from sfmpipe.frontend.two_view.verification import TwoViewOptions
from sfmpipe.geometry import so3
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.views import Views
from sfmpipe_stages.steps.verification import verify


@pytest.mark.parametrize("sources", [("given", "guess"), ("guess", "given"), ("guess", "guess")])
def test_a_rotation_is_no_baseline_whichever_camera_is_only_a_guess(sources):
    """Both focal lengths are a fifth too short, which makes a pure rotation look like a step."""
    points = np.random.default_rng(0).uniform([-0.4, -0.4, 1], [0.1, 0.4, 1], (300, 3))
    seen = points, points @ so3.exp(np.array([[0, 0.3, 0]]))[0].T
    features = SimpleNamespace(photos=[SimpleNamespace(xy=1000 * p[:, :2] / p[:, 2:] + 500) for p in seen])
    indices = np.arange(300, dtype=np.int32)[:, None].repeat(2, axis=1)
    matches = SimpleNamespace(edges=np.array([[0, 1]]), indices=[indices], keys=["pair"])
    cameras = tuple(Camera.centred(1000, 1000, 800.0, source) for source in sources)
    context = SimpleNamespace(cached_map=lambda solver, keys, task, *_: [solver(*task(0))])

    views = Views.unplaced(cameras, np.arange(2), np.ones(2))
    graph = verify(features, matches, views, TwoViewOptions(), context, 0).graph
    assert graph.has_baseline.tolist() == [False]
