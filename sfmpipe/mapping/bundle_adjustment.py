"""The hand-off to pycolmap's bundle adjustment."""

from dataclasses import replace

import numpy as np
import pycolmap

from sfmpipe.errors import ReconstructionError
from sfmpipe.geometry.ragged import members
from sfmpipe.mapping.rigs.hand_off import add_rig
from sfmpipe.mapping.rigs.mounting import Mounted
from sfmpipe.scene.lenses import free_terms
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views

_TOLERANCE = 1e-3  # relative fall in cost below which a further step moves no camera measurably
_CALIBRATING_TOLERANCE = 1e-4  # a focal length can still be on its way while the cost barely falls
_LONGEST_FOCAL = 30  # longer sides, or 1,080 mm on full frame; a longer lens takes nearly the same photo
_TRUST_RADIUS = 1e7  # Ceres starts at 1e4, which holds back the slow bending of a long chain of cameras


class AdjustmentError(ReconstructionError):
    def __init__(self) -> None:
        super().__init__(
            "Bundle adjustment broke down: its solver failed, or gave values that are not numbers. "
            "Check the calibration if you gave one, or try another --seed."
        )


def bundle_adjust(model: Model, *, noise: float, iterations: int, calibrate: bool, threads: int = 1) -> Views:
    """The views that minimise the reprojection error, under a Cauchy loss of scale `noise` px.

    With `calibrate`, each camera that was not given moves too: its distortion, and what it marks as free.
    """
    views = model.views
    if views.known:
        views = views.with_poses(views.held & views.placed, views.known.rotations, views.known.centres)
        model = replace(model, views=views)
    photos = np.flatnonzero(model.support).tolist()
    if len(photos) < 2:
        return views
    _checked(views, photos)  # Ceres would end the process
    scene = _to_colmap(model, photos)
    options = pycolmap.BundleAdjustmentOptions(
        print_summary=False, refine_sensor_from_rig=not (views.rig and views.rig.extrinsics)
    )
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.loss_function_scale = noise
    options.ceres.max_num_images_direct_sparse_cpu_solver += len(photos)  # short runs need exact steps
    solver = options.ceres.solver_options
    solver.max_num_iterations, solver.num_threads = iterations, threads
    solver.function_tolerance = _CALIBRATING_TOLERANCE if calibrate else _TOLERANCE
    solver.initial_trust_region_radius = _TRUST_RADIUS
    # A wrong focal length lies along a curved valley, which steps that must all descend only crawl through.
    solver.use_nonmonotonic_steps = calibrate

    metric = views.is_metric and not Mounted.of(model).open_scale
    # Bundle adjustment frees the same parameters in all cameras that move, so each kind takes a turn.
    turns: dict[tuple[bool, bool], set[int]] = {}
    for camera_id in scene.cameras:
        camera = views.cameras[camera_id - 1]
        if calibrate and free_terms(camera):
            turns.setdefault((camera.free_focal, camera.free_centre), set()).add(camera_id)
    for freedom, moving in sorted(turns.items()) or [((False, False), set())]:
        options.refine_focal_length, options.refine_principal_point = freedom
        if not _solve(scene, options, moving, views, metric):
            raise AdjustmentError

    rotations, centres, cameras = views.rotations.copy(), views.centres.copy(), list(views.cameras)
    for photo in photos:
        image = scene.image(photo + 1)
        rotations[photo], centres[photo] = image.cam_from_world().rotation.matrix(), image.projection_center()
    for camera_id, camera in scene.cameras.items():
        cameras[camera_id - 1] = replace(cameras[camera_id - 1], params=tuple(camera.params.tolist()))
    adjusted = _checked(replace(views, cameras=tuple(cameras), rotations=rotations, centres=centres), photos)
    if not calibrate:
        return adjusted
    if 2 * adjusted.inverted[photos].sum() >= len(photos):
        return bundle_adjust(model, noise=noise, iterations=iterations, calibrate=False, threads=threads)
    return _brought_back(_without_inverted(adjusted, views), views, scene)


def _without_inverted(views: Views, before: Views) -> Views:
    """Ceres lets a focal length pass through zero. Such a camera starts over, and its photos are unplaced."""
    pairs = zip(views.cameras, before.cameras, strict=True)
    cameras = tuple(old if new.is_inverted else new for new, old in pairs)
    return replace(views.only(~views.inverted), cameras=cameras)


def _brought_back(views: Views, before: Views, scene: pycolmap.Reconstruction) -> Views:
    """A photo that shows no perspective sends its camera towards infinity, zooming in as it goes."""
    longest = np.maximum(_LONGEST_FOCAL * views.frames.max(axis=1), before.focals)
    cameras, centres = list(views.cameras), views.centres.copy()
    for photo in np.flatnonzero(views.focals > longest).tolist():
        cameras[views.camera_of[photo]] = views.camera(photo).with_focal(longest[photo], "photos")
        if scene.exists_image(photo + 1):
            seen = [scene.point3D(each.point3D_id).xyz for each in scene.image(photo + 1).points2D]
            axis = views.rotations[photo, 2]
            depth = np.median((seen - centres[photo]) @ axis)
            centres[photo] += (1 - longest[photo] / views.focals[photo]) * depth * axis
    return replace(views, cameras=tuple(cameras), centres=centres)


def _checked(views: Views, photos: list[int]) -> Views:
    lenses = [value for camera in views.cameras for value in camera.params]
    if not all(np.isfinite(each).all() for each in (lenses, views.rotations[photos], views.centres[photos])):
        raise AdjustmentError
    return views


def _solve(
    scene: pycolmap.Reconstruction,
    options: pycolmap.BundleAdjustmentOptions,
    moving: set[int],
    views: Views,
    metric: bool,
) -> bool:
    config = pycolmap.BundleAdjustmentConfig()
    for image_id in sorted(scene.images):
        config.add_image(image_id)
    for camera_id in set(scene.cameras) - moving:
        config.set_constant_cam_intrinsics(camera_id)
    held = [image.frame_id for image_id, image in scene.images.items() if views.held[image_id - 1]]
    if metric:  # the usual gauge would fix the scale too
        held = [max(scene.images.values(), key=lambda image: image.num_points3D).frame_id]
    for frame_id in held:
        config.set_constant_rig_from_world_pose(frame_id)
    if not held:
        config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    level, pycolmap.logging.minloglevel = pycolmap.logging.minloglevel, pycolmap.logging.FATAL
    try:
        return bool(
            pycolmap.create_default_bundle_adjuster(options, config, scene).solve().is_solution_usable()
        )
    finally:
        pycolmap.logging.minloglevel = level


def _to_colmap(model: Model, photos: list[int]) -> pycolmap.Reconstruction:
    views, tracks = model.views, model.tracks
    scene = pycolmap.Reconstruction()
    seen_in, slots = members(tracks.photo, len(views)), np.empty(len(tracks.photo), np.int64)
    images = {}
    for photo in photos:
        rows = seen_in[photo]
        slots[rows] = np.arange(len(rows))
        images[photo] = pycolmap.Image(
            str(photo), tracks.xy[rows], int(views.camera_of[photo]) + 1, photo + 1
        )
    if views.rig:
        add_rig(scene, Mounted.of(model), views, images)
    else:
        for index in np.unique(views.camera_of[photos]).tolist():
            scene.add_camera_with_trivial_rig(views.cameras[index].to_colmap(index + 1))
        for photo, image in images.items():
            pose = pycolmap.Rigid3d(pycolmap.Rotation3d(views.rotations[photo]), views.translations[photo])
            scene.add_image_with_trivial_frame(image, pose)
    elements = list(map(pycolmap.TrackElement, (tracks.photo + 1).tolist(), slots.tolist()))
    offsets = tracks.offsets.tolist()
    for point, start, end in zip(model.points, offsets, offsets[1:], strict=False):
        scene.add_point3D(point, pycolmap.Track(elements[start:end]))
    return scene
