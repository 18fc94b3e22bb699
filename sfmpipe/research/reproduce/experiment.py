"""What an experiment is given, and what it hands back."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from sfmpipe.errors import InputError
from sfmpipe.research.markdown import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    quick: bool = False  # a small version that needs no data and ends within a minute
    data: Path | None = None  # a folder for each scene, and graphs/*.mat
    plots: Path = Path("plots")

    def find(self, name: str) -> Path | None:
        """A file or folder of the data, if it is there and the run is a full one."""
        if self.quick or self.data is None or not (self.data / name).exists():
            return None
        return self.data / name

    def save(self, figure: "Figure", name: str) -> str:
        """Write a plot, and return the note that points to it."""
        path = self.plots / f"{name}.png"
        try:
            self.plots.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Choose another --plots.") from error
        return f"Plot: `{path}`"


class Cost(str):
    """A cell of time or memory. Unlike the others, it depends on the machine."""


@dataclass(frozen=True)
class Section:
    title: str
    rows: Sequence[Mapping[str, str]] = ()  # heading → cell
    notes: Sequence[str] = ()  # paragraphs of Markdown
    label_columns: int = 1  # the rest hold numbers

    @classmethod
    def skipped(cls, title: str, *needs: str) -> "Section":
        """Stands in for a section whose data `Settings.find` did not find."""
        names = ", ".join(f"`DIR/{name}`" for name in needs)
        return cls(title, notes=[f"Skipped: it needs {names}. Give `--data DIR`, without `--quick`."])

    @property
    def rows_without_costs(self) -> list[dict[str, str]]:
        costs = {heading for row in self.rows for heading, cell in row.items() if isinstance(cell, Cost)}
        return [{heading: row[heading] for heading in row if heading not in costs} for row in self.rows]

    def markdown(self) -> str:
        parts = f"### {self.title}", table(self.rows, label_columns=self.label_columns), *self.notes
        return "\n\n".join(part for part in parts if part)


def new_figure(width: float, height: float) -> "Figure":
    """A figure of so many inches, drawn by Agg, which needs no display."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(figsize=(width, height), layout="constrained")).figure


def timed(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> tuple[T, float]:
    """A call's result and its CPU seconds over all threads, which other load on the machine barely moves."""
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start
