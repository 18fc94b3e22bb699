"""The mesh, and what happens when Open3D cannot make one."""

import numpy as np
import pytest

from sfmpipe.api.dense import meshing
from sfmpipe.api.dense.extra import MissingOpen3DError
from sfmpipe.errors import ReconstructionError
from sfmpipe.io.ply import read_header, read_oriented, write_oriented
from sfmpipe.mvs.cloud import Cloud


def dome(count):
    """The upper half of the unit sphere, redder towards +x."""
    normals = np.random.default_rng(0).normal(size=(count, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[:, 2] = np.abs(normals[:, 2])
    return Cloud(normals.copy(), normals, (128 + 100 * normals[:, :1] * [1, 0, 0]).astype(np.uint8))


@pytest.fixture
def cloud_file(tmp_path):
    write_oriented(tmp_path / "points.ply", [dome(500)], "sfmpipe dense 0 a b")
    return tmp_path / "points.ply"


def test_a_dome_stays_open_and_ignores_a_stray_point(open3d):
    from sfmpipe.mvs.surface import fit_surface

    cloud, centre = dome(8000), np.array([5e5, -2e5, 30])
    cloud.points[0] = 1e4
    mesh = fit_surface(cloud._replace(points=cloud.points + centre))
    vertices = mesh.vertices - centre
    assert np.percentile(np.abs(np.linalg.norm(vertices, axis=1) - 1), 90) < 0.005
    assert vertices[:, 2].min() > -0.15  # the rim overhangs by two spacings, of 0.065 there
    a, b, c = vertices[mesh.triangles.T]
    outward = np.vecdot(np.cross(b - a, c - a), a) / 2
    assert outward.sum() == pytest.approx(2 * np.pi, rel=0.08)
    assert np.abs(mesh.colours[:, 0] - (128 + 100 * vertices[:, 0])).max() < 10


@pytest.mark.parametrize(
    ("points", "cause"),
    [(np.eye(3), "only 3 points"), (np.ones((500, 3)), "coincide")],
    ids=["few", "one spot"],
)
def test_a_degenerate_cloud_never_reaches_the_solver(open3d, points, cause):
    from sfmpipe.mvs.surface import fit_surface

    with pytest.raises(ReconstructionError, match=cause):
        fit_surface(Cloud(points, points, points.astype(np.uint8)))


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("raise ModuleNotFoundError(name='open3d')", MissingOpen3DError, "pip install 'open3d"),
        ("raise OSError('libGL.so.1: cannot open')", MissingOpen3DError, r"libGL\.so\.1.*libgl1"),
        ("import os; os._exit(0)", ReconstructionError, "is written, but gave no mesh.*code 0"),
        ("import os; os.kill(os.getpid(), 9)", ReconstructionError, "code -?9"),
    ],
)
def test_a_failure_of_open3d_is_explained(cloud_file, fake_open3d, source, error, message):
    fake_open3d(source)
    with pytest.raises(error, match=message):
        meshing.mesh_apart(cloud_file, cloud_file.parent)


def test_a_hanging_open3d_is_given_up(cloud_file, fake_open3d, monkeypatch):
    fake_open3d("import time; time.sleep(600)")
    monkeypatch.setattr(meshing, "_PATIENCE", 0.5)
    with pytest.raises(ReconstructionError, match="did not finish"):
        meshing.mesh_apart(cloud_file, cloud_file.parent)


def test_a_cloud_written_in_parts_reads_back_whole(open3d, tmp_path):
    cloud, path = dome(1234), tmp_path / "points.ply"
    write_oriented(path, (cloud.select(rows) for rows in np.split(np.arange(1234), [0, 7, 1000])), "a note")
    theirs, header = open3d.io.read_point_cloud(path), read_header(path)
    assert (header.vertices, header.comment, header.file_size) == (1234, "a note", path.stat().st_size)
    (ours,) = read_oriented(path, header)
    for read in (ours, (theirs.points, theirs.normals, np.asarray(theirs.colors) * 255)):
        assert np.allclose(np.hstack(read), np.hstack(cloud), atol=1e-6)
