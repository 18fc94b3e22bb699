"""The cameras in a transforms.json. As in COLMAP, the first pixel's centre is at 0.5, 0.5."""

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.cameras import brown_camera, given_camera
from sfmpipe.scene.camera import Camera
from sfmpipe_files.layouts.radiance_fields import frames_of
from sfmpipe_files.trees import Tree

_PERSPECTIVE = ("OPENCV", "PINHOLE", "SIMPLE_PINHOLE", "SIMPLE_RADIAL", "RADIAL")


def nerfstudio_cameras(tree: Tree) -> dict[str, tuple[Camera, ...]]:
    """By each frame's path and by each folder of those, or under "" if all frames have one camera."""
    places: dict[str, dict[Camera, None]] = {}
    for path, frame in frames_of(tree):
        camera = nerfstudio_camera(frame)
        for place in (path, path.parent):
            places.setdefault(str(place), {})[camera] = None
    distinct = {camera for cameras in places.values() for camera in cameras} or {nerfstudio_camera(tree)}
    return {"": tuple(distinct)} if len(distinct) == 1 else {k: tuple(v) for k, v in places.items()}


def nerfstudio_camera(tree: Tree) -> Camera:
    pinhole = [tree.number(key) for key in ("fl_x", "fl_y", "cx", "cy")]
    size = [tree.number("w"), tree.number("h")]
    if tree.key("distortion_params"):
        k1, k2, k3, k4, p1, p2 = tree.numbers("distortion_params", counts=(6,))
    else:
        k1, k2, k3, k4, p1, p2 = (tree.number(key, default=0) for key in ("k1", "k2", "k3", "k4", "p1", "p2"))
    model = tree.word("camera_model", default="OPENCV").upper()
    if model == "OPENCV_FISHEYE" or tree.word("is_fisheye").lower() == "true":  # the latter is instant-ngp's
        return given_camera(tree.place, "OPENCV_FISHEYE", size, [*pinhole, k1, k2, k3, k4])
    if model not in _PERSPECTIVE:
        raise InputError(
            f"{tree.place}: the camera model {model} cannot be used; OPENCV and its fisheye can."
        )
    if k4:  # OpenCV's k4 is another term, in the denominator
        raise InputError(f"{tree.place}: no perspective camera model here has the term k4·r⁸. Set it to 0.")
    return brown_camera(tree.place, size, pinhole, [k1, k2, p1, p2, k3])
