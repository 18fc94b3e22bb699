import io

import numpy as np
import pytest
from PIL import Image, ImageOps
from scipy.spatial.transform import Rotation

from sfmpipe.io.photos.thumbnails import as_shown, read_thumbnail
from sfmpipe.report.headline import headline
from sfmpipe.report.histograms import histogram
from sfmpipe.report.pairs import rotation_errors
from sfmpipe.runner.summary import Summary
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph


def test_a_thousand_photos_and_half_a_million_points_take_under_15_mb(synthetic_report):
    assert 10e6 < synthetic_report((1000, 500_000), neighbours=30).stat().st_size < 15e6


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_thumbnail_is_turned_as_pillow_turns_its_photo(tmp_path, orientation):
    blocks = np.random.default_rng(0).integers(0, 256, (2, 3, 3), np.uint8)
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(blocks).resize((96, 64)).save(tmp_path / "photo.jpg", exif=exif)
    shown = Image.open(io.BytesIO(as_shown(*read_thumbnail(tmp_path / "photo.jpg"), 10**6)))
    with Image.open(tmp_path / "photo.jpg") as photo:
        assert np.abs(np.asarray(shown, float) - ImageOps.exif_transpose(photo)).mean() < 4


@pytest.mark.parametrize("scale", [0.003, 1, 700])
def test_a_histogram_counts_every_value_and_is_not_squeezed_by_its_tail(scale):
    values = scale * np.append(np.random.default_rng(0).exponential(1, 900), [1e6] * 100)
    found = histogram(np.append(values, np.nan))
    edges = np.append(found["width"] * np.arange(len(found["counts"])), np.inf)
    assert found["counts"] == np.histogram(values, edges)[0].tolist()
    assert max(found["counts"]) < 500


def test_a_pairs_rotation_error_is_the_angle_that_was_added():
    first, second = Rotation.random(2, rng=0)
    relative = Rotation.from_euler("y", 7, degrees=True) * second * first.inv()
    pair = PairGeometry(relative.as_matrix(), np.ones(3), 0.1, np.zeros((1, 2), int))
    rotations = np.array([first.as_matrix(), second.as_matrix()])
    assert rotation_errors(ViewGraph.of(np.array([0, 1]), [pair]), rotations) == pytest.approx([7])


@pytest.mark.parametrize(
    ("placed", "warnings", "problems", "grade"),
    [
        (19, [], [], "sound"),
        (12, [], [], "warned"),
        (20, ["No mask."], [], "warned"),
        (20, [], ["Bent."], "doubtful"),
    ],
)
def test_the_headline_tells_problems_from_warnings(tmp_path, placed, warnings, problems, grade):
    model, photos = (
        {"photos": placed, "points": 900, "reprojection_px": 0.3, "problems": problems},
        dict.fromkeys(range(20)),
    )
    assert headline(Summary(tmp_path, "", [model], photos, {}, warnings, {}, 1.0)).grade == grade
