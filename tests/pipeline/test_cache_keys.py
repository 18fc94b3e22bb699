"""Whichever option changes, a run on an earlier cache gives what a fresh run gives."""

import shutil
from pathlib import Path
from typing import get_args

import pytest

import sfmpipe
from sfmpipe_datasets.rendered import orbit, write_scene
from sfmpipe_stages import PIPELINE

# With few features, each threshold bites.
BASE = {
    "features.count": 300,
    "features.max_size": 240,
    "pairs.all_up_to": 0,
    "more_features.below_matches": 0,
}
SLOW = {"cvxpy", "l-infinity", "adm"}
NEED_OTHER_PHOTOS = {"photos.rig", "learned.enabled", "learned.instead_of_sift"}


def other_value(field, value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return next(each for each in get_args(field.annotation) if each not in {value, *SLOW})
    return type(value)(0.8 * value) if value else min(40, getattr(field.metadata[-1], "le", 40))


CHANGES = {"seed": 1} | {
    name: other_value(field, BASE.get(name, field.default))
    for stage in PIPELINE
    for option, field in stage.options_type.model_fields.items()
    if Path not in get_args(field.annotation) and (name := f"{stage.name}.{option}") not in NEED_OTHER_PHOTOS
}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    write_scene(folder, orbit(4), size=(320, 240))
    run(folder, folder / "out", {})
    return folder


def run(scene, out, change):
    """What a run leaves: its model and the figures of its stages."""
    summary = sfmpipe.reconstruct(scene / "images", out, options=BASE | change, workers=1)
    figures = {name: stage | {"seconds": 0, "cached": 0} for name, stage in summary.stages.items()}
    return figures, summary.models, {path.name: path.read_bytes() for path in out.glob("sparse/0/*")}


@pytest.mark.parametrize("option", CHANGES)
def test_a_changed_option_gives_a_fresh_runs_result(scene, tmp_path, option):
    change, cached = {option: CHANGES[option]}, shutil.copytree(scene / "out", tmp_path / "cached")
    assert run(scene, cached, change) == run(scene, tmp_path / "fresh", change)
