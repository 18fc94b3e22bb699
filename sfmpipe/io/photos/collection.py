"""The usable photos of a run, and which of them share a camera. Later stages know a photo by its index."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.earth import east_north_up
from sfmpipe.io.intrinsics import Calibration
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.importing import Entry, Imported
from sfmpipe.io.photos.masks import Mask
from sfmpipe.scene.camera import PANORAMA, Camera
from sfmpipe.scene.known_poses import KnownPoses
from sfmpipe.scene.rigs import Rig

_GUESSED_FOCAL = 1.2  # longer sides: a normal lens, midway between a phone's and a short telephoto


@dataclass(frozen=True)
class Collection:
    names: tuple[str, ...]
    headers: tuple[Header, ...]
    cameras: tuple[Camera, ...]
    camera_of: Ints
    faults: dict[str, str]  # the other files that were found, and why each is of no use
    frames: dict[str, str] = field(
        default_factory=dict
    )  # files outside the photo folder, from the output folder
    masks: dict[str, Mask] = field(default_factory=dict)
    database: Imported | None = None  # where the keypoints and matches come from, if not from the pixels
    known: KnownPoses | None = field(default=None, metadata={"omit_none": True})
    rig: Rig | None = field(default=None, metadata={"omit_none": True})
    per_folder: bool | None = field(default=None, metadata={"omit_none": True})  # each folder has one camera
    listed_pairs: Ints | None = field(default=None, metadata={"omit_none": True})  # (m, 2), to be matched

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def contents(self) -> list[str]:
        return [header.content for header in self.headers]

    @property
    def sizes(self) -> Floats:
        """(photos, 2): width and height in px."""
        return np.array([(header.width, header.height) for header in self.headers], float)

    @property
    def sizes_by_name(self) -> dict[str, tuple[int, int]]:
        return {name: (each.width, each.height) for name, each in zip(self.names, self.headers, strict=True)}

    def files(self, photo_folder: Path, output_folder: Path) -> list[Path]:
        return [
            output_folder / self.frames[name] if name in self.frames else photo_folder / name
            for name in self.names
        ]

    def ground_positions(self) -> Floats:
        """Each photo's GPS fix in metres east and north of the first; NaN where it has none."""
        fixes = np.array([(*(header.exif.gps or (np.nan, np.nan))[:2], 0.0) for header in self.headers])
        return east_north_up(fixes, fixes[np.isfinite(fixes[:, 0]).argmax()])[:, :2]


def collect(
    headers: Mapping[str, Header],
    calibration: Calibration | None,
    single_camera: bool,
    database: Imported | None = None,
    *,
    per_folder: bool = False,
) -> Collection:
    """Set aside unreadable photos and copies, and give the rest a camera for each size, device and zoom."""
    faults, first_named = dict[str, str](), dict[str, str]()
    for name, header in headers.items():
        if header.fault:
            faults[name] = header.fault
        elif header.content in first_named:
            faults[name] = f"it is a copy of {first_named[header.content]}, which is used in its place."
        else:
            first_named[header.content] = name
    usable = {name: headers[name] for name in first_named.values()}
    if per_folder:
        for folder in sorted({_folder(name) for name in usable}):
            own = {name: header for name, header in usable.items() if _folder(name) == folder}
            _check_one_size(own, "A folder's camera")
    elif single_camera:
        _check_one_size(usable, "--single-camera")

    entries = database.entries if database else {}
    groups: dict[tuple[int, int, Hashable, int | None], list[str]] = {}
    for name, header in usable.items():
        device = "" if single_camera or per_folder else _device(header, entries.get(name))
        device = calibration.of(name) if calibration else device
        device = PANORAMA if header.sphere else device
        device = (_folder(name), device) if per_folder else device
        groups.setdefault((header.width, header.height, device, header.turns), []).append(name)

    cameras, zooms = [], defaultdict[str, set[float | None]](set)
    for header in usable.values():
        zooms[header.exif.device].add(header.exif.digital_zoom)
    for (width, height, _, turns), group in groups.items():
        tags = [usable[name].exif for name in group]
        # Some makers count a digital zoom into the focal length. Not those who state one for two zooms.
        focals = [
            each.focal * ((each.digital_zoom or 1) if len(zooms[each.device]) > 1 else 1)
            for each in tags
            if each.focal
        ]
        priors = [prior for name in group if name in entries and (prior := entries[name].prior)]
        if usable[group[0]].sphere:
            cameras.append(Camera.panorama(width, height))
        elif calibration:
            cameras.append(calibration.of(group[0]).camera_for(group[0], width, height, turns))
        elif priors:
            cameras.append(sorted(priors, key=lambda prior: prior.focal)[len(priors) // 2])
        elif focals:
            cameras.append(Camera.centred(width, height, float(np.median(focals)), "exif"))
        else:
            cameras.append(Camera.centred(width, height, _GUESSED_FOCAL * max(width, height), "guess"))
    index_of = {name: index for index, group in enumerate(groups.values()) for name in group}
    camera_of = np.array([index_of[name] for name in usable], np.int64)
    return Collection(
        tuple(usable),
        tuple(usable.values()),
        tuple(cameras),
        camera_of,
        faults,
        database=database,
        per_folder=per_folder or None,
    )


def _folder(name: str) -> str:
    return name.rpartition("/")[0]


def _device(header: Header, entry: Entry | None) -> Hashable:
    """Equal for photos that can share a calibration.

    A database that gives an image a camera of its own says nothing by that: COLMAP does so wherever EXIF
    is lacking.
    """
    if entry and entry.shared_camera is not None:
        return entry.shared_camera
    return header.exif.device, header.exif.digital_zoom, entry.prior if entry else None


def _check_one_size(headers: Mapping[str, Header], asker: str) -> None:
    """Portrait and landscape count as one size, though a model needs a camera for each."""
    sizes = {
        frozenset((header.width, header.height)): f"{name} is {header.width}×{header.height}"
        for name, header in reversed(list(headers.items()))
    }
    if len(sizes) > 1:
        first, second, *_ = sorted(sizes.values())
        raise InputError(f"{asker} needs photos of one size, but {first} and {second}.")
