"""Every trial in turn, in one process. Nothing is remembered of our runs but their own caches."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.research.benchmark.robustness.attempts import (
    OURS,
    Attempt,
    Command,
    attempt_colmap,
    attempt_sfmpipe,
)
from sfmpipe.research.benchmark.robustness.trials import Trial
from sfmpipe.runner.output_folder import OutputFolder
from sfmpipe.runner.plug_ins import installed_pipeline
from sfmpipe.runner.settings import resolve_settings, suggestion


@dataclass(frozen=True)
class Settings:
    assignments: tuple[str, ...] = ()  # STAGE.OPTION=VALUE
    again: str | None = None  # the first stage whose cached results are dropped
    mappers: tuple[str, ...] = ()  # COLMAP's, for the scenes that are not rendered


@dataclass(frozen=True)
class Result:
    trial: Trial
    photos: int  # in the reference
    attempts: list[Attempt]  # ours first


def run_trials(trials: Sequence[Trial], settings: Settings, work: Path, run: Command) -> Iterator[Result]:
    stale = _stale_stages(settings)
    (work / OURS).mkdir(exist_ok=True)
    for trial in trials:
        scene, out = trial.open(), work / OURS / trial.name
        flags = trial.flags(scene, work / "calibrations")
        for stage in stale:
            shutil.rmtree(OutputFolder(out).cache / stage, ignore_errors=True)
        ours = [*flags, *(f"--set={assignment}" for assignment in settings.assignments)]
        attempts = [attempt_sfmpipe(trial, scene, ours, out, run)]
        if settings.mappers and trial.seed is None:
            attempts += attempt_colmap(trial, scene, flags, work / "colmap" / trial.name, settings.mappers)
        yield Result(trial, len(scene.reference), attempts)


def _stale_stages(settings: Settings) -> list[str]:
    """Also refuses a wrong option now, which would otherwise fail on every scene."""
    pipeline = installed_pipeline()
    options = (assignment.partition("=") for assignment in settings.assignments)
    resolve_settings(pipeline, None, {name.strip(): value.strip() for name, _, value in options})
    names = [stage.name for stage in pipeline]
    if settings.again is None:
        return []
    if settings.again not in names:
        raise InputError(f"There is no stage {settings.again}. {suggestion(settings.again, names)}")
    return names[names.index(settings.again) :]
