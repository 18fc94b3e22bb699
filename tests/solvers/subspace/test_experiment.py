import numpy as np

from sfmpipe.research.reproduce import Settings, subspace
from sfmpipe.research.reproduce.line_errors import compare_line_estimators, line_errors


def test_the_lines_stage_finds_the_rendered_lines_with_each_method(town):
    errors = line_errors(town)
    assert all(len(each) >= 7 and np.median(each) < 0.5 for each in errors.values())
    np.testing.assert_array_equal(errors["gms"], errors["reaper"])
    assert not np.allclose(errors["fms"], errors["reaper"])


def test_without_data_the_scenes_are_named():
    assert "`DIR/kitti-1`" in compare_line_estimators(Settings()).markdown()


def test_the_recovery_sweep_shows_gms_exact_at_the_published_55_percent(tmp_path):
    section = subspace._recovery(subspace.Scale(50, 4, 1), Settings(quick=True, plots=tmp_path))
    (row,) = (row for row in section.rows if row["panel"] == "e" and row["value"] == "55")
    assert float(row["gms"]) < 1e-4 < 0.01 < float(row["pca"])
    assert (tmp_path / "subspace-figure-2.2def.png").stat().st_size
