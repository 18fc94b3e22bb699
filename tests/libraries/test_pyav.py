"""A frame's colours and shape follow what its video states."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from sfmpipe.io.photos.video import read_video

# By the code of the matrix in ITU-T H.273: the shares of red and blue in luma.
MATRICES = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}
LIMITED, FULL = 1, 2
UNSTATED, LOGARITHMIC, HLG = 2, 9, 18  # transfer curves
RGB = np.kron(np.random.default_rng(0).integers(0, 2, (8, 10, 1)), np.ones((16, 16, 1))) * [200, 30, 40] + 20


def write_video(path, bits=8, matrix=1, span=LIMITED, transfer=UNSTATED, aspect=1):
    """One frame of `RGB`, turned into luma and chroma here and not by FFmpeg."""
    red, blue = MATRICES[matrix]
    y = RGB @ [red, 1 - red - blue, blue]
    u, v = (RGB[..., 2] - y) / (2 - 2 * blue), (RGB[..., 0] - y) / (2 - 2 * red)
    if span == LIMITED:
        y, u, v = 16 + y * 219 / 255, u * 224 / 255, v * 224 / 255
    frame = av.VideoFrame(160, 128, "yuv420p" if bits == 8 else "yuv420p10le")
    for plane, values in zip(frame.planes, (y, u[::2, ::2] + 128, v[::2, ::2] + 128), strict=True):
        rows = np.frombuffer(plane, "u1" if bits == 8 else "<u2").reshape(plane.height, -1)
        rows[:, : plane.width] = (values * 2 ** (bits - 8)).round()
    frame.colorspace, frame.color_range = matrix, span
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 10, width=160, height=128, pix_fmt=frame.format.name)
        codec = stream.codec_context
        codec.colorspace, codec.color_range, codec.color_trc = matrix, span, transfer
        codec.sample_aspect_ratio = Fraction(aspect)
        container.mux([*stream.encode(frame), *stream.encode()])
    return path


def only_frame(path):
    jpegs = []
    assert read_video(path, lambda _, jpeg: jpegs.append(jpeg)).damage is None
    (jpeg,) = jpegs
    return np.asarray(Image.open(io.BytesIO(jpeg)))


@pytest.mark.parametrize(
    "coding",
    [
        (8, 1, LIMITED, UNSTATED),
        (8, 6, LIMITED, UNSTATED),
        (8, 1, FULL, UNSTATED),
        (10, 6, FULL, UNSTATED),
        (10, 9, LIMITED, HLG),
        (8, 1, LIMITED, LOGARITHMIC),
    ],
    ids=str,
)
def test_colours_follow_the_stated_matrix_and_range(tmp_path, coding):
    pixels = only_frame(write_video(tmp_path / "a.mp4", *coding))
    assert np.abs(pixels - RGB)[8::16, 8::16].max() < 8


def test_wide_pixels_become_square(tmp_path):
    pixels = only_frame(write_video(tmp_path / "a.mp4", aspect=1.5))
    assert pixels.shape == (128, 240, 3)
    assert np.abs(pixels[8::16, 12::24] - RGB[8::16, 8::16]).max() < 8


def test_a_codec_that_ffmpeg_lacks_is_damage_and_no_crash(tmp_path):
    path = write_video(tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes().replace(b"avc1", b"none"))
    video = read_video(path, lambda *_: None)
    assert (video.frames, video.damage) == ((), "its codec is unknown")
