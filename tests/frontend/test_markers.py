"""Markers in pictures whose corners are known, and on the sheet as another library prints it."""

import os
from importlib import import_module

import cv2
import numpy as np
import pytest

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.frontend.markers import FAMILIES, Sighting, as_landmarks, find_markers
from sfmpipe.scene.picture import Picture

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def sides(corners):
    return np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("side", [30, 100])
def test_each_family_is_told_and_glare_does_not_shrink_a_marker(family, side):
    rng, codes = np.random.default_rng(side), cv2.aruco.getPredefinedDictionary(FAMILIES[family])
    for number in rng.integers(30, size=3).tolist():
        size = 40 * (codes.markerSize + 2)
        paper = np.pad(cv2.aruco.generateImageMarker(codes, number, size), 60, constant_values=255) / 255
        turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), 1)[:, :2]
        true = 120 + side * rng.normal(SQUARE - 0.5, 0.04) @ turn
        warp = cv2.getPerspectiveTransform(np.float32(59.5 + size * SQUARE), np.float32(4 * true - 0.5))
        light = cv2.warpPerspective(0.04 + 0.8 * paper, warp, (960, 960), borderValue=0.3)
        light = cv2.GaussianBlur(cv2.resize(light, (240, 240), interpolation=cv2.INTER_AREA), (0, 0), 0.7)
        grey = rng.normal(255 * light ** (1 / 2.2), 2).clip(0, 255).astype(np.uint8)
        (found,) = find_markers(Picture(grey, np.full(2, 2.0)))
        assert (found.family, found.number) == (family, number)
        assert np.abs(found.corners / 2 - true).max() < 0.2
        assert sides(found.corners / 2).mean() == pytest.approx(sides(true).mean(), abs=0.12)
        assert not find_markers(Picture(grey, np.ones(2), visible=np.zeros(grey.shape, bool)))


def test_copies_and_markers_of_one_photo_are_of_no_use():
    def seen(*numbers):
        return [Sighting("ArUco 4x4", number, 10.0 * SQUARE) for number in numbers]

    found = as_landmarks([seen(1, 2, 2), seen(1, 2, 3), seen(2)], 0.1)
    assert [each.name for each in found.bars] == ["ArUco 4x4 marker 1"]
    assert found.clicks.photo.tolist() == [0, 1] * 4
    assert not as_landmarks([[], []], 0.1).bars


@pytest.mark.parametrize(
    ("flags", "side", "page_mm"),
    [([], 40, (210, 297)), (["--side=0.15", "--paper=Letter"], 150, (215.9, 279.4))],
)
def test_the_sheet_prints_at_its_size(tmp_path, flags, side, page_mm):
    pdfium = (import_module if os.environ.get("CI") else pytest.importorskip)("pypdfium2")
    assert not main(["markers", str(tmp_path / "sheet.pdf"), "--pages=2", *flags])
    numbers, pages = [], pdfium.PdfDocument(tmp_path / "sheet.pdf")
    for page in pages:
        assert np.array(page.get_size()) * 25.4 / 72 == pytest.approx(page_mm, abs=0.01)
        grey = np.asarray(page.render(10 * 25.4 / 72).to_pil().convert("L"))  # 10 px a mm
        for each in find_markers(Picture(grey, np.ones(2))):
            numbers.append(each.number)
            assert sides(each.corners) / 10 == pytest.approx(side, rel=0.002)
        assert np.ptp(np.flatnonzero(grey[-250] < 128)) == pytest.approx(1500, abs=3)  # the ruler
    assert len(pages) == 2 and sorted(numbers) == list(range(2 if flags else 20))


@pytest.mark.parametrize(
    ("name", "given", "said"),
    [
        ("a.png", {}, "ends in .pdf"),
        ("a.pdf", {"side": 40}, "takes metres"),
        ("a.pdf", {"pages": 99}, "1 to 58"),
    ],
)
def test_a_sheet_that_cannot_be_is_refused(tmp_path, name, given, said):
    with pytest.raises(sfmpipe.InputError, match=said):
        sfmpipe.marker_sheet(tmp_path / name, **given)
    assert not list(tmp_path.iterdir())
