import json
import shutil
import subprocess
import sys
from unittest import mock

import pytest

import sfmpipe
from sfmpipe.api.evaluation import evaluate
from sfmpipe.mapping.view_graph import track_building
from sfmpipe.research.reproduce import Settings, run_experiment
from sfmpipe.research.reproduce.measured_rotations import compare_with_evm
from sfmpipe.solvers.multiway import synchronize_matches
from sfmpipe.solvers.transitive import h_matrix


def test_the_method_builds_a_model_and_puts_its_gap_in_the_summary(town, tmp_path):
    options = {"rotations.method": "transitive"}
    sfmpipe.reconstruct(town / "images", tmp_path, intrinsics=town / "K.txt", options=options)
    (bound,) = json.loads((tmp_path / "summary.json").read_bytes())["stages"]["rotations"]["gap_bounds"]
    assert bound["photos"] == 8
    assert 0 < bound["lower_bound"] < bound["cost"]
    assert bound["gap"] == pytest.approx(bound["cost"] / bound["lower_bound"] - 1)
    assert bound["gap"] < 1e-3
    assert evaluate(tmp_path, town).figures()["auc1"] > 85


def test_the_seed_of_a_run_reaches_the_solvers_of_rotations_and_tracks(town, tmp_path):
    arguments = {"intrinsics": town / "K.txt", "options": {"rotations.method": "transitive"}, "seed": 7}
    with (
        mock.patch.object(h_matrix, "lowest_eigenpairs", wraps=h_matrix.lowest_eigenpairs) as spectra,
        mock.patch.object(track_building, "synchronize_matches", wraps=synchronize_matches) as matchings,
    ):
        sfmpipe.reconstruct(town / "images", tmp_path, until="tracks", **arguments)
    assert {call.args[-1].bit_generator.seed_seq.entropy for call in spectra.call_args_list} == {7}
    assert matchings.call_args.kwargs["seed"] == 7


def test_the_stages_load_without_the_library():
    script = "import sys, sfmpipe_stages; sys.exit('sfmpipe.solvers.transitive' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_quick_experiment_agrees_with_the_paper(tmp_path, monkeypatch):
    monkeypatch.setattr("sfmpipe.research.reproduce.transitive.QUICK_TRIALS", (1, 1))
    gap, _, central, distributed, measured = run_experiment(
        "transitive", Settings(quick=True, plots=tmp_path)
    )
    assert float(gap.rows[0]["largest"]) < 1e-3
    assert all(float(row["H, refined"]) <= float(row["H"]) < float(row["Z"]) for row in central.rows)
    assert all(float(row["Z"]) < float(row["spanning tree"]) for row in central.rows)
    assert all(float(row["error"]) <= 1.05 * float(row["central error"]) for row in distributed.rows)
    assert "--data" in measured.markdown()


def test_a_scene_s_pairs_are_scored_against_its_reference(town, tmp_path):
    shutil.copytree(town, tmp_path / "temple")
    evm, transitive, _ = compare_with_evm(Settings(data=tmp_path)).rows
    assert max(float(evm["mean, °"]), float(transitive["mean, °"])) < 0.5
    assert float(transitive["gap"]) < float(evm["gap"])
