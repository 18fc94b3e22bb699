import json
import subprocess
import sys

import numpy as np
import pytest
from pycolmap import Reconstruction
from scipy.spatial.transform import Rotation

from sfmpipe.api.evaluation import evaluate
from sfmpipe.cli import evaluate as evaluate_command
from sfmpipe.errors import InputError
from sfmpipe_datasets.poses import Pose
from sfmpipe_datasets.references import write_reference
from sfmpipe_datasets.rendered import orbit
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files.text import DataError

POINTS = 7


def write_model(folder, poses):
    """A text model in which every photo sees every point, 0.3 px right of and 0.4 px below its place."""
    folder.mkdir(parents=True)
    first = next(iter(poses.values()))
    reach = np.ptp([pose.center for pose in poses.values()], axis=0).max()
    points = first.center + reach * np.random.default_rng(0).normal(first.rotation[2], 0.01, (POINTS, 3))
    images, tracks = [], [[] for _ in points]
    for index, (name, pose) in enumerate(poses.items(), start=1):
        quaternion = Rotation.from_matrix(pose.rotation).as_quat(scalar_first=True)
        images.append([index, *quaternion, *(-pose.rotation @ pose.center), 1, name])
        images.append([])
        for point, (x, y, z) in enumerate((points - pose.center) @ pose.rotation.T):
            if z > 0:
                tracks[point] += [index, len(images[-1]) // 3]
                images[-1] += [500 * x / z + 320.3, 500 * y / z + 240.4, point + 1]
    tables = {
        "cameras": [[1, "SIMPLE_PINHOLE", 640, 480, 500, 320, 240]],
        "images": images,
        "points3D": [[n + 1, *point, 0, 0, 0, 99, *tracks[n]] for n, point in enumerate(points)],
    }
    for name, rows in tables.items():
        (folder / f"{name}.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return folder


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene").mkdir()
    write_reference(tmp_path / "scene" / "reference.txt", {f"{n}.jpg": p for n, p in enumerate(orbit(5))})
    return tmp_path / "scene"


@pytest.mark.parametrize("name", ["fountain-P11", "temple", "kitti-1", None])
def test_figures_agree_with_the_independent_judge(shared, tmp_path, scene, command, name):
    folder = shared / "data" / name if name else scene
    reference, rng = open_scene(folder).reference, np.random.default_rng(0)
    noise = 1e-3 * np.std([pose.center for pose in reference.values()])
    turn = Rotation.random(rng=rng).as_matrix()
    estimate = {
        f"photos/{photo}": Pose(
            Rotation.from_rotvec(rng.normal(0, 0.003, 3)).as_matrix() @ pose.rotation @ turn.T,
            3 * turn @ rng.normal(pose.center, noise),
        )
        for photo, pose in list(reference.items())[1:]
    }
    model = write_model(tmp_path / "model", estimate)
    judged = json.loads(subprocess.check_output([sys.executable, shared / "judge.py", model, folder]))
    ours = json.loads(command(evaluate_command, model, folder, "--json"))
    assert 0 < judged["auc1"] < 100
    judged = {key: judged[key] for key in judged.keys() - {"right", "wrong", "farthest"}}  # its own checks
    assert {key: ours[key] for key in judged} == pytest.approx(judged, rel=1e-3)


def test_an_output_folder_is_scored_by_its_first_model(tmp_path, scene):
    write_model(tmp_path / "out" / "sparse" / "0", open_scene(scene).reference)
    score = evaluate(tmp_path / "out", scene)
    assert (score.photos, score.points, score.observations, score.track_length) == (5, POINTS, 5 * POINTS, 5)
    assert (score.reprojection_px, score.focal_px, score.accuracy.auc1) == pytest.approx((0.5, 500, 100))


def test_a_model_with_other_names_says_so(tmp_path, scene, command):
    model = write_model(tmp_path / "model", {f"{n}.png": pose for n, pose in enumerate(orbit(5))})
    printed = command(evaluate_command, model, scene)
    assert "0 of 5 photos" in printed
    assert "5 of the model's 5 photos match no name" in printed


def test_what_is_missing_is_named(tmp_path, scene):
    model = write_model(tmp_path / "model", open_scene(scene).reference)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="empty holds no COLMAP model"):
        evaluate(tmp_path / "empty", scene)
    with pytest.raises(InputError, match="empty has no reference poses"):
        evaluate(model, tmp_path / "empty")
    with pytest.raises(DataError, match="absent does not exist"):
        evaluate(model, tmp_path / "absent")
    (model / "points3D.txt").unlink()
    with pytest.raises(DataError, match=r"points3D\.txt is missing"):
        evaluate(model, scene)


@pytest.mark.parametrize("part", ["cameras", "frames", "images", "points3D"])
@pytest.mark.parametrize("kept", [0, 0.5, 0.98])
def test_a_truncated_model_is_refused(tmp_path, scene, part, kept):
    Reconstruction(write_model(tmp_path / "text", open_scene(scene).reference)).write_binary(tmp_path)
    path = tmp_path / f"{part}.bin"
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(DataError, match=rf"{part}\.bin is damaged"):
        evaluate(tmp_path, scene)
