"""A stage: a function from earlier stages' artifacts and its own options to one artifact."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from typing import Any, Literal

from sfmpipe.errors import InputError
from sfmpipe.io.records import type_hints
from sfmpipe.options import Options

ENTRY_POINT_GROUP = "sfmpipe.stages"

# whole: the artifact is stored. items: it is put together again from what `Context.cached_map` stored.
# source: it reads the outside world, so it always runs, and its content is its key.
Caching = Literal["whole", "items", "source"]


@dataclass(frozen=True)
class Stage:
    function: Callable[..., Any]
    reads: tuple[str, ...]
    version: int | str
    caching: Caching
    displaced: type[Options] | None = None  # the options of the stage that it replaces, which others may read

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def options_type(self) -> type[Options]:
        return type_hints(self.function).get("options", Options)

    @property
    def artifact_type(self) -> Any:
        return type_hints(self.function)["return"]

    def takes(self, parameter: str) -> bool:
        return parameter in inspect.signature(self.function).parameters


def stage(
    *, reads: tuple[str, ...] = (), version: int | str = 1, caching: Caching = "whole"
) -> Callable[[Callable[..., Any]], Stage]:
    """Declare a stage, named after its function.

    Each of `reads` is a stage, for its artifact, `stage.option`, for that option's value, or `stage.*`, for
    all its options. The function gets them in order, then whichever of
    `options`, `context`, `seed` and `upstream` it names.
    Raise `version` whenever the same input would give another result.
    """
    return lambda function: Stage(function, reads, version, caching)


def installed_pipeline() -> tuple[Stage, ...]:
    """The built-in `PIPELINE`, with the stages that other installed packages add or replace."""
    points = sorted(
        entry_points(group=ENTRY_POINT_GROUP), key=lambda p: (p.module != "sfmpipe_stages", p.name)
    )
    if not points:
        raise InputError("No stages are installed. Install sfmpipe with pip rather than copying its folder.")
    pipeline: tuple[Stage, ...] = ()
    for point in points:
        found = point.load()
        pipeline = extended(pipeline, [found] if isinstance(found, Stage) else found)
    return pipeline


def extended(pipeline: Sequence[Stage], additions: Sequence[Stage]) -> tuple[Stage, ...]:
    """Each addition replaces its namesake, or else goes last; then what a stage reads moves before it."""
    by_name = {each.name: each for each in pipeline}
    for each in additions:
        old = by_name.get(each.name, each)
        kind = old.displaced or old.options_type
        by_name[each.name] = each if issubclass(each.options_type, kind) else replace(each, displaced=kind)
    ordered: dict[str, Stage] = {}

    def place(each: Stage, readers: tuple[str, ...]) -> None:
        for name, _, option in (read.partition(".") for read in each.reads):
            if name not in by_name or (name in readers and not option):
                fault = "depends on it in turn" if name in by_name else "is no stage"
                raise InputError(f"The stage {each.name} reads {name}, which {fault}.")
            if name not in ordered and not option:
                place(by_name[name], (*readers, name))
        ordered[each.name] = each

    for each in by_name.values():
        place(each, (each.name,))
    return tuple(ordered.values())
