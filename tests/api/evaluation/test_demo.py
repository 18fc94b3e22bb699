import pytest

from sfmpipe.api.evaluation import evaluate
from sfmpipe.cli import demo
from sfmpipe.errors import InputError


def test_the_demo_reconstructs_its_town_and_can_be_run_again(tmp_path, command):
    (tmp_path / "notes.txt").write_text("mine")
    assert "16 of 16 photos" in command(demo, tmp_path)
    accuracy = evaluate(tmp_path, tmp_path / "scene").accuracy
    assert accuracy.position_mean < 0.01
    assert accuracy.auc1 > 90

    (tmp_path / "scene" / "images" / "0015.jpg").unlink()
    assert "15 of 16 photos" in command(demo, tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["scene/K.txt", "sparse/0/images.bin", "points.ply"])
def test_the_demo_replaces_nothing_that_it_did_not_write(tmp_path, command, name):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="the demo did not write it"):
        command(demo, tmp_path)
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]
