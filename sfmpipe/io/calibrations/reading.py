"""The cameras in a calibration file or a folder of them, by the photo or subfolder that each is for."""

from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.kalibr import kalibr_camera
from sfmpipe.io.calibrations.nerfstudio import nerfstudio_cameras
from sfmpipe.io.calibrations.opencv import MATRIX_KEYS, opencv_camera, stereo_cameras
from sfmpipe.io.calibrations.plain import plain_cameras
from sfmpipe.scene.camera import Camera
from sfmpipe_files.text import read_text
from sfmpipe_files.trees import Tree, parse_tree

_SUFFIXES = (".txt", ".yaml", ".yml", ".xml", ".json")


def read_cameras(path: Path) -> dict[str, tuple[Camera, ...]]:
    """Those under "" are for all photos."""
    if not path.is_dir():
        return _in_file(path)
    places: dict[str, tuple[Camera, ...]] = {}
    for file in calibration_files(path):
        places[file.stem] = sum(_in_file(file).values(), places.get(file.stem, ()))
    if not places:
        raise InputError(f"{path} holds no calibration file, such as left.yaml for the subfolder left.")
    return places


def calibration_files(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.glob("[!.]*")) if file.suffix.lower() in _SUFFIXES]


def _in_file(path: Path) -> dict[str, tuple[Camera, ...]]:
    tree = parse_tree(path, read_text(path))
    if tree is None:
        return {"": plain_cameras(path)}
    if tree.key("frames", "fl_x"):
        return nerfstudio_cameras(tree)
    if camera := _camera(tree):
        return {"": (camera,)}
    if named := {name: (camera,) for name, branch in tree.branches().items() if (camera := _camera(branch))}:
        return dict(named)
    if tree.key("M1", "D1") and (pair := stereo_cameras(tree)):
        return (
            {name: (camera,) for name, camera in pair.items()} if "right" in pair else {"": (pair["left"],)}
        )
    raise InputError(
        f"{path} holds no calibration: neither camera_matrix (OpenCV, ROS), "
        "nor cam0 with intrinsics (Kalibr), nor fl_x (nerfstudio)."
    )


def _camera(tree: Tree) -> Camera | None:
    if tree.key(*MATRIX_KEYS):
        return opencv_camera(tree)
    return kalibr_camera(tree) if tree.key("intrinsics") and "intrinsics" not in tree.branches() else None
