"""What one tool made of one trial."""

import json
import shutil
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from sfmpipe.errors import ReconstructionError, SfmpipeError
from sfmpipe.io.photos.discovery import find_files, is_video
from sfmpipe.research.benchmark.cases import Case, chosen_frames
from sfmpipe.research.benchmark.robustness.grading import TOLERANCES, Errors, true_errors
from sfmpipe.research.benchmark.robustness.trials import Trial
from sfmpipe.research.benchmark.runs import run_colmap
from sfmpipe_datasets.colmap import model_poses
from sfmpipe_datasets.scenes import Scene
from sfmpipe_files.colmap import read_model

Command: TypeAlias = Callable[[list[str]], None]  # `sfmpipe run` on these words, in this process

RIGHT, FALSE_ALARM = "right", "right but flagged"
CAUGHT, SILENT = "wrong and flagged", "wrong and silent"
REFUSED, FAILED = "no model", "failed"  # the photos gave none; the run itself broke
OUTCOMES = (RIGHT, CAUGHT, SILENT, FALSE_ALARM, REFUSED, FAILED)

OURS = "sfmpipe"


@dataclass(frozen=True)
class Attempt:
    tool: str
    outcome: str  # one of OUTCOMES
    errors: Errors | None = None
    verdict: str | None = None  # COLMAP gives none
    problems: list[str] = field(default_factory=list)  # or why there is no model


def attempt_sfmpipe(trial: Trial, scene: Scene, flags: Sequence[str], out: Path, run: Command) -> Attempt:
    """Judges the largest model. What the run prints goes to a log beside `out`."""
    log = out.with_name(f"{out.name}.log").open("w", encoding="utf-8", errors="backslashreplace")
    with log, chdir(trial.folder), redirect_stdout(log), redirect_stderr(log):
        try:
            run([str(scene.photos), str(out), *flags])
        except ReconstructionError as error:
            return Attempt(OURS, REFUSED, problems=[str(error)])
        except Exception as error:  # a finding like any other, which must not cost the remaining scenes
            traceback.print_exc()
            return Attempt(OURS, FAILED, problems=[f"{type(error).__name__}: {error}"])
    model = json.loads((out / "summary.json").read_bytes())["models"][0]
    return _judged(OURS, out / model["path"], trial, scene, model.get("verdict"), model.get("problems", []))


def attempt_colmap(
    trial: Trial, scene: Scene, flags: Sequence[str], home: Path, mappers: Sequence[str]
) -> Iterator[Attempt]:
    """One for each mapper. Models in `home` are reused if they came from the same files and flags."""
    files = {name: (scene.photos / name).stat().st_size for name in find_files(scene.photos, ())}
    job = json.dumps({"photos": str(scene.photos), "files": files, "flags": list(flags)})
    stamp, out, failure = home / "finished.json", home / "out", None

    def finished(mapper: str) -> bool:
        return (out / mapper / "seconds.json").exists()

    if not (stamp.exists() and stamp.read_text() == job and all(map(finished, mappers))):
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        try:
            failure = _run_colmap(trial, scene, flags, out, mappers)
        except SfmpipeError as error:
            failure = str(error)
        stamp.write_text(job)
    for mapper in mappers:
        tool = f"COLMAP {mapper}"
        if not finished(mapper):
            yield Attempt(tool, FAILED, problems=[str(failure)])
        elif (out / mapper / "best").exists():
            yield _judged(tool, out / mapper / "best", trial, scene, None, [])
        else:
            yield Attempt(tool, REFUSED)


def _run_colmap(
    trial: Trial, scene: Scene, flags: Sequence[str], out: Path, mappers: Sequence[str]
) -> str | None:
    """Why it failed, if it did. Of the flags it is told a K.txt, and that there is one camera."""
    photos, filmed = scene.photos, any(map(is_video, find_files(scene.photos, ())))
    if filmed:
        photos = chosen_frames(photos, out.with_name("video"))
    given = dict(pairwise(flags)).get("--intrinsics", "")
    intrinsics = trial.folder / given if given.endswith("K.txt") else None
    case = Case(photos, list(find_files(photos, ())), intrinsics, scene.reference)
    single = filmed or "--single-camera" in flags
    return run_colmap(
        "COLMAP", case, out, mappers=mappers, single_camera=single, max_size=None, sequential=False
    ).failure


def _judged(
    tool: str, model: Path, trial: Trial, scene: Scene, verdict: str | None, problems: list[str]
) -> Attempt:
    errors = true_errors(model_poses(read_model(model)), scene.reference)
    if errors is None:
        return Attempt(tool, REFUSED, None, verdict, ["The model has under three photos of the reference."])
    unflagged, flagged = (
        (RIGHT, FALSE_ALARM) if TOLERANCES[trial.reference].admits(errors) else (SILENT, CAUGHT)
    )
    return Attempt(tool, flagged if verdict == "doubtful" else unflagged, errors, verdict, problems)
