"""From exact depth maps to a mesh, and the parts of that."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from sfmpipe.errors import ReconstructionError
from sfmpipe.mvs.cloud import Cloud
from sfmpipe.mvs.depth_maps import DepthMap
from sfmpipe.mvs.mesh import Mesh
from sfmpipe.mvs.surface.fitting import fit_surface
from sfmpipe.mvs.surface.min_cut import source_side
from sfmpipe.mvs.surface.refinement import subdivided
from sfmpipe.mvs.surface.simplification import simplified
from sfmpipe.mvs.surface.tetrahedra import Tetrahedra
from sfmpipe.runner.workers import started_workers


def open_edges(mesh):
    """Counted from the triangles alone, which must also be manifold and agree in their orientation."""
    sides = Counter(map(tuple, mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()))
    assert max(sides.values()) == 1
    rim = [a for a, b in sides if (b, a) not in sides]
    assert len(set(rim)) == len(rim)
    return len(rim)


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.triangles] - mesh.vertices[0]).sum() / 6


def scan(cameras, meet, normal_at):
    """`meet` gives the depth of each ray from a centre, or NaN."""
    maps, clouds = [], []
    for camera in cameras:
        size = round(2 * camera.principal_point[0])
        rays = camera.rays(np.indices((size, size))[::-1].reshape(2, -1).T + 0.5)
        with np.errstate(invalid="ignore"):
            depths = meet(camera.centre, rays)
        clouds.append((camera.centre + rays * depths[:, None])[depths > 0])
        maps.append(DepthMap(camera, np.nan_to_num(depths).reshape(size, size), None, None))
    points = np.concatenate(clouds)[::3]
    return Cloud(points, normal_at(points), np.zeros(points.shape, np.uint8)), maps


def on_the_ball(centre, rays):
    along, square = -rays @ centre, np.vecdot(rays, rays)
    return (along - np.sqrt(along**2 - square * (centre @ centre - 1))) / square


def test_a_ball_is_closed_round_and_the_same_on_any_number_of_threads(camera_at, all_around):
    given = *scan(map(camera_at, all_around), on_the_ball, np.copy), 3000
    mesh = fit_surface(*given)
    assert open_edges(mesh) == 0 and 2900 < len(mesh.triangles) <= 3000
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 1).max() < 0.01
    assert volume(mesh) == pytest.approx(4 / 3 * np.pi, rel=0.01)
    with started_workers(3):
        assert np.array_equal(fit_surface(*given).vertices, mesh.vertices)


def test_a_flake_that_other_photos_see_through_is_no_surface(camera_at, all_around):
    def with_a_flake(centre, rays):
        depths = on_the_ball(centre, rays).reshape(120, 120)
        depths[50:70, 50:70] -= 0.3 * np.array_equal(centre, all_around[8])
        return depths.ravel()

    cloud, maps = scan(
        map(camera_at, all_around),
        with_a_flake,
        lambda points: points / np.linalg.norm(points, axis=1)[:, None],
    )
    assert np.sum(np.linalg.norm(cloud.points, axis=1) > 1.2) > 100
    assert np.linalg.norm(fit_surface(cloud, maps, 3000).vertices, axis=1).max() < 1.02


def test_a_dome_stays_open_unless_it_is_to_be_closed(camera_at, all_around):
    def on_the_dome(centre, rays):
        depths = on_the_ball(centre, rays)
        return np.where(centre[2] + depths * rays[:, 2] > 0, depths, np.nan)

    cameras = [camera_at(centre, size=300) for centre in all_around[8:]]  # so its base is a vast gap
    given = *scan(cameras, on_the_dome, np.copy), 3000
    closed = fit_surface(*given, closed=True)
    assert open_edges(closed) == 0 and volume(closed) == pytest.approx(2 / 3 * np.pi, rel=0.03)
    mesh = fit_surface(*given)
    assert open_edges(mesh) > 0
    assert np.linalg.norm(mesh.area_vectors, axis=1).sum() == pytest.approx(2 * np.pi, rel=0.05)


def test_a_bare_patch_of_floor_is_filled_far_from_the_origin(camera_at):
    middle = np.array([5e4, -2e4, 30])

    def on_the_floor(centre, rays):
        depths = (middle[2] - centre[2]) / rays[:, 2]
        reach = np.abs(centre + depths[:, None] * rays - middle).max(axis=1)
        return np.where((reach > 0.6) & (reach < 1), depths, np.nan)

    cameras = [camera_at(middle + np.array([x, y, 3]), middle) for x, y in product((-1, 1), repeat=2)]
    mesh = fit_surface(*scan(cameras, on_the_floor, lambda points: 0 * points + (0, 0, 1)), 2000)
    assert np.abs(mesh.vertices[:, 2] - middle[2]).max() < 0.01
    assert mesh.area_vectors[:, 2].sum() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("points", [np.eye(3), np.tile([1.0, 0, 0], (500, 1))], ids=["few", "one spot"])
def test_a_degenerate_cloud_is_explained(camera_at, all_around, points):
    _, maps = scan(map(camera_at, all_around), on_the_ball, np.copy)
    with pytest.raises(ReconstructionError, match="too few points"):
        fit_surface(Cloud(points, points, points.astype(np.uint8)), maps, 1000)


@pytest.mark.parametrize("seed", range(8))
def test_the_cut_costs_what_scipys_maximum_flow_carries(seed):
    rng = np.random.default_rng(seed)
    space = Tetrahedra.of(rng.normal(size=(150, 3)), np.zeros((1, 3)))
    size, linked = len(space.cells), space.neighbours >= 0
    capacities = rng.integers(0, 10, (size, 4), np.int32) * linked
    supplies = rng.integers(-40, 41, size) * (rng.random(size) < (seed + 1) / 8)
    source = source_side(space.neighbours, space.mirrors, capacities, supplies)
    cost = capacities[source[:, None] & ~source[space.neighbours]].sum()
    cost += supplies.clip(0)[~source].sum() - supplies.clip(max=0)[source].sum()

    graph = np.zeros((size + 2, size + 2), np.int32)
    graph[np.nonzero(linked)[0], space.neighbours[linked]] = capacities[linked]
    graph[size, :size], graph[:size, size + 1] = supplies.clip(0), -supplies.clip(max=0)
    assert cost == maximum_flow(sparse.csr_array(graph), size, size + 1).flow_value


@pytest.mark.parametrize("seed", range(4))
def test_any_choice_of_cells_has_a_closed_manifold_boundary_that_simplifying_keeps(seed):
    rng = np.random.default_rng(seed)
    space = Tetrahedra.of(rng.normal(size=(100, 3)), np.zeros((1, 3)))
    solid = rng.random(len(space.cells)) < 0.6
    triangles, twins = space.boundary(solid)
    mesh = Mesh(space.points, np.ones(len(space.points)), triangles, twins)
    mesh = subdivided(mesh.select(np.ones(len(triangles), bool)))
    corners = space.points[space.cells[solid]]
    assert volume(mesh) == pytest.approx(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6)

    fewer = simplified(mesh, len(mesh.triangles) // 2)
    assert open_edges(mesh) == open_edges(fewer) == 0 and len(fewer.triangles) <= len(mesh.triangles) // 2
    assert len(fewer.vertices) - len(fewer.triangles) / 2 == len(mesh.vertices) - len(mesh.triangles) / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_full_of_holes_stays_manifold_however_far_it_is_simplified(ball, seed):
    holed = ball(600).select(np.random.default_rng(seed).random(1196) < 0.7)
    fewest = simplified(holed, 1)
    assert 0 < open_edges(fewest) == fewest.open_edges < open_edges(holed)
    assert fewest.pieces().max() == holed.pieces().max()


def test_simplifying_a_cube_finds_its_corners():
    space = Tetrahedra.of(np.array(list(product((-1.0, 1.0), repeat=3))), np.zeros((1, 3)))
    cube = Mesh.of(space.points, np.ones(16), space.boundary(~space.outer)[0])
    found = simplified(subdivided(subdivided(subdivided(cube))), 12)
    assert len(found.triangles) == 12 and np.allclose(np.abs(found.vertices), 1, atol=0.02)
