import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.mapping.alignment.gps import georeference, stray_fixes
from sfmpipe.mapping.alignment.upright import Attitudes, upward
from sfmpipe_datasets.poses import look_at

METRES_PER_DEGREE = np.array([111_132, 78_847, 1])  # north, east and up, at 45° north
TRACKS = {
    "straight": [look_at([3 * k, 4 * k, 0], [3 * k + 3, 4 * k + 4, 0.3]) for k in range(30)],
    "drone": [look_at([x, y, 50], [x, y, 0]) for x in range(0, 100, 20) for y in range(0, 100, 20)],
    "orbit": [look_at([40 * np.cos(a), 40 * np.sin(a), 20], [0, 0, 0]) for a in np.linspace(0, 5, 20)],
}


def in_another_frame(poses, rng):
    turn = Rotation.random(rng=rng).as_matrix()
    shaky = Rotation.from_rotvec(rng.normal(0, 0.02, (len(poses), 3))).as_matrix()
    return (
        turn,
        shaky @ np.array([p.rotation for p in poses]) @ turn.T,
        0.07 * np.array([p.center for p in poses]) @ turn.T + 5,
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heights", [True, False])
@pytest.mark.parametrize("track", TRACKS)
def test_gps_gives_scale_and_heading_without_tilt_despite_wild_and_missing_fixes(track, heights, seed):
    rng, truth = np.random.default_rng(seed), np.array([pose.center for pose in TRACKS[track]])
    turn, rotations, centres = in_another_frame(TRACKS[track], rng)
    fixes = [45, 179.9995, 100] + (truth + rng.normal(0, [2, 2, 3], truth.shape))[
        :, [1, 0, 2]
    ] / METRES_PER_DEGREE
    fixes[:, 1] = (fixes[:, 1] + 180) % 360 - 180
    fixes[0], fixes[3], fixes[7, 0] = (-20, 30, 0), np.nan, 45.01
    if not heights:
        fixes[:, 2] = np.nan
    found = georeference(centres, Attitudes.of(rotations, np.ones(len(truth), int)), fixes, 3.0, 0)
    assert found.fixes == len(truth) - 3
    assert found.similarity.scale * 0.07 == pytest.approx(1, abs=0.04)
    assert np.degrees(Rotation.from_matrix(found.similarity.rotation @ turn).magnitude()) < 3


@pytest.mark.parametrize("fault", ["none", "stuck", "higher", "folded"])
def test_only_a_fold_sets_fixes_astray(fault):
    rng, truth = np.random.default_rng(0), np.array([pose.center for pose in TRACKS["straight"]])
    _, _, centres = in_another_frame(TRACKS["straight"], rng)
    fixes = [45, 10, 100] + (truth + rng.normal(0, 2, truth.shape))[:, [1, 0, 2]] / METRES_PER_DEGREE
    if fault == "stuck":
        fixes[20:] = fixes[19]
    if fault == "higher":
        fixes[20:, 2] += 30
    if fault == "folded":
        centres[20:] = centres[:10]
    assert np.flatnonzero(stray_fixes(centres, fixes, 3.0, 0)).tolist() == [*range(20, 30)] * (
        fault == "folded"
    )


@pytest.mark.parametrize("scatter", [0, 4e-5])
def test_fixes_that_only_scatter_give_no_scale(scatter):
    rng = np.random.default_rng(0)
    _, rotations, centres = in_another_frame(TRACKS["orbit"], rng)
    fixes = np.array([45, 10, 0]) + rng.normal(0, scatter, (20, 3))
    assert georeference(centres, Attitudes.of(rotations, np.ones(20, int)), fixes, 3.0, 0) is None


@pytest.mark.parametrize("orientation", [1, 3, 6, 8])
@pytest.mark.parametrize("track", ["straight", "orbit"])
def test_up_follows_the_exif_orientation_and_survives_untagged_portraits(track, orientation):
    turn, rotations, _ = in_another_frame(TRACKS[track], np.random.default_rng(0))
    # Orientation 6 is shown after a quarter turn clockwise, so its stored x axis points down.
    stored = (
        Rotation.from_euler("z", {1: 0, 3: 180, 6: -90, 8: 90}[orientation], degrees=True).as_matrix()
        @ rotations
    )
    stored[::4] = Rotation.from_euler("z", 90, degrees=True).as_matrix() @ stored[::4]
    assert upward(Attitudes.of(stored, np.full(len(stored), orientation))) @ turn[:, 2] > np.cos(
        np.radians(5)
    )
