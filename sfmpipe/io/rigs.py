"""A rig from the photos' names and its calibration: each photo's sensor and instant, and the extrinsics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePosixPath

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.extrinsics import extrinsics_from, read_extrinsics
from sfmpipe.io.calibrations.reading import find_rig_config
from sfmpipe.io.calibrations.rig_config import RigConfig
from sfmpipe.io.rig_instants import Instants, instants_of
from sfmpipe.scene.rigs import Extrinsics, Rig

_LAYOUT = "--rig needs a subfolder for each camera, in which equal file names are one instant"


@dataclass(frozen=True)
class _Layout:
    rule: str  # for messages
    sensors: tuple[str, ...]
    sensor_of: Ints
    stems: list[str]  # by photo, the part of its name that tells the instant


def rig_of(
    names: Sequence[str],
    calibration: Path | None,
    photo_folder: Path | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Rig:
    """A file's extension does not count."""
    config = find_rig_config(calibration) if calibration else None
    layout = _by_prefix(names, config, photo_folder) if config else _by_folder(names)
    extrinsics = _configured(config, layout.sensors, warn) if config else None
    if calibration and not extrinsics and not (config and config.path == calibration):
        extrinsics = read_extrinsics(calibration, layout.sensors, warn)
    instants = instants_of(layout.stems, layout.sensor_of)
    rig = Rig(layout.sensors, layout.sensor_of, instants.frame_of, extrinsics)
    _check_instants(rig, names, layout.rule)
    if instants.gaps.any():
        warn(_widest_gap(instants, names))
    return rig


def _by_folder(names: Sequence[str]) -> _Layout:
    """The sensors are the first folders in which the names differ."""
    paths = [PurePosixPath(name).with_suffix("").parts for name in names]
    levels = zip(*(path[:-1] for path in paths), strict=False)
    depth = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    if outside := [name for name, path in zip(names, paths, strict=True) if len(path) < depth + 2]:
        fault = "all photos are in one folder" if len(outside) == len(names) else f"{outside[0]} is in none"
        raise InputError(f"{_LAYOUT}, but {fault}.")
    sensors, sensor_of = np.unique([path[depth] for path in paths], return_inverse=True)
    return _Layout(_LAYOUT, tuple(sensors.tolist()), sensor_of, ["/".join(p[depth + 1 :]) for p in paths])


def _by_prefix(names: Sequence[str], config: RigConfig, photo_folder: Path | None) -> _Layout:
    """The sensors are in the file's order, taken as a ring that starts at the reference."""
    cameras, rests = zip(*(config.camera_of(name, photo_folder) for name in names), strict=True)
    if other := next((k for k, each in enumerate(cameras) if each.rig != cameras[0].rig), None):
        raise InputError(
            f"{config.path} puts {names[0]} and {names[other]} on different rigs, and a run takes one. "
            "Give the folder of one rig's photos."
        )
    seen = {each.name for each in cameras}
    used = [each for each in config.cameras if each.name in seen]
    if len(used) < 2:
        raise InputError(f"--rig needs two cameras, but {config.path} gives all photos to {used[0].prefix}.")
    first = next((k for k, each in enumerate(used) if each.is_reference), 0)
    sensors = tuple(each.name for each in used[first:] + used[:first])
    stems = [
        rest.removesuffix(PurePosixPath(name).suffix).lstrip("/")
        for name, rest in zip(names, rests, strict=True)
    ]
    rule = f"With {config.path}, names that are equal after their image_prefix are one instant"
    return _Layout(rule, sensors, np.array([sensors.index(each.name) for each in cameras]), stems)


def _configured(config: RigConfig, sensors: Sequence[str], warn: Callable[[str], None]) -> Extrinsics | None:
    poses = {each.name: each.cam_from_rig for each in config.cameras if each.cam_from_rig is not None}
    if not (lacking := [each for each in sensors if each not in poses]):
        return extrinsics_from([poses[each] for each in sensors])
    if any(each.name in sensors and each.name in poses and not each.is_reference for each in config.cameras):
        warn(f"{config.path} has no pose for {lacking[0]}, so the extrinsics of all cameras are estimated.")
    return None


def _check_instants(rig: Rig, names: Sequence[str], rule: str) -> None:
    for photo, other in enumerate(rig.photos[rig.frame_of, rig.sensor_of].tolist()):
        if other != photo:
            raise InputError(f"{rule}, but {names[photo]} and {names[other]} are of one camera and instant.")
    shared = np.bincount(rig.frame_of)[rig.frame_of] > 1
    if len(alone := np.flatnonzero(~np.isin(rig.sensor_of, rig.sensor_of[shared]))):
        raise InputError(
            f"{rule}, but no file beside {names[alone[0]]} has a namesake in another, "
            "or a timestamp within a quarter of the time between two photos."
        )


def _widest_gap(instants: Instants, names: Sequence[str]) -> str:
    photo = int(instants.gaps.argmax())
    other = np.flatnonzero((instants.frame_of == instants.frame_of[photo]) & (instants.gaps == 0))[0]
    gap = f"{1000 * instants.gaps[photo]:.4g} ms" if instants.in_seconds else f"{instants.gaps[photo]:.0f}"
    return (
        f"Photos whose timestamps differ by up to {gap}, as {names[other]} and {names[photo]} do, "
        "are taken as one instant. The rig's motion in that time is ignored."
    )
