"""One camera of Kalibr's camchain, or EuRoC's sensor.yaml. The first pixel's centre is at 0, 0."""

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.cameras import brown_camera, given_camera
from sfmpipe.scene.camera import Camera
from sfmpipe_files.trees import Tree


def is_kalibr_camera(tree: Tree) -> bool:
    return bool(tree.key("intrinsics")) and "intrinsics" not in tree.branches()


def kalibr_camera(tree: Tree) -> Camera:
    place, size = tree.place, tree.numbers("resolution", counts=(2,))

    def intrinsics(count: int) -> list[float]:
        *others, cx, cy = tree.numbers("intrinsics", counts=(count,))
        return [*others, cx + 0.5, cy + 0.5]

    def distortion(count: int) -> list[float]:
        return tree.numbers("distortion_coeffs", "distortion_coefficients", counts=(count,))

    match models := (tree.word("camera_model").lower(), tree.word("distortion_model").lower()):
        case "pinhole", "none":
            return given_camera(place, "PINHOLE", size, intrinsics(4))
        case "pinhole", "radtan" | "radial-tangential":
            return brown_camera(place, size, intrinsics(4), distortion(4))
        case "pinhole", "equidistant" | "equi":
            return given_camera(place, "OPENCV_FISHEYE", size, intrinsics(4) + distortion(4))
        case "pinhole", "fov":
            return given_camera(place, "FOV", size, intrinsics(4) + distortion(1))
        case "eucm", "none":
            alpha, beta, *pinhole = intrinsics(6)
            return given_camera(place, "EUCM", size, [*pinhole, alpha, beta])
        case "omni", "none" if (terms := intrinsics(5))[0] >= 0:  # the extended model, with beta = 1
            xi, fx, fy, cx, cy = terms
            return given_camera(place, "EUCM", size, [fx / (1 + xi), fy / (1 + xi), cx, cy, xi / (1 + xi), 1])
    raise InputError(
        "{}: camera_model {!r} with distortion_model {!r} cannot be used. ".format(place, *models)
        + "Calibrate as pinhole-radtan, pinhole-equi, pinhole-fov, eucm-none or omni-none."
    )
