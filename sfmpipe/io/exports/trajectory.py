"""The trajectory format of the TUM RGB-D benchmark, which evo and most SLAM systems read."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePosixPath

import numpy as np
import scipy

from sfmpipe.arrays import Floats
from sfmpipe.scene.names import natural_order

_SECONDS = re.compile(r"[0-9]+\.[0-9]+")
# Since 1970, in seconds or in milli-, micro- or nanoseconds. Its seconds have ten digits from 2001 on.
_UNIX_TIME = re.compile(r"([1-9][0-9]{9})((?:[0-9]{3}){0,3})")


def timestamps(
    names: Collection[str], frame_times: Mapping[str, float], unplaced: Iterable[str] = ()
) -> dict[str, Decimal]:
    """The time of each photo, in name order, by the first rule that gives them all one.

    That is a video frame's time, a name that is a timestamp, or else the index, which counts the `unplaced`.
    """
    ordered = sorted({*names, *unplaced}, key=natural_order)
    if all(name in frame_times for name in names):
        return {name: Decimal(str(frame_times[name])) for name in ordered if name in names}
    stamps = {name: stamp for name in ordered if name in names and (stamp := _timestamp(name)) is not None}
    if len(stamps) == len(names):  # by value within a folder, since 1.25 comes before 1.5
        order = sorted(stamps, key=lambda name: (natural_order(name.rpartition("/")[0]), stamps[name]))
        return {name: stamps[name] for name in order}
    return {name: Decimal(index) for index, name in enumerate(ordered) if name in names}


def encode_tum(times: Sequence[Decimal], cam_from_world: Sequence[Floats]) -> bytes:
    """A line for each pose [R | t]: its time, its centre, and world_from_cam as the quaternion x y z w."""
    poses = np.array(cam_from_world)
    world_from_cam = poses[:, :, :3].mT
    centres = -(world_from_cam @ poses[:, :, 3:])[..., 0]
    quaternions = scipy.spatial.transform.Rotation.from_matrix(world_from_cam).as_quat(canonical=True)
    rows = zip(times, np.hstack([centres, quaternions]).tolist(), strict=True)
    return "".join(f"{time:f} {' '.join(map(repr, row))}\n" for time, row in rows).encode()


def _timestamp(name: str) -> Decimal | None:
    """As a decimal, since a float would lose the nanoseconds."""
    stem = PurePosixPath(name).stem
    if match := _UNIX_TIME.fullmatch(stem):
        return Decimal(f"{match[1]}.{match[2]}")
    return Decimal(stem) if _SECONDS.fullmatch(stem) else None
