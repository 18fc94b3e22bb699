"""Which camera is which in a folder of Kalibr's camchains, each of which counts its own from cam0."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.kalibr import is_kalibr_camera
from sfmpipe.io.calibrations.opencv import MATRIX_KEYS
from sfmpipe_files.trees import Tree

Chain: TypeAlias = dict[str, Tree]  # the cameras of one file, by name

KALIBRS_NAME = re.compile(r"cam_?chain", re.IGNORECASE)  # in camchain-BAG.yaml or BAG-camchain-imucam.yaml
_NUMBERS_IN_NAME = re.compile(r"cam(\d+(?:-\d+)*)")


def chain_in(tree: Tree) -> Chain:
    branches = tree.branches().items()
    return {key: each for key, each in branches if is_kalibr_camera(each) and not each.key(*MATRIX_KEYS)}


def names_its_cameras(file: Path, chain: Chain) -> bool:
    """False for such a file as left.yaml, which serves the subfolder left with a camera for each size."""
    sizes = {tuple(each.numbers("resolution", counts=(2,))) for each in chain.values()}
    return bool(chain) and (bool(KALIBRS_NAME.search(file.stem)) or len(sizes) < len(chain))


def named_chains(chains: Mapping[Path, Chain]) -> list[Chain]:
    """The cameras under their keys, or if those repeat under their topics, or else as the files are named."""
    chains = {file: chain for file, chain in chains.items() if not _is_superseded(chain, chains)}
    keys = [key for chain in chains.values() for key in chain]
    cameras = [camera for chain in chains.values() for camera in chain.values()]
    for names in keys, _by_topic(cameras), _by_file_name(chains):
        if len(set(names)) == len(cameras):
            remaining = iter(names)
            return [{next(remaining): camera for camera in chain.values()} for chain in chains.values()]
    key = max(keys, key=keys.count)
    first, second, *_ = (file for file, chain in chains.items() if key in chain)
    raise InputError(
        f"{first} and {second.name} both have a {key}, and the folder's cameras do not each have a rostopic "
        "of their own. Keep one calibration of each camera, and give it a topic such as /left/image_raw "
        "for the subfolder left."
    )


def _is_superseded(chain: Chain, chains: Mapping[Path, Chain]) -> bool:
    """Calibrating against an IMU writes a chain again, with the same lenses and their poses."""
    return not _has_imu(chain) and any(
        _has_imu(other) and _lenses(other) == _lenses(chain) for other in chains.values()
    )


def _has_imu(chain: Chain) -> bool:
    return any(camera.key("T_cam_imu", "T_imu_cam") for camera in chain.values())


def _lenses(chain: Chain) -> dict[str, tuple[str, list[float]]]:
    return {
        key: (camera.word("rostopic"), camera.numbers("intrinsics", counts=(4, 5, 6)))
        for key, camera in chain.items()
    }


def _by_topic(cameras: list[Tree]) -> list[str]:
    """The first part in which all the topics differ, or else all their parts from the first that varies."""
    topics = [camera.word("rostopic").strip("/").split("/") for camera in cameras]
    if [""] in topics:
        return []
    varying = [level for level in zip(*topics, strict=False) if len(set(level)) > 1]
    distinct = (list(level) for level in varying if len(set(level)) == len(cameras))
    return next(distinct, ["_".join(parts) for parts in zip(*varying, strict=True)])


def _by_file_name(chains: Mapping[Path, Chain]) -> list[str]:
    """cam2 and cam3 for the two cameras of rig_cam2-3-camchain.yaml."""
    names = []
    for file, chain in chains.items():
        numbers = [each for run in _NUMBERS_IN_NAME.findall(file.stem) for each in run.split("-")]
        if len(numbers) != len(chain):
            return []
        names += [f"cam{number}" for number in numbers]
    return names
