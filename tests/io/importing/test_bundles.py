"""Bundler and BAL files as models and as references."""

import bz2

import numpy as np
import pytest

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe_datasets.bundles import read_bundle
from sfmpipe_datasets.scenes import open_scene
from sfmpipe_files import text
from sfmpipe_files.text import DataError

# The first photo has no pose. The second stands at z = 10 and faces the origin. It shows the point (1, 2, 0)
# at 500 (1 + 0.2 · 0.05 + 4 · 0.05²) (0.1, 0.2) = (51, 102), and measured it 3 px left and 4 px below.
BUNDLER = """# Bundle file v0.3
2 1
0 0 0\n0 0 0\n0 0 0\n0 0 0\n0 0 0
500 0.2 4\n1 0 0\n0 1 0\n0 0 1\n0 0 -10
1 2 0
255 0 0
2 0 17 9.5 9.5 1 31 48 98
"""
LIST = "./images/lost.jpg\n./images/IMG 2.jpg 0 512.5\n"
BAL = "1 1 1\n0 0 48 98\n" + "0 0 0 0 0 -10 500 0.2 4 1 2 0".replace(" ", "\n")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle/bundle.out").write_text(BUNDLER)
    (tmp_path / "list.txt").write_text(LIST)
    return tmp_path


def test_a_bundler_camera_looks_down_its_negative_z_axis(folder):
    ((name, pose),) = open_scene(folder).reference.items()
    assert name == "images/IMG 2.jpg"
    assert pose.center == pytest.approx([0, 0, 10])
    assert pose.rotation == pytest.approx(np.diag([1, -1, -1]))
    assert read_bundle(folder / "bundle/bundle.out").residuals() == pytest.approx(np.array([[3, -4]]))
    score = evaluate(folder, folder)
    assert (score.photos, score.observations, score.reprojection_px) == pytest.approx((1, 1, 5))


def test_bal_cameras_are_numbered_unless_a_list_names_them(tmp_path):
    (tmp_path / "problem-1-1-pre.txt").write_text(BAL)
    assert list(open_scene(tmp_path).reference) == ["0"]
    (tmp_path / "list.txt").write_text("a.jpg\n")
    assert list(open_scene(tmp_path).reference) == ["a.jpg"]


def test_ladybug_has_its_known_initial_cost(shared, tmp_path):
    published = shared / "data/bal/problem-49-7776-pre.txt"
    packed = tmp_path / f"{published.name}.bz2"
    packed.write_bytes(bz2.compress(published.read_bytes(), 1))
    assert (read_bundle(packed).residuals() ** 2).sum() / 2 == pytest.approx(8.5091e5, rel=1e-5)

    # BAL's own formula, in its own axes.
    words = np.array(published.read_text().split()[3:], float)
    seen, cameras, points = np.split(words, np.cumsum([4 * 31843, 9 * 49]))
    (camera, point), xy = seen.reshape(-1, 4)[:, :2].astype(int).T, seen.reshape(-1, 4)[:, 2:]
    turn, shift, focal, k1, k2 = np.split(cameras.reshape(-1, 9)[camera], [3, 6, 7, 8], axis=1)
    angle, place = np.linalg.norm(turn, axis=1, keepdims=True), points.reshape(-1, 3)[point]
    across = np.cross(turn / angle, place)
    local = place + np.sin(angle) * across + (1 - np.cos(angle)) * np.cross(turn / angle, across) + shift
    plane = -local[:, :2] / local[:, 2:]
    squared = (plane**2).sum(axis=1, keepdims=True)
    errors = np.linalg.norm(focal * (1 + k1 * squared + k2 * squared**2) * plane - xy, axis=1)
    score = evaluate(tmp_path, published)
    assert (score.accuracy.registered, score.points, score.observations) == (49, 7776, 31843)
    assert score.reprojection_px == pytest.approx((np.bincount(point, errors) / np.bincount(point)).mean())


def test_an_export_scores_like_its_model_under_the_photos_own_names(town, photos, tmp_path):
    (photos / "0003.jpg").rename(photos / "été 3.jpeg")
    sfmpipe.reconstruct(photos, tmp_path / "out", intrinsics=town / "K.txt", quality="fast")
    sfmpipe.load(tmp_path / "out").export(tmp_path / "bundler", "bundler")
    own, exported = (evaluate(tmp_path / name, town).figures() for name in ("out", "bundler"))
    assert exported == pytest.approx(own, rel=1e-3)
    for model, reference in (("out", "bundler"), ("bundler/bundle.out", "out")):
        accuracy = evaluate(tmp_path / model, tmp_path / reference).accuracy
        assert (accuracy.registered, accuracy.auc1) == (8, pytest.approx(100))


@pytest.mark.parametrize(
    ("encoding", "changes"),
    [("utf-16", {"\n": "\r\n"}), ("utf-8-sig", {" ": "\t"}), ("ascii", {"0.2": "0,2", "9.5": "9,5"})],
)
def test_a_file_may_be_saved_in_any_way(folder, encoding, changes):
    content = BUNDLER
    for old, new in changes.items():
        content = content.replace(old, new)
    (folder / "bundle/bundle.out").write_bytes(content.encode(encoding))
    assert evaluate(folder, folder).reprojection_px == pytest.approx(5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BUNDLER[:-4], "2 cameras and 1 points, but is cut short"),
        (BUNDLER + "7", "holds more numbers"),
        (BUNDLER.replace("2 1\n", "2 99999999999999\n"), "is cut short"),
        (BUNDLER.replace("v0.3", "v0.4"), "version 0.4"),
        (BUNDLER.replace("1 31 48", "2 31 48"), "observation of camera 2"),
        (BUNDLER.replace("2 0 17", "-2 0 17"), "point 0 has -2 views"),
        (BUNDLER.replace("0 1 0", "0 3 0"), "camera 1: the nine numbers"),
        (BUNDLER.replace("500", "nan"), "line 8: 'nan' is not a finite number"),
        (BUNDLER.replace("500", "0"), "no camera with a pose"),
        (BAL[:-2], "1 observations, but is cut short"),
        (BAL, r"list\.txt names 2 photos, but bundle\.out has 1 cameras"),
        ("", "no Bundler or BAL file"),
    ],
)
def test_a_damaged_file_is_refused(folder, content, message):
    (folder / "bundle/bundle.out").write_text(content)
    with pytest.raises(DataError, match=message):
        open_scene(folder)


def test_bundler_needs_a_sound_list(folder):
    (folder / "list.txt").write_text("a.jpg\na.jpg 0 500\n")
    with pytest.raises(DataError, match=r"a\.jpg is listed twice"):
        open_scene(folder)
    (folder / "list.txt").unlink()
    with pytest.raises(DataError, match=r"needs its list\.txt"):
        open_scene(folder)


def test_a_packed_file_must_be_whole_and_within_the_limit(tmp_path):
    path, packed = tmp_path / "x.bz2", bz2.compress(BAL.encode() + b" " * 2000)
    path.write_bytes(packed[:-9])
    with pytest.raises(DataError, match="unfinished bzip2"):
        read_bundle(path)
    path.write_bytes(packed)
    with pytest.raises(DataError, match="the most for such a file"):
        text.read_text(path, limit=1000)
