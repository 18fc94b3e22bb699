"""One way from the matches to models, and the record of the other ways that were tried."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Bools, Floats
from sfmpipe.mapping.verdict.evidence import Evidence
from sfmpipe.mapping.verdict.judging import Findings
from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.scene.model import Model
from sfmpipe.scene.regions import Regions
from sfmpipe.scene.view_graph import ViewGraph


@dataclass(frozen=True, eq=False)
class Solution:
    """With what the verdict and the report need of its way."""

    graph: ViewGraph
    oriented: Oriented
    parts: tuple[LineGraph, ...]
    models: tuple[Model, ...]
    marked: Disambiguation
    ignored: Regions | None = None
    findings: tuple[Findings, ...] | None = None  # for each model, once they are judged

    @property
    def placed(self) -> Bools:
        return np.asarray(np.any([model.views.placed for model in self.models], axis=0))

    def evidence(self, positions: Sequence[Floats]) -> Evidence:
        return Evidence(
            self.graph, self.graph.among(self.oriented.graph), self.marked.trust, positions, self.ignored
        )
