import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest

from sfmpipe_datasets.rendered import Lens, Renderer, Town
from sfmpipe_datasets.scenes import open_scene

SIZE = (480, 360)
COLMAP_3 = """
    CREATE TABLE cameras (camera_id INTEGER PRIMARY KEY, model, width, height, params, prior_focal_length);
    CREATE TABLE images (image_id INTEGER PRIMARY KEY, name TEXT UNIQUE, camera_id, prior_qw, prior_tx);
    CREATE TABLE keypoints (image_id INTEGER PRIMARY KEY, rows, cols, data);
    CREATE TABLE matches (pair_id INTEGER PRIMARY KEY, rows, cols, data);
    CREATE TABLE two_view_geometries (pair_id INTEGER PRIMARY KEY, rows, cols, data, config, F, E, H);
"""


@dataclass(frozen=True)
class Sightings:
    """Where each photo of the town shows points of its true surface."""

    ids: dict  # by name: neither dense nor in the order of the names
    keypoints: dict  # by name
    matches: dict  # by two names

    def write(self, path, *, verified=False, size=SIZE, columns=2, focal=None, shared=True):
        """A database with the tables of COLMAP 3, filled as hloc does."""
        camera = 0, *size, np.array([focal or 1.2 * max(size), *np.divide(size, 2)]).tobytes(), bool(focal)
        with closing(sqlite3.connect(path)) as db, db:
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;" + COLMAP_3)
            for name, image in self.ids.items():
                camera_id, table = (
                    5 if shared else image,
                    np.ones((len(self.keypoints[name]), columns), "<f4"),
                )
                table[:, :2] = self.keypoints[name]
                db.execute("REPLACE INTO cameras VALUES (?, ?, ?, ?, ?, ?)", (camera_id, *camera))
                db.execute("INSERT INTO images VALUES (?, ?, ?, NULL, NULL)", (image, name, camera_id))
                db.execute(
                    "INSERT INTO keypoints VALUES (?, ?, ?, ?)", (image, *table.shape, table.tobytes())
                )
            for names, matches in self.matches.items():
                first, second = map(self.ids.get, names)
                table = (matches if first < second else matches[:, ::-1]).astype("<u4")
                row = min(first, second) * 2147483647 + max(first, second), *table.shape, table.tobytes()
                if verified:
                    db.execute("INSERT INTO two_view_geometries VALUES (?, ?, ?, ?, 3, 0, 0, 0)", row)
                else:
                    db.execute("INSERT INTO matches VALUES (?, ?, ?, ?)", row)
        return path


@pytest.fixture(scope="session")
def sightings(town):
    scene, rng = open_scene(town), np.random.default_rng(0)
    lens = Lens(*SIZE, scene.intrinsics[0, 0])
    renderer = Renderer(Town(0).faces_near, lens)
    depths = {name: renderer.depth(pose) for name, pose in scene.reference.items()}
    points = []
    for name, pose in scene.reference.items():
        rows, columns = rng.permutation(np.argwhere(depths[name] < 40))[:150].T
        rays = np.column_stack([lens.rays()[rows, columns], np.ones(len(rows))])
        points += list(pose.center + (rays * depths[name][rows, columns, None]) @ pose.rotation)

    seen, keypoints = {}, {}
    for name, pose in scene.reference.items():
        local = (np.array(points) - pose.center) @ pose.rotation.T
        xy = lens.focal * local[:, :2] / local[:, 2:] + np.divide(SIZE, 2)
        inside = np.flatnonzero(((xy > 5) & (xy < np.subtract(SIZE, 5))).all(axis=1))
        columns, rows = xy[inside].astype(int).T
        seen[name] = rng.permutation(inside[np.abs(depths[name][rows, columns] - local[inside, 2]) < 0.2])
        keypoints[name] = xy[seen[name]]
    matches = {
        (a, b): np.column_stack(np.intersect1d(seen[a], seen[b], return_indices=True)[1:])
        for a, b in combinations(seen, 2)
    }
    return Sightings(dict(zip(seen, (40, 7, 900, 3, 12, 2**31 - 2, 8, 77), strict=True)), keypoints, matches)
