"""Which pixels a photo's coordinates refer to, in each format."""

import subprocess
import sys

import numpy as np
import pillow_heif
import pytest
from PIL import Image
from PIL.ExifTags import Base

from sfmpipe.io.photos import decoding
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.header import read_header

RAMP = np.add.outer(np.arange(64), 2 * np.arange(96)).astype(np.uint8)  # unlike each of its turns and mirrors


def tagged(orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    return exif.tobytes()


def assert_reads_as(path, pixels, orientation):
    header = read_header(path)
    assert (header.height, header.width, header.exif.orientation) == (*pixels.shape, orientation)
    for file in (path, path.read_bytes()):
        assert np.abs(read_picture(file, 1000, colour=False).pixels - pixels.astype(float)).mean() < 2


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
def test_pixels_are_read_as_stored_whatever_the_orientation(tmp_path, suffix, orientation):
    Image.fromarray(RAMP).save(tmp_path / f"a.{suffix}", exif=tagged(orientation), quality=95)
    assert_reads_as(tmp_path / f"a.{suffix}", RAMP, orientation)


def test_heic_is_read_as_shown(tmp_path):
    pillow_heif.from_bytes("L", (96, 64), RAMP.tobytes()).save(
        tmp_path / "a.heic", exif=tagged(6), quality=90
    )
    assert_reads_as(tmp_path / "a.heic", np.rot90(RAMP, -1), 1)


def test_a_phones_heic_is_read_from_bytes_by_a_fresh_process_that_loads_no_decoder_early(shared):
    script = """
import sys, sfmpipe.api.pipeline, sfmpipe_stages
from sfmpipe.io.photos.decoding import read_picture
assert not {"av", "pillow_heif"} & set(sys.modules)
assert read_picture(sys.stdin.buffer.read(), 400, colour=True).pixels.std() > 10
"""
    path = shared / "data/heic/IMG_5195.HEIC"
    subprocess.run([sys.executable, "-c", script], input=path.read_bytes(), check=True, timeout=60)
    header = read_header(path)
    assert 0.5 < header.exif.focal / max(header.width, header.height) < 2


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "I;16", "CMYK", "LA", "LAB"])
def test_a_large_photo_reduced_in_strips_keeps_its_geometry(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(decoding, "_LARGE", 1000)
    y, x = np.mgrid[:757, :1003] + 0.5
    blob = 255 * np.exp(-((x - 800.3) ** 2 + (y - 600.6) ** 2) / (2 * 20**2))
    Image.fromarray(blob.round().astype(np.uint8)).convert(mode).save(tmp_path / "a.tif")
    picture = read_picture(tmp_path / "a.tif", 200, colour=False)
    rows, columns = np.indices(picture.pixels.shape) + 0.5
    centre = [np.average(axis, weights=picture.pixels) for axis in (columns, rows)] * picture.scale
    assert centre == pytest.approx((800.3, 600.6), abs=0.1)


def test_a_heic_that_lacks_some_tiles_is_not_taken_for_whole(shared, tmp_path):
    (tmp_path / "a.heic").write_bytes((shared / "data/heic/IMG_5195.HEIC").read_bytes()[:200_000])
    assert "cut short" in read_header(tmp_path / "a.heic").fault
