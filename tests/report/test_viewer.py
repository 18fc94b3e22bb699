"""The 3D view, judged by its pixels in a real browser."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import sfmpipe

PHONE = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}
NO_WEBGL = """
const original = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  return kind === "2d" ? original.call(this, kind) : null;
};
"""


@pytest.fixture(scope="module")
def report(synthetic_report):
    return synthetic_report((5, 3000), (4, 600))


def pixels(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    return np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB")).astype(int)


def balls(page):
    """The x and y of the red, the green and the blue ball."""
    seen = pixels(page)
    masks = [np.abs(seen - colour).sum(axis=2) < 60 for colour in 255 * np.eye(3)]
    assert min(mask.sum() for mask in masks) > 100
    return np.array([np.median(np.argwhere(mask), axis=0)[::-1] for mask in masks])


def cameras(page):
    """The x and y of each orange pyramid, from left to right."""
    red, green, blue = np.moveaxis(pixels(page)[: int(page.locator("#states").bounding_box()["y"])], 2, 0)
    labels, count = ndimage.label(ndimage.binary_dilation((red > green + 20) & (green > blue + 2)))
    large = [k for k in range(1, count + 1) if (labels == k).sum() > 60]
    return sorted(np.argwhere(labels == k).mean(axis=0)[::-1].tolist() for k in large)


def width(places):
    return places[1, 0] - places[2, 0]


def drag(page, dx, dy, button="left"):
    page.mouse.move(450, 150)
    page.mouse.down(button=button)
    page.mouse.move(450 + dx, 150 + dy, steps=2)
    page.mouse.up(button=button)


def touch(page, before, after):
    session = page.context.new_cdp_session(page)
    for kind, fingers in (("touchStart", before), ("touchMove", after), ("touchEnd", [])):
        points = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(fingers)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


@pytest.mark.parametrize("script", ["", NO_WEBGL], ids=["webgl", "plain"])
def test_the_first_view_is_upright_and_unmirrored_and_ignores_far_outliers(visit, report, script):
    page = visit(report, script)
    red, green, blue = places = balls(page)
    assert blue[0] < red[0] < green[0]
    assert red[1] < min(green[1], blue[1])
    assert width(places) > 100
    assert len(cameras(page)) == 5
    assert ("without WebGL" in page.inner_text("#sample")) == bool(script)


def test_the_first_view_is_of_the_subject_though_cameras_stray(visit, synthetic_report):
    assert width(balls(visit(synthetic_report((7, 3000), strays=2)))) > 100


def test_cameras_are_coloured_by_how_well_they_are_held(visit, synthetic_report):
    page = visit(synthetic_report((5, 3000), uncertainty=[0.01, 0.5, 0.01, 0.5, 7]))
    assert len(cameras(page)) == 2
    page.mouse.click(*cameras(page)[0])
    assert "less certain" in page.inner_text("#photo-card")


def test_a_photo_that_a_problem_names_is_marked_and_shown(visit, synthetic_report):
    page = visit(synthetic_report((5, 3000), named=(1, 3)))
    assert len(cameras(page)) == 3
    assert [name[-5:] for name in page.locator("#named bdi").all_inner_texts()] == ["1.JPG", "3.JPG"]


def test_the_mouse_orbits_zooms_and_pans_and_a_button_resets(visit, report):
    page = visit(report)
    first = balls(page)
    drag(page, 60, 20, "right")
    assert balls(page) - first == pytest.approx(np.tile((60, 20), (3, 1)), abs=20)
    page.mouse.move(*first.mean(axis=0))
    page.mouse.wheel(0, -200)
    page.evaluate("new Promise(requestAnimationFrame)")
    assert width(balls(page)) > 1.15 * width(first)
    page.click("#reset")
    assert balls(page) == pytest.approx(first, abs=1)
    drag(page, 400, 0)  # about half a turn
    assert width(balls(page)) < 0


def test_the_keys_turn_the_view(visit, report):
    page = visit(report)
    for _ in range(17):
        page.press("#scene", "ArrowLeft")
    assert width(balls(page)) < 0


def test_a_click_on_a_camera_shows_its_photo(visit, report):
    page = visit(report)
    places = cameras(page)
    for photo in (3, 0):
        page.mouse.click(*places[photo])
        assert page.inner_text("#photo bdi") == f"DCIM/100CANON/IMG_{photo:05}.JPG"
    assert (
        page.eval_on_selector("#photo img", "image => image.decode().then(() => image.naturalWidth)") == 400
    )
    page.click("#next")
    assert page.inner_text("#photo bdi").endswith("1.JPG")
    page.mouse.click(20, 200)
    assert page.is_hidden("#photo")


def test_on_a_phone_fingers_tap_pinch_and_orbit_and_nothing_overflows(visit, report):
    page = visit(report, **PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert "Pinch" in page.inner_text("#hints")
    first = balls(page)
    page.touchscreen.tap(*cameras(page)[2])
    assert page.inner_text("#photo bdi").endswith("2.JPG")
    page.tap("#close")
    touch(page, [(145, 220), (245, 220)], [(120, 220), (270, 220)])
    assert width(balls(page)) == pytest.approx(1.5 * width(first), rel=0.2)
    page.tap("#reset")
    for _ in range(2):
        touch(page, [(60, 200)], [(280, 200)])
    assert width(balls(page)) < 0
    assert page.evaluate("scrollY") == 0


def test_the_menu_switches_models(visit, report):
    page = visit(report)
    page.select_option("#model", index=1)
    places = cameras(page)
    assert len(places) == 4
    page.mouse.click(*places[0])
    assert page.inner_text("#photo bdi").endswith("5.JPG")


def test_the_view_graph_shows_the_dropped_pair_and_the_rigid_components(visit, report):
    page = visit(report)
    assert page.locator("#pair-key b").all_inner_texts() == ["14", "0", "1"]
    assert page.locator("#photo-key b").all_inner_texts() == ["5", "4"]
    ring = page.locator("#ring")
    drawn = np.asarray(Image.open(io.BytesIO(ring.screenshot())).convert("RGB")).astype(int)
    y, x = np.argwhere(drawn[..., 0] > drawn[..., 2] + 60).mean(axis=0) - len(drawn) / 2
    assert np.degrees(np.arctan2(x, -y)) == pytest.approx(20, abs=3)  # between the first two of nine photos
    ring.hover(position={"x": len(drawn) - 12, "y": 0.42 * len(drawn)})
    assert page.inner_text("#ring-photo bdi").endswith("2.JPG")


def test_the_plan_has_north_up_and_leaves_out_a_photo_without_a_fix(synthetic_report, visit):
    misses = np.array([[0, 0.1, 0.02]] * 5 + [[np.nan] * 3])
    marks = visit(synthetic_report((6, 300), fix_misses=misses)).locator("#plan .mark")
    assert marks.count() == 5
    east, down = map(float, marks.first.locator("path").get_attribute("d").partition("l")[2].split())
    assert east == 0 and down < -5
    assert "0.100 m north, 0.020 m up" in marks.first.text_content()


def test_the_textured_mesh_is_shown_and_outlasts_a_run_that_changes_nothing(visit, town, tmp_path):
    sfmpipe.reconstruct(town / "images", tmp_path, dense={"max_size": 240})
    sfmpipe.reconstruct(town / "images", tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    page = visit(tmp_path / "report.html")
    page.click("#cameras")
    mesh = pixels(page)[150:450, 250:650].mean(axis=2)
    page.click("#surface")
    points = pixels(page)[150:450, 250:650].mean(axis=2)
    drawn = points > np.quantile(points, 0.25) + 20
    assert np.mean(mesh[~drawn] > points[~drawn] + 20) > 0.4  # it fills the gaps between the points
    assert np.corrcoef(mesh[drawn], points[drawn])[0, 1] > 0.4  # and has their colours

    sfmpipe.reconstruct(town / "images", tmp_path, quality="fast")
    assert visit(tmp_path / "report.html").locator("#surface").is_hidden()


def test_two_clicks_give_a_distance_and_lines_that_scale_the_next_run(visit, town, tmp_path):
    def spread(**given):
        sfmpipe.reconstruct(town / "images", tmp_path, **given)
        return np.linalg.norm(sfmpipe.load(tmp_path).centers.std(axis=0))

    before, page = spread(), visit(tmp_path / "report.html", viewport={"width": 1400, "height": 700})
    page.click("#measure")
    for x in range(600, 900, 60):
        if not page.is_visible("#true-length"):
            page.mouse.click(x, 250)
    page.fill("#true-length", "7.5")
    shown = float(page.inner_text("#length").removesuffix(" units of the model"))
    (tmp_path / "lengths.txt").write_text(page.input_value("#distance-lines"))
    assert spread(distances=tmp_path / "lengths.txt") / before == pytest.approx(7.5 / shown, rel=0.01)
    assert "7.5 m" in visit(tmp_path / "report.html").inner_text("#lengths")
