"""A camera matrix and its distortion, as OpenCV's samples, scripts around them, ROS and Open3D save them.

Scripts name the distortion in many ways, and to overlook it would bend the model. So whatever looks like a
term of the lens is either read or refused.
"""

import re

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.cameras import brown_camera, given_camera, pinhole_terms
from sfmpipe.scene.camera import Camera
from sfmpipe_files.text import DataError
from sfmpipe_files.trees import Tree

MATRIX_KEYS = ("camera_matrix", "intrinsic_matrix", "K", "mtx")

_MODEL_KEYS = ("distortion_model", "distortion_type", "camera_model", "lens_model", "camera_type", "model")
_BROWN = re.compile(
    r"plumb.?bob|rational(.?polynomial)?|rad(ial)?.?tan(gential)?|((modified.)?brown(.?conrady)?)"
    r"|(simple.)?(pinhole|radial)|(full.)?opencv|perspective|standard|none|"
)
_FISHEYE = re.compile(r"(opencv.)?fisheye|equi(distant)?|kannala.?brandt4?|kb4")
_BROWN_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "tau_x", "tau_y")
_LIST = re.compile(r"d|kc|coef+(icient)?s?|.*dist(?!ance).*")
_LENS_LIKE = re.compile(r"[kpsbdt]\d|xi|omega|.*(coef|dist(?!ance)|radial|tangential|prism|poly).*")
_NO_TERM = re.compile(r".*(undist|err|std|rms|uncertain).*")


def opencv_camera(tree: Tree) -> Camera:
    matrix = tree.numbers(*MATRIX_KEYS, counts=(9,))
    if matrix[2] == matrix[5] == 0:  # Open3D writes it column by column
        matrix = [*matrix[::3], *matrix[1::3], *matrix[2::3]]
    pinhole = pinhole_terms(f"{tree.place}, {tree.key(*MATRIX_KEYS)}", matrix)
    if _is_fisheye(tree):
        terms = _distortion(tree, ("k1", "k2", "k3", "k4"), (4,))
        return given_camera(tree.place, "OPENCV_FISHEYE", _size(tree), pinhole + terms)
    terms = _distortion(tree, _BROWN_TERMS, (0, 4, 5, 8, 12, 14))
    return brown_camera(tree.place, _size(tree), pinhole, terms)


def stereo_cameras(tree: Tree) -> dict[str, Camera]:
    """Those of OpenCV's stereo sample, M1 with D1 and M2 with D2, by the names of their likely folders."""
    plain = {key: value for key, value in tree.items.items() if not re.fullmatch(r"[A-Za-z]\d", key)}
    cameras: dict[str, Camera] = {}
    for number, names in ((1, ("left", "cam0")), (2, ("right", "cam1"))):
        if matrix := tree.key(f"M{number}", f"K{number}"):
            own = {"K": tree.items[matrix], "D": tree.items.get(tree.key(f"D{number}") or "", [])}
            cameras |= dict.fromkeys(names, opencv_camera(Tree(f"{tree.place}, {matrix}", plain | own)))
    return cameras


def _is_fisheye(tree: Tree) -> bool:
    if any(tree.word(key).lower() in ("1", "true") for key in ("fisheye_model", "fisheye", "is_fisheye")):
        return True
    named = {key: tree.word(key).lower() for key in _MODEL_KEYS}
    for key, lens in named.items():
        known = _BROWN.fullmatch(lens) or _FISHEYE.fullmatch(lens)
        if not known and (key.startswith("distortion") or re.search("omni|fish|sphere|ucm|mei$|^ds$", lens)):
            raise InputError(
                f"{tree.place}: the {key.replace('_', ' ')} {lens} cannot be used. "
                "Calibrate with plumb_bob, rational_polynomial or equidistant."
            )
    return any(map(_FISHEYE.fullmatch, named.values()))


def _distortion(tree: Tree, names: tuple[str, ...], counts: tuple[int, ...]) -> list[float]:
    """The terms in the order of `names`, whether they stand in one list or each under its name."""
    models = {tree.key(each) for each in _MODEL_KEYS}
    spelt = {key: re.sub(r"[\s_-]", "", key).lower() for key in tree.items if key not in models}
    spelt = {key: plain for key, plain in spelt.items() if not _NO_TERM.fullmatch(plain)}
    lists = [key for key, plain in spelt.items() if _LIST.fullmatch(plain)]
    key = tree.key("distortion_coefficients", "dist_coeffs", "D", *lists)
    if key and (branch := tree.branches().get(key)) and not branch.key("data"):
        terms, read = _distortion(branch, names, counts), {key}
    elif key:
        terms, read = tree.numbers(key, counts=counts), {key}
    else:
        terms, read = [tree.number(name, default=0) for name in names], set()
    for name, term in zip(names, [*terms, *[0.0] * len(names)], strict=False):
        if (own := tree.key(name)) and abs(tree.number(own) - term) <= 1e-3 * abs(term):
            read.add(own)
    for other in sorted(spelt.keys() - read):
        value = tree.items[other]
        is_copy = value == tree.items.get(key or "")
        if _LENS_LIKE.fullmatch(spelt[other]) and _is_terms(tree, other) and not is_copy:
            raise InputError(
                f"{tree.place}: {other} looks like a term of the lens, and would not be used. Put the "
                f"terms into distortion_coefficients, as {', '.join(names[:5])}, and remove {other}."
            )
    return terms


def _is_terms(tree: Tree, key: str) -> bool:
    """Numbers other than 0, and not a stereo pair's 3×4 projection, which is also called P1."""
    try:
        return any(tree.numbers(key, counts=(*range(12), 14)))
    except DataError:
        return not re.fullmatch(r"[Pp]\d", key) and key in tree.branches()


def _size(tree: Tree) -> list[float] | None:
    if tree.key("image_width", "width"):
        return [tree.number("image_width", "width"), tree.number("image_height", "height")]
    return tree.numbers("cameraResolution", counts=(2,)) if tree.key("cameraResolution") else None
