"""The tables that `sfmpipe reproduce` prints, without its timings. So they need no idle machine."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.bench import Bench, Figures
from sfmpipe.research.markdown import table
from sfmpipe.research.reproduce import Settings, run_experiment
from sfmpipe.research.reproduce.multiway import PUBLISHED
from sfmpipe.runner.process import tune_process

# After it, SCS takes minutes for a table that the manual does not have.
_LAST_SHOWN = "Table 4: mean position error on Herz-Jesus-P25, in millimetres"


@dataclass(frozen=True)
class Experiment:
    name: str

    def measure(self, bench: Bench) -> Figures:
        tune_process()
        figures = {}
        for section in run_experiment(self.name, Settings(data=bench.data, plots=bench.work)):
            figures[section.title] = {
                "rows": section.rows_without_costs,
                "label_columns": section.label_columns,
            }
            if section.title == _LAST_SHOWN:
                break
        return figures

    def tables(self, figures: Figures) -> dict[str, str]:
        found = {
            title: table(section["rows"], label_columns=section["label_columns"])
            for title, section in figures.items()
        }
        if self.name == "locations":
            found["Table 4"] = table(list(_table_4(figures)), label_columns=2)
        if self.name == "multiway":
            found["F-scores"] = table([_f_scores(scene, figures[scene]["rows"]) for scene in PUBLISHED])
        return found


def _table_4(figures: Figures) -> Iterator[dict[str, str]]:
    for title, section in figures.items():
        if scene := re.match(r"Table 4: .* on (\S+),", title):
            yield from ({"scene": scene[1]} | row for row in section["rows"])


def _f_scores(scene: str, rows: list[dict[str, str]]) -> dict[str, str]:
    def cell(row: dict[str, str]) -> str:
        return f"{row['F']} ({row['published F']})" if row["published F"] else row["F"]

    return {"scene": scene} | {row["method"]: cell(row) for row in rows}
