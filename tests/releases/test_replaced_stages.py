"""A plug-in that replaces a stage knows nothing of the options that other stages have come to read there."""

import inspect

import sfmpipe
from sfmpipe.runner.plug_ins import extended
from sfmpipe_stages import PIPELINE


def without_options(built_in):
    """The same work, by a stage that has no options."""
    signature = inspect.signature(built_in.function)

    def function(*inputs, **extras):
        return built_in.function(*inputs, options=built_in.options_type(), **extras)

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
