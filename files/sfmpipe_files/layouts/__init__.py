"""Poses and calibrations as benchmarks, phones and other tools lay them out. Every command reads them here.

A reader is given a file or a folder, and returns None if that is not of its kind.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

from sfmpipe_files.layouts.bundler import bundler, read_bundle
from sfmpipe_files.layouts.challenge import challenge_table, phototourism
from sfmpipe_files.layouts.colmap import colmap, eth3d
from sfmpipe_files.layouts.dtu import dtu
from sfmpipe_files.layouts.frame_files import mvsnet, pose_folder, seven_scenes, strecha
from sfmpipe_files.layouts.kitti import kitti, read_kitti_poses
from sfmpipe_files.layouts.layout import Layout
from sfmpipe_files.layouts.phones import polycam, record3d
from sfmpipe_files.layouts.radiance_fields import idr, llff, read_transforms, transforms
from sfmpipe_files.layouts.tables import middlebury, read_reference, reference_txt
from sfmpipe_files.layouts.tanks_and_temples import tanks_and_temples
from sfmpipe_files.layouts.trajectories import euroc, read_tum, tum
from sfmpipe_files.text import DataError, read_text, rows_of

# Where a folder has several, the first counts. So a benchmark's own truth goes before a model of its photos.
READERS: dict[str, tuple[Callable[[Path], Layout | None], ...]] = {
    "reference.txt": (reference_txt,),
    "Strecha": (strecha,),
    "Middlebury": (middlebury,),
    "KITTI": (kitti,),
    "Tanks and Temples": (tanks_and_temples,),
    "ETH3D": (eth3d,),
    "Phototourism": (phototourism, challenge_table),
    "EuRoC": (euroc,),
    "TUM RGB-D": (tum,),
    "7-Scenes": (seven_scenes,),
    "ScanNet": (pose_folder,),
    "DTU": (dtu, idr),
    "Polycam": (polycam,),
    "Record3D": (record3d,),
    "a COLMAP model": (colmap,),
    "MVSNet": (mvsnet,),
    "transforms.json": (transforms,),
    "LLFF": (llff,),
    "Bundler": (bundler,),
}
KNOWN_LAYOUTS = f"{', '.join(READERS)}, or another of those in docs/datasets.md"


def find_layout(place: Path) -> Layout | None:
    """Of a folder, or of a file that has its usual name."""
    return next(filter(None, _attempts(place)), None)


def read_layout(place: Path) -> Layout | None:
    """Likewise, and of a file of any name by its first row. None only for a folder without poses."""
    if not (place.exists() or (place.parent.suffix == ".csv" and place.parent.is_file())):
        raise DataError(f"{place} does not exist.")
    if (layout := find_layout(place)) or place.is_dir():
        return layout
    text = read_text(place)
    fields = next((row.fields for row in rows_of(text)), ())
    if text.lstrip().startswith("{"):
        return read_transforms([place])
    if len(fields) in (2, 3) or place.suffix.lower() in (".out", ".bal", ".bz2"):
        return Layout(read_bundle(place).poses)
    if len(fields) == 8:
        return read_tum(place)
    if len(fields) == 12 and not any(map(str.isalpha, fields[0].lower().replace("e", ""))):
        return read_kitti_poses(place)
    if len(fields) >= 12:
        return read_reference(place)
    raise DataError(f"{place} is no file of poses. Give a scene's folder or file: {KNOWN_LAYOUTS}.")


def _attempts(place: Path) -> Iterator[Layout | None]:
    return (reader(place) for readers in READERS.values() for reader in readers)
