"""A camera matrix and its distortion, as OpenCV's samples, scripts around them, and ROS save them."""

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.cameras import brown_camera, given_camera, pinhole_terms
from sfmpipe.scene.camera import Camera
from sfmpipe_files.trees import Tree

MATRIX_KEYS = ("camera_matrix", "intrinsic_matrix", "K", "mtx")

_BROWN = ("plumb_bob", "rational_polynomial", "radtan", "none", "")
_FISHEYE = ("equidistant", "fisheye")


def opencv_camera(tree: Tree) -> Camera:
    matrix = tree.numbers(*MATRIX_KEYS, counts=(9,))
    pinhole = pinhole_terms(f"{tree.place}, {tree.key(*MATRIX_KEYS)}", matrix)
    # Scripts name the distortion in many ways, and to overlook it would bend the model.
    named = [key for key in tree.items if "dist" in key.lower() and key != tree.key("distortion_model")]
    keys = ["distortion_coefficients", "dist_coeffs", "D", *named]
    lens = "fisheye" if tree.number("fisheye_model", default=0) else tree.word("distortion_model").lower()
    if lens in _FISHEYE:
        terms = tree.numbers(*keys, counts=(4,))
        return given_camera(tree.place, "OPENCV_FISHEYE", _size(tree), pinhole + terms)
    if lens not in _BROWN:
        raise InputError(
            f"{tree.place}: the distortion model {lens} cannot be used. "
            "Calibrate with plumb_bob, rational_polynomial or equidistant."
        )
    terms = tree.numbers(*keys, counts=(0, 4, 5, 8, 12, 14)) if tree.key(*keys) else []
    return brown_camera(tree.place, _size(tree), pinhole, terms)


def _size(tree: Tree) -> list[float] | None:
    if tree.key("image_width", "width"):
        return [tree.number("image_width", "width"), tree.number("image_height", "height")]
    return tree.numbers("cameraResolution", counts=(2,)) if tree.key("cameraResolution") else None
