"""A plug-in that replaces a stage knows nothing of the options that other stages have come to read there."""

import inspect

import sfmpipe
from sfmpipe.mapping.verdict.problems import Problem
from sfmpipe.runner.plug_ins import extended
from sfmpipe_stages import PIPELINE


def without_options(built_in, work=None):
    """The same work, by a stage that has no options."""
    signature = inspect.signature(built_in.function)

    def function(*inputs, **extras):
        return (work or built_in.function)(*inputs, options=built_in.options_type(), **extras)

    function.__name__, function.__annotations__ = built_in.name, {"return": built_in.artifact_type}
    function.__signature__ = signature.replace(
        parameters=[each for name, each in signature.parameters.items() if name != "options"]
    )
    return sfmpipe.stage(reads=built_in.reads, caching=built_in.caching)(function)


def test_stages_without_the_options_of_their_namesakes_still_give_a_model(photos, tmp_path, monkeypatch):
    names = ("calibration", "two_view", "rotations", "structure", "bundle", "align")
    plug_ins = [without_options(each) for each in PIPELINE if each.name in names]
    monkeypatch.setattr("sfmpipe.api.pipeline.installed_pipeline", lambda: extended(PIPELINE, plug_ins))
    summary = sfmpipe.reconstruct(photos, tmp_path / "out", quality="fast")
    assert [model["photos"] for model in summary.models] == [8]


def test_a_repair_that_adds_a_rolling_shutter_solves_again_through_plug_ins(photos, tmp_path, monkeypatch):
    rolling = []
    calibration, bundle = (
        next(each for each in PIPELINE if each.name == name) for name in ("calibration", "bundle")
    )

    def adjust(*inputs, **extras):
        models = bundle.function(*inputs, **extras)
        rolling.append(bool(models[0].views.rolling.all()))
        return models

    plug_ins = without_options(calibration), without_options(bundle, adjust)
    monkeypatch.setattr("sfmpipe.api.pipeline.installed_pipeline", lambda: extended(PIPELINE, plug_ins))
    monkeypatch.setattr("sfmpipe.mapping.repair.loop.suspicions", lambda *_: [Problem.of("drift_or_shutter")])
    summary = sfmpipe.reconstruct(photos, tmp_path / "out", quality="fast")
    assert rolling == [False, True]
    assert [(each["what"], each["kept"]) for each in summary.repairs] == [("model_shutter", False)]
