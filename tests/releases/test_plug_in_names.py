"""No stage that a release adds collides with a plug-in that was written before it."""

import pytest

import sfmpipe
from sfmpipe.runner.plug_ins import extended
from sfmpipe.runner.settings import resolve_settings
from sfmpipe.scene.model import Model
from sfmpipe_stages import PIPELINE

SINCE_THE_FIRST_RELEASE = ("control", "disambiguation", "poses", "verdict", "in_between")
LATER = ("regions", "distances", "markers", "learned")


class CensusOptions(sfmpipe.Options):
    least: int = 100


def census(name, reads=("features",), returns=int):
    def function(artifact, options: CensusOptions, context):
        context.report(least=options.least)
        return 0

    function.__name__, function.__annotations__["return"] = name, returns
    return sfmpipe.stage(reads=reads)(function)


def names(pipeline):
    return [each.name for each in pipeline]


def test_plug_ins_of_the_first_release_keep_their_names_options_and_readers(photos, tmp_path, monkeypatch):
    @sfmpipe.stage(reads=("verdict", "verdict.least"))
    def reader(verdict, least, context: sfmpipe.Context) -> int:
        context.report(saw=[verdict, least])
        return 0

    pipeline = extended(PIPELINE, [*map(census, SINCE_THE_FIRST_RELEASE), reader])
    monkeypatch.setattr("sfmpipe.api.pipeline.installed_pipeline", lambda: pipeline)
    options = {"verdict.least": 7, "verdict.min_points": 10**6, "second_pass.far_off": 1e-9}
    summary = sfmpipe.reconstruct(photos, tmp_path / "out", quality="fast", options=options)

    assert "kept" in summary.stages["second_pass"]  # the stages were replayed under their new names
    assert summary.stages["verdict"]["least"] == 7
    assert summary.stages["reader"]["saw"] == [0, 7]
    assert summary.models[0]["photos"] == 8
    assert "few points" in summary.models[0]["problems"][0]


def test_a_flag_reaches_the_built_in_stage_although_a_plug_in_has_its_name_and_option(tmp_path):
    class Own(sfmpipe.Options):
        gcp: int = 1

    @sfmpipe.stage()
    def control(options: Own) -> int:
        return 0

    given = {"control.gcp": 2, "sfmpipe-control.gcp": tmp_path}
    stages = resolve_settings(extended(PIPELINE, [control]), None, given).stages
    assert (stages["control"].gcp, stages["sfmpipe-control"].gcp) == (2, tmp_path)


SECOND_RELEASE = [each for each in PIPELINE if each.name not in LATER]


@pytest.mark.parametrize("built_in", SECOND_RELEASE, ids=names(SECOND_RELEASE))
def test_a_stage_of_the_second_release_is_still_replaced_by_one_that_does_its_job(built_in):
    plug_in = census(built_in.name, built_in.reads, built_in.artifact_type)
    pipeline = extended(PIPELINE, [plug_in])
    assert names(pipeline) == names(PIPELINE)
    assert pipeline[PIPELINE.index(built_in)].function is plug_in.function


def test_a_namesake_that_reads_what_follows_runs_beside_even_with_the_same_type():
    pipeline = extended(PIPELINE, [census("poses", ("bundle",), tuple[Model, ...])])
    assert names(pipeline).index("sfmpipe-poses") < names(pipeline).index("bundle")
    assert names(pipeline)[-1] == "poses"


@pytest.mark.parametrize("name", LATER)
def test_a_stage_of_a_later_release_is_never_replaced(name):
    assert {f"sfmpipe-{name}", name} <= set(names(extended(PIPELINE, [census(name)])))
