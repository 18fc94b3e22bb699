import pytest

from sfmpipe import InputError, stage
from sfmpipe.runner.plug_ins import extended, installed_pipeline
from sfmpipe_stages import PIPELINE


def named(name, *reads):
    def function() -> int:
        return 0

    function.__name__ = name
    return stage(reads=reads)(function)


def test_the_entry_point_gives_the_built_in_stages_in_their_order():
    assert installed_pipeline() == PIPELINE


def test_a_stage_replaces_its_namesake_and_brings_what_it_reads_before_it():
    base = [named("a"), named("b", "a"), named("c", "b")]
    replacement = named("b", "a", "weights")
    pipeline = extended(base, [named("last", "a"), replacement, named("weights")])
    assert [each.name for each in pipeline] == ["a", "weights", "b", "c", "last"]
    assert pipeline[2] is replacement


@pytest.mark.parametrize(("reads", "message"), [("b", "depends on it"), ("z", "is no stage")])
def test_a_cycle_or_an_unknown_input_is_refused(reads, message):
    with pytest.raises(InputError, match=message):
        extended([named("a"), named("b", "a")], [named("a", reads)])
