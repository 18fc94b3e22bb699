import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.mapping.view_graph.disambiguation.filtering import DisambiguationOptions, disambiguate
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views


@pytest.mark.parametrize(("photos", "false"), [(402, False), (362, True)], ids=["closed", "40 steps short"])
def test_a_slight_pair_closes_a_long_loop_only_where_its_photos_could_share_a_view(photos, false):
    """A walk along the inside of a round wall, whose pattern repeats at each of its 400 steps."""
    rng, step = np.random.default_rng(0), Rotation.from_euler("y", 360 / 400, degrees=True)
    centre, wall = np.array([0, 0, 60.0]), rng.uniform((-1, -1, 64), (1, 1, 66), (100, 3))
    seen = np.concatenate([(step**k).apply(wall) for k in (0, -1, -2)]) - centre
    positions = [400 * seen[:, :2] / seen[:, 2:] + [400, 300]] * photos

    def pair(steps, count):
        rotation, own = (step**-steps).as_matrix(), np.arange(count) * 2 % 199
        shift = rotation @ centre - centre
        return PairGeometry(rotation, shift / np.linalg.norm(shift), 0.2, np.c_[own, own + 100 * steps])

    edges = np.array([(k, k + d) for d in (1, 2) for k in range(photos - d)] + [(0, photos - 1)])
    pairs = [pair(1, 199)] * (photos - 1) + [pair(2, 50)] * (photos - 2) + [pair(1, 16)]
    views = Views.unplaced((Camera.centred(800, 600, 400, "given"),), np.zeros(photos, int), np.ones(photos))
    marked = disambiguate(ViewGraph.of(edges, pairs), views, positions, 5, DisambiguationOptions())
    assert np.flatnonzero(marked.false).tolist() == [len(edges) - 1] * false
