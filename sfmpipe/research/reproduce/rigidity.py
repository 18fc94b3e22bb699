"""Parallel rigidity: which graphs let their lines fix the positions, up to translation and scale."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, new_figure, timed
from sfmpipe.solvers.rigidity import is_parallel_rigid, rigid_components
from sfmpipe_datasets.matlab import read_view_graph

BOW_TIE = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4)]
BOW_TIE_LAYOUT = np.array([(-1, 0.6), (-1, -0.6), (0, 0), (1, 0.6), (1, -0.6)])
SQUARE_LAYOUT = np.array([(-0.6, -0.6), (0.6, -0.6), (0.6, 0.6), (-0.6, 0.6)])
# Özyeşil, Singer and Basri. name → edges, where to draw the nodes, and the dimensions published as rigid
FIGURE_4 = {
    "(a) bow tie": (BOW_TIE, BOW_TIE_LAYOUT, ()),
    "(b) one of its triangles": (BOW_TIE[:3], BOW_TIE_LAYOUT[:3], (2, 3)),
    "(c) bow tie and edge (1, 4)": ([*BOW_TIE, (0, 3)], BOW_TIE_LAYOUT, (2, 3)),
    "(d) cycle of four": ([(0, 1), (1, 2), (2, 3), (0, 3)], SQUARE_LAYOUT, (3,)),
}
PUBLISHED_LARGEST = {"Notre_Dame": "", "Piccadilly": "2,446", "Trafalgar": "5,084"}  # by Arrigoni et al.


def run(settings: Settings) -> Iterator[Section]:
    yield _figure_4(settings)
    title, files = "Largest rigid components", [f"graphs/{name}.mat" for name in PUBLISHED_LARGEST]
    if rows := [_largest_component(path) for file in files if (path := settings.find(file))]:
        yield Section(title, rows, ["In three dimensions. The published sizes are those of Arrigoni et al."])
    else:
        yield Section.skipped(title, *files)


def _figure_4(settings: Settings) -> Section:
    figure, rows = new_figure(10, 2), []
    panels = figure.subplots(1, len(FIGURE_4), sharex=True, sharey=True)
    for axes, (name, (edges, layout, published)) in zip(panels, FIGURE_4.items(), strict=True):
        components = rigid_components(edges)
        row = {"graph": name, "components in 3D": " ".join(str({i + 1 for i in each}) for each in components)}
        for dim in (2, 3):
            row[f"{dim}D"] = f"{_verdict(is_parallel_rigid(edges, dim))} ({_verdict(dim in published)})"
        rows.append(row)

        for edge in edges:
            colour = next(k for k, component in enumerate(components) if component.issuperset(edge))
            axes.plot(*layout[list(edge)].T, color=f"C{colour}")
        for number, (x, y) in enumerate(layout, start=1):
            axes.text(x, y, number, ha="center", va="center", bbox={"boxstyle": "circle", "facecolor": "w"})
        axes.set(title=name, aspect="equal", xlim=(-1.3, 1.3), ylim=(-0.85, 0.85))
        axes.set_axis_off()
    notes = [
        "Published verdicts are in brackets. The plot gives each component in 3D a colour.",
        settings.save(figure, "rigidity-figure-4"),
    ]
    return Section("Figure 4: rigid and flexible graphs", rows, notes, label_columns=4)


def _largest_component(path: Path) -> dict[str, str]:
    edges = read_view_graph(path)
    components, seconds = timed(rigid_components, edges)
    return {
        "graph": path.stem,
        "cameras with an edge": f"{len(np.unique(edges)):,}",
        "edges": f"{len(edges):,}",
        "largest": f"{len(components[0]):,}",
        "published": PUBLISHED_LARGEST[path.stem],
        "CPU s": Cost(f"{seconds:.2f}"),
    }


def _verdict(rigid: bool) -> str:
    return "rigid" if rigid else "flexible"
