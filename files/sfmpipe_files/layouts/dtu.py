"""A scan of DTU's multi-view stereo data, as it is downloaded."""

import re
from pathlib import Path

from sfmpipe_files.layouts.layout import Layout, Lens, first_folder, photos_in
from sfmpipe_files.poses import decomposed
from sfmpipe_files.text import read_numbers

_PHOTO = re.compile(r"(?:rect|clean)_(\d{3})_.*")  # the robot's position, and then the lighting
_CALIBRATIONS = ("Calibration/cal18", "MVS Data/Calibration/cal18", "SampleSet/MVS Data/Calibration/cal18")


def dtu(place: Path) -> Layout | None:
    """Rectified/scanN has the photos. All scans share pos_N.txt, the projection matrix of each position."""
    folder = first_folder(place.resolve().parent.parent, *_CALIBRATIONS) if place.is_dir() else None
    if not folder:
        return None
    named = ((photo.name, _PHOTO.fullmatch(photo.name)) for photo in photos_in(place))
    files = {name: folder / f"pos_{match[1]}.txt" for name, match in named if match}
    parts = {file: decomposed(read_numbers(file, 12), str(file)) for file in files.values()}
    poses = {name: parts[file][1] for name, file in files.items()}
    lenses = {name: Lens.of(parts[file][0], str(file)) for name, file in files.items()}
    return Layout(poses, lenses) if files else None
