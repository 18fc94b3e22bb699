"""The reports of real runs, good and failed."""

import shutil
import sys

import numpy as np
import pytest
from PIL import Image

import sfmpipe

ODD_NAMES = {  # on disk, and as shown
    "<script>alert(1)</script>.jpg": "<script>alert(1)</script>.jpg",  # a folder and a file
    "<img src=x onerror=alert(2)>.jpg": "<img src=x onerror=alert(2)>.jpg",
    '<!--"it\'s" &amp; \\1.jpg': '<!--"it\'s" &amp; \\1.jpg',
    "{{x}} {{exhibits}}.jpg": "{{x}} {{exhibits}}.jpg",
    "תמונה.jpg": "תמונה.jpg",
    "a\u202egpj.jpg": "a\ufffdgpj.jpg",
    "caf\udce9.jpg": "caf\ufffd.jpg",
}


@pytest.fixture(scope="module")
def run(town, tmp_path_factory):
    """The town, with a blank photo, a file that is none, and copies under odd names."""
    if sys.platform != "linux":
        pytest.skip("other systems refuse some of these names")
    folder = tmp_path_factory.mktemp("report")
    photos = shutil.copytree(town / "images", folder / "<i>{{run}}")
    for name in ODD_NAMES:
        (photos / name).parent.mkdir(exist_ok=True)
        shutil.copy(photos / "0000.jpg", photos / name)
    (photos / "text.jpg").write_text("hello")
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (480, 360), "white").save(photos / "portrait.jpg", exif=exif)
    return sfmpipe.reconstruct(photos, folder / "out", intrinsics=town / "K.txt")


def left_out(page):
    """Each card's reason and the size of its picture, by name."""
    script = """cards => Promise.all(cards.map(async (card) => {
      const image = card.querySelector("img");
      await image?.decode();
      const size = image && [image.naturalWidth, image.naturalHeight];
      return [card.querySelector("bdi").textContent, [card.querySelector("p").textContent, size]];
    }))"""
    return dict(page.eval_on_selector_all("#left-out .card", script))


def test_the_page_tells_what_the_summary_does(visit, run):
    page, (model,) = visit(run.folder / "report.html"), run.models
    assert page.is_visible("#scene")
    assert page.inner_text("#headline") == "The model is sound, but lacks many photos"
    assert page.inner_text("#detail").startswith("8 of 17 photos were placed, in one model.")
    assert f"{model['points']:,} points" in page.inner_text("#detail")
    assert f"{model['observations']:,} observations" in page.inner_text("#errors")
    assert page.inner_text("#pair-key li:last-child b") == str(run.stages["rotations"]["dropped_pairs"])
    assert f"{model['cameras'][0]['focal_px']:.1f} px" in page.inner_text("#calibration")
    assert page.inner_text("#certificate td") == run.stages["locations"]["certificates"][0]["status"]
    assert page.locator(".bars span:nth-child(3n + 1)").all_inner_texts() == list(run.stages)


def test_photos_left_out_have_reasons_and_upright_thumbnails_and_odd_names_stay_text(visit, run):
    page = visit(run.folder / "report.html")
    copy = ["It is a copy of 0000.jpg, which is used in its place.", [400, 300]]
    assert left_out(page) == dict.fromkeys(ODD_NAMES.values(), copy) | {
        "text.jpg": ["The file is not an image in a format that can be read.", None],
        "portrait.jpg": ["It shows no texture that could be matched.", [300, 400]],
    }
    assert page.inner_text("h1") == "<i>{{run}}"


def test_repairs_are_listed_and_no_certificate_is_green_beside_a_doubt(visit, town, tmp_path):
    (tmp_path / "K.txt").write_text("520 0 239.5\n0 520 179.5\n0 0 1\n")

    def page(**options):
        sfmpipe.reconstruct(town / "images", tmp_path / "out", intrinsics=tmp_path / "K.txt", options=options)
        opened = visit(tmp_path / "out/report.html")
        cell = opened.locator("#certificate td").first
        cell.evaluate("cell => cell.classList.add('certified')")
        return opened, cell.evaluate("cell => getComputedStyle(cell).color")

    (mended, green), (doubtful, plain) = page(), page(**{"second_pass.max_tries": 0})
    assert "contradict the calibration" in mended.inner_text("#repairs")
    assert doubtful.is_hidden("#repairs") and plain != green


def test_a_cached_run_restores_a_missing_report(visit, run, town, tmp_path):
    out = shutil.copytree(run.folder, tmp_path / "out")
    (out / "report.html").unlink()
    assert sfmpipe.reconstruct(run.input, out, intrinsics=town / "K.txt").stages["report"]["cached"]
    page = visit(out / "report.html")
    assert len(left_out(page)) == 9
    assert "from the cache" in page.inner_text("#time")


def test_a_failed_run_shows_its_cause_and_view_graph_until_the_next_success(visit, run, town, tmp_path):
    out, photos = shutil.copytree(run.folder, tmp_path / "out"), tmp_path / "photos"
    photos.mkdir()
    with Image.open(town / "images/0000.jpg") as image:
        for angle in (0, 4, 8):
            image.rotate(angle, Image.Resampling.BICUBIC).save(photos / f"{angle}.png")
    with pytest.raises(sfmpipe.ReconstructionError) as failure:
        sfmpipe.reconstruct(photos, out, intrinsics=town / "K.txt")
    assert str(out / "failed/report.html") in failure.value.__notes__[0]
    page = visit(out / "failed/report.html")
    assert "no parallax" in page.inner_text("#detail")
    assert page.is_hidden("#viewer")
    assert page.locator("#pair-key b").all_inner_texts() == ["0", "3", "0"]
    assert [size for _, size in left_out(page).values()] == [[400, 300]] * 3
    assert (out / "report.html").read_bytes() == (run.folder / "report.html").read_bytes()
    sfmpipe.reconstruct(run.input, out, intrinsics=town / "K.txt")
    assert not (out / "failed").exists()


@pytest.mark.parametrize(("count", "cause"), [(1, "only one usable photo"), (2, "No two photos overlap")])
def test_a_run_that_fails_early_still_shows_its_photos(visit, tmp_path, count, cause):
    (tmp_path / "noise").mkdir()
    for seed in range(count):
        noise = np.random.default_rng(seed).integers(0, 256, (30, 40), np.uint8)
        Image.fromarray(noise).resize((160, 120)).save(tmp_path / "noise" / f"{seed}.png")
    with pytest.raises(sfmpipe.ReconstructionError):
        sfmpipe.reconstruct(tmp_path / "noise", tmp_path / "out")
    page = visit(tmp_path / "out/failed/report.html")
    assert cause in page.inner_text("#detail")
    assert [size for _, size in left_out(page).values()] == [[160, 120]] * count
