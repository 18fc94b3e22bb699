import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.thumbnails import thumbnail
from sfmpipe.mapping.verdict.judging import Verdict
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.report.page import report_page
from sfmpipe.runner.context import Context, Notes
from sfmpipe.runner.progress import Progress
from sfmpipe.runner.summary import Summary
from sfmpipe.runner.workers import Workers
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_stages.align import Aligned
from sfmpipe_stages.outputs import outputs
from sfmpipe_stages.report import report

# Playwright itself turns off background networking, updates and the first-run page.
FLAGS = ["--disable-quic", "--enable-unsafe-swiftshader"]

# Three balls of points, as the cameras see them: red on top, green below right, blue below left.
BALLS = np.array([(0, 0, 1.0), (1, 0, 0), (-1, 0, 0)])
LOOKING_ALONG_Y = Rotation.from_euler("x", 90, degrees=True).as_matrix()


@pytest.fixture(scope="module")
def browser():
    """The Chromium on the PATH. CI must have it."""
    strict = os.environ.get("CI")
    playwright = (import_module if strict else pytest.importorskip)("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if strict else pytest.skip)("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a report, and fails the test if it logs an error, opens a dialog or asks for any other file."""
    pages, faults = [], []

    def opened(path, script="", **device):
        page = browser.new_page(**{"viewport": {"width": 900, "height": 600}, "offline": True} | device)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.add_init_script(script)
        page.goto(path.as_uri())
        pages.append(page)
        return page

    yield opened
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="session")
def synthetic_report(tmp_path_factory):
    """Writes the report of made-up models of `BALLS`, each given as its numbers of photos and points."""

    def written(*sizes, neighbours=3, uncertainty=0.5, strays=0, fix_misses=None, named=()):
        folder, rng = tmp_path_factory.mktemp("synthetic"), np.random.default_rng(0)
        ends = np.cumsum([photos for photos, _ in sizes])
        groups = np.split(np.arange(ends[-1]), ends[:-1])
        models = [
            _model(own, ends[-1], points, strays, rng) for own, (_, points) in zip(groups, sizes, strict=True)
        ]
        views, names = models[0].views, tuple(f"DCIM/100CANON/IMG_{k:05}.JPG" for k in range(ends[-1]))
        photos = Collection(names, (Header(),) * len(names), views.cameras, views.camera_of, {})
        features = Features((_features(rng),) * len(names), (), None)
        edges = [
            np.concatenate([np.column_stack([own[:-step], own[step:]]) for step in range(1, neighbours + 1)])
            for own in groups
        ]
        graph = _graph(np.concatenate(edges))
        oriented = Oriented(views, graph.select(np.arange(len(graph)) > 0))  # the first pair is dropped
        parts = tuple(LineGraph(len(names), own, None, None) for own in edges)
        aligned = tuple(Aligned(model, {"unit": "arbitrary"}, fix_misses=fix_misses) for model in models)
        verdicts = (Verdict((), np.resize(uncertainty, len(names)), named),) * len(models)
        with ThreadPoolExecutor(1) as pool:
            context = Context(folder, folder, Workers(pool, 1, None), None, Progress())
            upstream = SimpleNamespace(notes=lambda _: Notes())
            exhibits = report.function(
                photos, None, features, graph, oriented, parts, None, verdicts, aligned, context, upstream, 0
            )
            made = outputs.function(
                photos, features, SimpleNamespace(added=None), aligned, verdicts, False, context
            )
        summary = Summary(folder, "balls", made.models, made.photos, {}, [], {}, 1.0)
        (folder / "report.html").write_bytes(report_page(summary, exhibits.tobytes()))
        return folder / "report.html"

    return written


def _model(own, photos, size, strays, rng):
    centres = np.full((photos, 3), np.nan)
    centres[own] = np.linspace((-2, -3, 0), (2, -3, 0), len(own))
    centres[own[:strays]] *= 1000
    camera = Camera.centred(800, 600, 700, "exif")
    rotations = np.tile(LOOKING_ALONG_Y, (photos, 1, 1))
    views = Views((camera,), np.zeros(photos, int), np.ones(photos), rotations, centres)
    ball = np.arange(size) % 3
    points = BALLS[ball] + rng.normal(0, 0.1, (size, 3))
    points[::100] += rng.uniform(10, 3000, (len(points[::100]), 3))  # far outliers
    first = np.arange(size) % (len(own) - 1)
    photo = own[np.column_stack([first, first + 1]).ravel()]
    xy = views.project(photo, points.repeat(2, axis=0)) + rng.normal(0, 0.3, (2 * size, 2))
    return Model(views, Tracks(np.arange(0, 2 * size + 1, 2), photo, ball.repeat(2), xy), points, ball)


def _features(rng):
    """One feature for each ball, and a thumbnail as hard to compress as foliage."""
    pixels = cv2.resize(rng.integers(0, 256, (100, 133, 3), np.uint8), (400, 300))
    colours = 255 * np.eye(3, dtype=np.uint8)
    return PhotoFeatures(np.zeros((3, 2)), np.zeros((3, 0)), colours, 1.0, thumbnail=thumbnail(pixels))


def _graph(edges):
    ones, matches = np.ones(len(edges)), np.zeros((len(edges), 2), int)
    rotations, translations = ones[:, None, None] * np.eye(3), ones[:, None] * (1, 0, 0)
    return ViewGraph(edges, rotations, translations, ones, np.arange(len(edges) + 1), matches)
