"""`bundle_adjuster`: one more adjustment of a finished model, whose ids and observations stay."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

import pycolmap

from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.runner.machine import usable_cores

_TOLERANCE = 1e-4  # relative fall in cost; COLMAP has none, and spends its 100 iterations on rounding errors
_TRUST_RADIUS = 1e7  # a finished model is near its optimum, where Gauss-Newton steps need no damping
_LOSS_SCALE = 2.0  # mean errors; about the scale at which a Cauchy loss is 95% efficient on Gaussian noise


def adjust(scene: pycolmap.Reconstruction, refine: Mapping[str, bool], iterations: int = 100) -> None:
    """`refine` has pycolmap's switches, such as `refine_principal_point`.

    The loss is robust, where COLMAP's is the square: that would give the outliers back the weight which the
    mapper took from them.
    """
    if scene.num_reg_images() < 2 or not scene.num_points3D():
        raise InputError("The model needs two images and a point to be adjusted.")
    options = pycolmap.BundleAdjustmentOptions(print_summary=False, **refine)
    scene.update_point_3d_errors()
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.loss_function_scale = _LOSS_SCALE * scene.compute_mean_reprojection_error() or 1.0
    solver = options.ceres.solver_options
    solver.max_num_iterations, solver.num_threads = iterations, usable_cores()
    solver.function_tolerance, solver.initial_trust_region_radius = _TOLERANCE, _TRUST_RADIUS

    config = pycolmap.BundleAdjustmentConfig()
    for image_id in scene.reg_image_ids():
        config.add_image(image_id)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    with nullcontext() if "refine_extra_params" in refine else _radial_lenses_kept_so(scene):
        if not pycolmap.create_default_bundle_adjuster(options, config, scene).solve().is_solution_usable():
            raise ReconstructionError("Bundle adjustment broke down, and the model was left as it was.")
    scene.update_point_3d_errors()


@contextmanager
def _radial_lenses_kept_so(scene: pycolmap.Reconstruction) -> Iterator[None]:
    """Let OPENCV cameras with square pixels and no tangential terms be RADIAL for a while.

    The mapper found no sign of those terms, and once free they only trade off against the principal point.
    """
    radial = [
        camera
        for camera in scene.cameras.values()
        if camera.model.name == "OPENCV"
        and camera.params[0] == camera.params[1]
        and not camera.params[6:].any()
    ]
    for camera in radial:
        camera.model, camera.params = pycolmap.CameraModelId.RADIAL, camera.params[1:6].tolist()
    yield
    for camera in radial:
        camera.model, camera.params = pycolmap.CameraModelId.OPENCV, [camera.params[0], *camera.params, 0, 0]
