"""The scenes' results, their means, and the files that hold them."""

import json
import statistics
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe.io.tables import encode_csv
from sfmpipe.research.benchmark.runs import Run

_SHARES = ("auc", "maa")  # how the names of the figures begin that a failed run scores 0 in
_FIRST_COLUMNS = b"scene,run,"


@dataclass(frozen=True)
class SceneResult:
    scene: str
    photos: int
    known_intrinsics: bool
    runs: list[Run]
    in_reference: int = 0  # poses
    notes: list[str] = field(default_factory=list)
    pairs: int = 0  # of a view graph that came without photos
    key: str = ""  # a digest of the scene, the settings and the machine


@dataclass(frozen=True)
class Mean:
    """Of one contestant. Every scene weighs the same."""

    label: str
    scenes: int
    failed: int
    figures: dict[str, float]
    counts: dict[str, int]  # the scenes that define each figure


def means(results: Sequence[SceneResult]) -> list[Mean]:
    """There are none for a single scene."""
    labels = dict.fromkeys(run.label for result in results for run in result.runs)
    names = dict.fromkeys(name for result in results for run in result.runs for name in run.figures)
    nothing = {name: 0.0 for name in names if name.startswith(_SHARES)}
    found = []
    for label in labels if len(results) > 1 else ():
        runs = [(result, run) for result in results for run in result.runs if run.label == label]
        values: dict[str, list[float]] = {}
        for result, run in runs:
            figures = nothing if run.failure and result.in_reference else run.figures
            for name, value in (_totals(result, run) | figures).items():
                values.setdefault(name, []).append(value)
        averages = {name: statistics.fmean(each) for name, each in values.items()}
        counts = {name: len(each) for name, each in values.items()}
        found.append(Mean(label, len(runs), sum(bool(run.failure) for _, run in runs), averages, counts))
    return found


@dataclass(frozen=True)
class Ledger:
    """The files that hold the results so far. Each is replaced in one step."""

    json: Path | None
    csv: Path | None
    heading: Mapping[str, object]  # the machine and the settings

    def __post_init__(self) -> None:
        with suppress(OSError):  # a dataset's labels may be a CSV file too
            if self.csv and (earlier := self.csv.read_bytes()) and not earlier.startswith(_FIRST_COLUMNS):
                raise InputError(f"--csv {self.csv} is not from an earlier benchmark. Choose another name.")

    def finished(self) -> dict[str, SceneResult]:
        """By key, the saved scenes on which no run failed."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self.json.read_bytes())["scenes"] if self.json else []
            results = [SceneResult(**each | {"runs": [Run(**run) for run in each["runs"]]}) for each in saved]
            return {each.key: each for each in results if not any(run.failure for run in each.runs)}
        return {}

    def save(self, results: Sequence[SceneResult]) -> None:
        kinds = ([each for each in results if bool(each.pairs) == is_graph] for is_graph in (False, True))
        averages = [mean for kind in kinds for mean in means(kind)]
        if self.json:
            scenes, over_all = list(map(asdict, results)), list(map(asdict, averages))
            record = {"format": 1, **self.heading, "scenes": scenes, "means": over_all}
            with publishing_file(self.json) as draft:
                draft.write_text(json.dumps(record, indent=1) + "\n")
        if self.csv:
            rows: list[Mapping[str, object]] = [
                {"scene": each.scene, "run": run.label, "failure": run.failure, "verdict": run.verdict}
                | _totals(each, run)
                | run.figures
                for each in results
                for run in each.runs
            ]
            rows += [{"scene": "(mean)", "run": mean.label, **mean.figures} for mean in averages]
            with publishing_file(self.csv) as draft:
                draft.write_bytes(encode_csv(rows))


def _totals(result: SceneResult, run: Run) -> dict[str, float]:
    share = 100 * run.figures.get("registered", 0) / (result.in_reference or result.photos)
    costs = {} if run.failure else {"seconds": run.seconds, "peak_mib": run.peak_mib}
    return {name: cost for name, cost in costs.items() if cost} | {"registered_percent": share}
