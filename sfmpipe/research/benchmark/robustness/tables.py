"""The suite's results, as Markdown and as JSON."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe.research.benchmark.ledger import read_record
from sfmpipe.research.benchmark.robustness.attempts import FAILED, OUTCOMES, Attempt
from sfmpipe.research.benchmark.robustness.suite import Result, Settings
from sfmpipe.research.benchmark.robustness.trials import Trial
from sfmpipe.research.benchmark.suite import describe_machine
from sfmpipe.research.markdown import table


def outcome_table(results: Sequence[Result]) -> str:
    return count_table((each.trial.group, a.tool, a.outcome) for each in results for a in each.attempts)


def count_table(attempts: Iterable[tuple[str, str, str]]) -> str:
    """A row for each group of scenes and each tool, from each attempt's group, tool and outcome."""
    counts: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for group, tool, outcome in attempts:
        counts[group, tool][outcome] += 1
    shown = [name for name in OUTCOMES if name != FAILED or any(count[name] for count in counts.values())]
    rows = [
        {"scenes": group, "tool": tool, "all": str(count.total())}
        | {name: str(count[name]) for name in shown}
        for (group, tool), count in counts.items()
    ]
    return table(rows, label_columns=2)


def scene_table(results: Sequence[Result]) -> str:
    return table([_row(result, each) for result in results for each in result.attempts], label_columns=4)


def progress_line(result: Result, attempt: Attempt) -> str:
    row = _row(result, attempt)
    scene, tool, faults, outcome = (row.pop(name) for name in ("scene", "tool", "faults", "outcome"))
    figures = "".join(f"; {name} {value}" for name, value in row.items())
    title = f"{scene} ({faults})" if faults else scene
    return "\n    ".join([f"{title}, {tool}: {outcome}{figures}", *attempt.problems])


def holds_other_results(record: Path, settings: Settings, trials: Sequence[Trial]) -> bool:
    """Whether the file has results that a run of these trials would not replace."""
    saved, names = read_record(record), {trial.name for trial in trials}
    same = {"assignments": list(settings.assignments), "mappers": list(settings.mappers)}
    return any(
        "attempts" not in scene or scene["name"] not in names or not same.items() <= saved["settings"].items()
        for scene in saved.get("scenes", ())
    )


def save_results(work: Path, record: Path, settings: Settings, results: Sequence[Result]) -> None:
    """Write the JSON to `record`, and both tables to results.md, replacing each file in one step."""
    scenes = [
        asdict(result.trial) | {"photos": result.photos, "attempts": list(map(asdict, result.attempts))}
        for result in results
    ]
    whole = {"format": 1, "machine": describe_machine(), "settings": asdict(settings), "scenes": scenes}
    for path, text in (
        (record, json.dumps(whole, indent=1, default=str)),
        (work / "results.md", f"{outcome_table(results)}\n\n{scene_table(results)}"),
    ):
        with publishing_file(path) as draft:
            draft.write_text(text + "\n", "utf-8", "backslashreplace")


def _row(result: Result, attempt: Attempt) -> dict[str, str]:
    faults = ", ".join(f"{name} {strength}" for name, strength in result.trial.faults.items())
    row = {"scene": result.trial.name, "tool": attempt.tool, "faults": faults, "outcome": attempt.outcome}
    if errors := attempt.errors:
        row["registered"] = f"{errors.registered}/{result.photos}"
        row["NRMSE"] = f"{errors.nrmse:.4f}"
        row["rotation"] = f"{errors.rotation_deg:.2f}°"
        row["strays"] = str(errors.strays)
    return row
