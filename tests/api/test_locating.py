"""New photos in a finished model: found without changing it, or added to a copy of it."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import sfmpipe
from sfmpipe.cli import main
from sfmpipe.geometry.similarity import Similarity
from sfmpipe_datasets.rendered import orbit, write_scene
from sfmpipe_datasets.scenes import open_scene


@pytest.fixture(scope="module")
def rest(town, tmp_path_factory):
    """The town's model without its fourth photo."""
    folder, true = tmp_path_factory.mktemp("rest"), open_scene(town).reference
    shutil.copytree(town / "images", folder / "images", ignore=shutil.ignore_patterns("0003.jpg"))
    sfmpipe.reconstruct(folder / "images", folder / "out")
    model = sfmpipe.load(folder / "out")
    fit = Similarity.fitted(model.centers, np.array([true[name].center for name in model.names]))
    return SimpleNamespace(
        folder=folder,
        model=model,
        miss=lambda centre: np.linalg.norm(fit(np.array(centre)) - true["0003.jpg"].center),
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_photo_is_found_and_one_of_another_town_is_not(rest, town, tmp_path, capsys):
    other = write_scene(tmp_path, orbit(8)[3:4], size=(480, 360), seed=1).photos / "0000.jpg"
    Image.new("RGB", (480, 360)).save(tmp_path / "blank.png")
    before, new = contents(rest.folder), [town / "images/0003.jpg", other, tmp_path / "blank.png"]
    assert not main(["locate", str(rest.folder / "out"), *map(str, new), "--json"])
    found, *lost = json.loads(capsys.readouterr().out)
    assert rest.miss(found["center"]) < 0.02 and found["inliers"] > 100
    assert np.array(found["cam_from_world"]) @ [*found["center"], 1] == pytest.approx([0, 0, 0], abs=1e-9)
    assert [(each["cam_from_world"], each["center"], each["inliers"]) for each in lost] == [
        (None, None, 0)
    ] * 2
    assert contents(rest.folder) == before


@pytest.mark.parametrize(("size", "focal"), [((480, 360), 480), ((480, 360), 700), ((500, 700), 520)])
def test_another_lens_is_estimated_in_another_tools_model(rest, tmp_path, size, focal):
    shutil.copytree(rest.folder / "out/sparse", tmp_path / "sparse")
    new = write_scene(tmp_path / "new", orbit(8)[3:4], size=size, focal=focal, k1=-0.05).photos
    (found,) = sfmpipe.load(tmp_path).locate(new, photos=rest.folder / "images")
    assert rest.miss(found.center) < 0.15 and found.focal_px == pytest.approx(focal, rel=0.01)


def test_a_file_that_is_no_photo_is_named(rest, tmp_path):
    (tmp_path / "notes.jpg").write_text("no picture")
    for name, said in ("notes.jpg", "cannot be used"), ("gone.jpg", "does not exist"):
        with pytest.raises(sfmpipe.InputError, match=f"{name} {said}"):
            rest.model.locate([tmp_path / name])


def test_a_single_photo_is_added_with_the_earlier_runs_features(rest, town, tmp_path, monkeypatch):
    from sfmpipe_stages.steps import extraction

    searched, detect = [], extraction.detect_features
    monkeypatch.setattr(extraction, "detect_features", lambda *given: searched.append(1) or detect(*given))
    (tmp_path / "new").mkdir()
    shutil.copy(town / "images/0003.jpg", tmp_path / "new")
    before = contents(rest.folder)
    sfmpipe.reconstruct(tmp_path / "new", tmp_path / "more", poses=rest.folder / "out/sparse/0")
    model = sfmpipe.load(tmp_path / "more")
    assert len(searched) == 1 and contents(rest.folder) == before
    assert (
        np.delete(model.centers, 3, axis=0) == pytest.approx(rest.model.centers)
        and rest.miss(model.centers[3]) < 0.02
    )
    assert len(model.export(tmp_path / "splats", "splatting")) == 8
