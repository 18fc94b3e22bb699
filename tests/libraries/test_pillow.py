"""EXIF blocks as Pillow hands them over."""

import subprocess
import sys

import pytest
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from sfmpipe.io.photos.header import read_header


@pytest.mark.parametrize(("reference", "height"), [(0, 12), (1, -12), (2, 12), (3, -12)])
def test_each_altitude_reference_gives_its_sign(tmp_path, reference, height):
    exif = Image.Exif()
    exif[IFD.GPSInfo] = {
        GPS.GPSLatitude: (31.0, 30.0, 0.0),
        GPS.GPSLongitude: (35.0, 30.0, 0.0),
        GPS.GPSAltitude: 12.0,
        GPS.GPSAltitudeRef: bytes([reference]),
    }
    Image.new("RGB", (60, 40)).save(tmp_path / "a.jpg", exif=exif)
    assert read_header(tmp_path / "a.jpg").exif.gps == (31.5, 35.5, height)


def test_a_block_that_is_cut_short_costs_neither_the_photo_nor_a_warning_of_pillows(tmp_path):
    exif = Image.Exif()
    exif[Base.Make] = "A maker with a long name"
    Image.new("RGB", (60, 40)).save(tmp_path / "a.jpg", exif=exif.tobytes()[:-12])
    with pytest.warns(UserWarning), Image.open(tmp_path / "a.jpg") as image:
        dict(image.getexif())  # from 13.1, Pillow reads a tag only when asked for it
    # In a process of its own, since pytest resets the filters of warnings.
    script = """
from pathlib import Path
from sfmpipe.io.photos.header import read_header
assert read_header(Path("a.jpg")).width == 60
"""
    reader = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=60)
    assert (reader.returncode, reader.stderr) == (0, b"")
