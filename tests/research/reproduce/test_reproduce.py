import numpy as np
import pytest
from PIL import Image

from sfmpipe.cli import main
from sfmpipe.research.reproduce import EXPERIMENTS, Section, Settings, locations, run_experiment
from sfmpipe.research.reproduce.experiment import Cost


def test_alone_it_lists_the_experiments(capsys):
    assert main(["reproduce"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(EXPERIMENTS)


def test_wrong_calls_name_their_fault(tmp_path, capsys):
    (tmp_path / "graphs").mkdir()
    (broken := tmp_path / "graphs" / "Piccadilly.mat").write_text("no matrix")
    for arguments, fault in [
        (["everything"], "choose from locations"),
        (["rigidity", "--data", tmp_path / "absent"], "does not exist"),
        (["rigidity", "--plots", broken], "cannot write"),
        (["rigidity", "--data", tmp_path, "--plots", tmp_path], "Piccadilly.mat is not a MATLAB file"),
    ]:
        assert main(["reproduce", *map(str, arguments)]) == 2
        assert fault in capsys.readouterr().err


def test_a_section_is_a_heading_a_table_and_notes():
    section = Section("Title", [{"name": "a|b", "error": "0.5"}], ["A note."])
    expected = "### Title\n\n| name | error |\n| ---- | ----: |\n| a\\|b |   0.5 |\n\nA note."
    assert section.markdown() == expected


def test_a_column_of_costs_can_be_left_out():
    section = Section("Title", [{"name": "a", "time": "fails"}, {"name": "b", "time": Cost("0.5")}])
    assert section.rows_without_costs == [{"name": "a"}, {"name": "b"}]


def test_figure_4_has_the_published_verdicts_and_missing_data_is_named(tmp_path):
    figure, graphs = run_experiment("rigidity", Settings(plots=tmp_path))
    verdicts = {row[dim] for row in figure.rows for dim in ("2D", "3D")}
    assert verdicts == {"rigid (rigid)", "flexible (flexible)"}
    assert np.asarray(Image.open(tmp_path / "rigidity-figure-4.png")).std() > 0
    assert not graphs.rows
    assert "--data" in graphs.markdown()


def test_robust_lines_and_rotations_beat_their_rivals_on_ellis_island(shared, tmp_path):
    outliers, lines, ellis = run_experiment("rotations", Settings(data=shared / "data", plots=tmp_path))
    single, pruned, reweighted = (float(row["mean"]) for row in outliers.rows if row["outliers"] == "20%")
    assert max(pruned, reweighted) < single / 5
    evm, _, colmap = ellis.rows
    for (ours, theirs), column in [
        (lines.rows, "median error, °"),
        ((evm, colmap), "median, °"),
        ((evm, colmap), "mean, °"),
    ]:
        assert float(ours[column]) < float(theirs[column])


@pytest.mark.parametrize(("cell", "published"), [((100, 0.05, 0.0), 0.0752), ((100, 0.0, 0.05), 0.2458)])
def test_refinement_beats_the_published_cells_of_table_2(monkeypatch, cell, published):
    monkeypatch.setattr(locations, "PUBLISHED_TABLE_2", {cell: locations.PUBLISHED_TABLE_2[cell]})
    (row,) = next(run_experiment("locations", Settings(quick=True))).rows
    assert row["SDR"].endswith(f"({published})")
    assert float(row["refined"]) < published
