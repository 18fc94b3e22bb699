"""COLMAP's rotation averaging with its default options, on bare relative rotations: the competitor."""

import time

import numpy as np
import pycolmap

from sfmpipe.arrays import Floats, Ints


def colmap_rotations(edges: Ints, relative: Floats) -> tuple[Floats, float]:
    """Rotations (n, 3, 3), NaN where it finds none, and the CPU seconds of the solver without the set-up."""
    size = int(edges.max()) + 1
    model, graph = pycolmap.Reconstruction(), pycolmap.PoseGraph()
    camera = pycolmap.Camera(camera_id=1, model="SIMPLE_PINHOLE", width=2, height=2, params=[1, 1, 1])
    model.add_camera_with_trivial_rig(camera)
    for node in range(size):
        model.add_image_with_trivial_frame(pycolmap.Image(name=str(node), camera_id=1, image_id=node + 1))
    for (i, j), rotation in zip(edges.tolist(), relative, strict=True):
        pose = pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), np.zeros(3))
        graph.add_edge(i + 1, j + 1, pycolmap.PoseGraphEdge(cam2_from_cam1=pose, num_matches=1))

    level, pycolmap.logging.minloglevel = pycolmap.logging.minloglevel, int(pycolmap.logging.ERROR)
    try:
        start = time.process_time()
        pycolmap.run_rotation_averaging(pycolmap.RotationEstimatorOptions(random_seed=0), graph, model, [])
        seconds = time.process_time() - start
    finally:
        pycolmap.logging.minloglevel = level

    rotations = np.full((size, 3, 3), np.nan)
    for image_id in model.reg_image_ids():
        rotations[image_id - 1] = model.image(image_id).cam_from_world().rotation.matrix()
    return rotations, seconds
