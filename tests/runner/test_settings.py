import pytest

from sfmpipe import InputError
from sfmpipe.runner.settings import resolve_settings
from sfmpipe_stages import PIPELINE

CONFIG = """# a comment
quality = "high"
[features]
count = 500\t
contrast = 0.02
[photos]
intrinsics = "K.txt"
"""


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_single_options_beat_the_file_which_beats_the_quality(tmp_path, encoding, newline):
    config = tmp_path / "run.toml"
    config.write_text(CONFIG, encoding, newline=newline)
    settings = resolve_settings(PIPELINE, config, {"features.contrast": "0.03"})
    assert dict(settings.stages["features"]) == {
        "max_size": 1600,
        "count": 500,
        "contrast": 0.03,
        "first_count": 500,
        "doubled": True,
    }
    assert settings.stages["photos"].intrinsics == tmp_path / "K.txt"


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("features.max_sise", 800, "Did you mean features.max_size"),
        ("feature.count", 800, "Did you mean features.count"),
        ("ratio", 0.8, "Did you mean matches.ratio"),
        ("matches.ratio", 1.5, "a number above 0 up to 1"),
        ("matches.ratio", "nan", "a number above 0 up to 1"),
        ("features.count", "many", "a whole number from 64"),
        ("locations.method", "best", "one of auto, low-rank"),
        ("workers", 0, "a whole number from 1"),
    ],
)
def test_a_wrong_option_is_refused_with_the_nearest_name_or_the_range(name, value, message):
    with pytest.raises(InputError, match=message):
        resolve_settings(PIPELINE, None, {name: value})


@pytest.mark.parametrize("text", ["[features]\ncuont = 500", "[features]\ncount = 1", "[features"])
def test_a_fault_in_the_file_names_the_file(tmp_path, text):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=r"run\.toml"):
        resolve_settings(PIPELINE, tmp_path / "run.toml", {})


@pytest.mark.parametrize("quality", ["fast", "high"])
def test_presets_name_only_options_that_exist(quality):
    settings = resolve_settings(PIPELINE, None, {"quality": quality})
    assert settings.stages["features"] != resolve_settings(PIPELINE, None, {}).stages["features"]


def test_decimal_commas_work_where_they_can_mean_one_thing_and_are_named_elsewhere(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("[features]\ncontrast\u00a0= 0,025  # faint\n[photos]\nmasks = 'a = 1,5'", "utf-8")
    stages = resolve_settings(PIPELINE, config, {}).stages
    assert (stages["features"].contrast, stages["photos"].masks.name) == (0.025, "a = 1,5")
    config.write_text("[features]\ncount = 4,096")
    with pytest.raises(InputError, match="count = 4,096\nWrite decimal commas as points"):
        resolve_settings(PIPELINE, config, {})
    with pytest.raises(InputError, match="decimal commas"):
        resolve_settings(PIPELINE, None, {"matches.ratio": "0,8"})


def test_choices_take_any_letter_case_and_paths_keep_theirs(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("quality = 'FAST'\n[photos]\nsingle_camera = True\nmasks = 'Fast=TRUE'")
    settings = resolve_settings(PIPELINE, config, {"locations.method": "Low-Rank"})
    assert (settings.run.quality, settings.stages["locations"].method) == ("fast", "low-rank")
    assert (settings.stages["photos"].single_camera, settings.stages["photos"].masks.name) == (
        True,
        "Fast=TRUE",
    )
