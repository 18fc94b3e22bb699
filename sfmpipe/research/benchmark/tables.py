"""Benchmark results as Markdown."""

from collections.abc import Sequence

from sfmpipe.research.benchmark.runs import Run
from sfmpipe.research.benchmark.suite import SceneResult
from sfmpipe.research.markdown import escape, table

_ACCURACY_COLUMNS = {
    "position error, mean": ("position_mean", ".4g"),
    "median": ("position_median", ".4g"),
    "rotation error, °": ("rotation_mean_deg", ".3g"),
    "AUC@1°": ("auc1", ".1f"),
    "AUC@5°": ("auc5", ".1f"),
    "points": ("points", ","),
    "observations": ("observations", ","),
    "reprojection, px": ("reprojection_px", ".3f"),
    "focal, px": ("focal_px", ".1f"),
}
_LABEL_COLUMNS = 2  # scene and run; the rest hold numbers


def format_results(results: Sequence[SceneResult]) -> str:
    sections = {
        "Time and memory": _speed(results),
        "Accuracy (positions in the reference's units)": _accuracy(results),
        "Failures": _failures(results),
    }
    return "\n\n".join(f"### {title}\n\n{body}" for title, body in sections.items() if body)


def _speed(results: Sequence[SceneResult]) -> str:
    rows = []
    for result in results:
        for run in result.runs:
            row = _labels(result, run) | {"photos": str(result.photos)}
            row["seconds"] = "failed" if run.failure else f"{run.seconds:.1f}"
            row["peak MiB"] = f"{run.peak_mib:,.0f}"
            for other in result.runs:
                if other.is_peer and not (run.is_peer or run.failure or other.failure):
                    row[f"speed against {other.label}"] = f"{other.seconds / run.seconds:.1f}×"
            rows.append(row)
    return table(rows, label_columns=_LABEL_COLUMNS)


def _accuracy(results: Sequence[SceneResult]) -> str:
    rows = []
    for result in results:
        for run in result.runs:
            figures, row = run.figures, _labels(result, run)
            row["run"] += f" ({run.mapper})" if run.mapper else ""
            row["registered"] = f"{figures.get('registered', 0)}/{figures.get('of', result.photos)}"
            row["verdict"] = run.verdict or ""
            for heading, (name, form) in _ACCURACY_COLUMNS.items():
                row[heading] = format(figures[name], form) if name in figures else ""
            rows.append(row)
    return table(rows, label_columns=_LABEL_COLUMNS)


def _failures(results: Sequence[SceneResult]) -> str:
    return "\n".join(
        "- " + escape(f"{result.scene}, {run.label}: {run.failure}")
        for result in results
        for run in result.runs
        if run.failure
    )


def _labels(result: SceneResult, run: Run) -> dict[str, str]:
    return {"scene": result.scene, "run": run.label}
