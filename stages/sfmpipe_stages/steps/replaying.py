"""Solving again for a repair, through the installed stages, so that plug-ins are used in every attempt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from sfmpipe import ReconstructionError
from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.second_motion import backgrounds
from sfmpipe.frontend.two_view.still_background import ignoring
from sfmpipe.geometry.graphs import distinct_pairs
from sfmpipe.mapping.cameras.shutter import with_rolling_shutter
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.repair.suspicions import RepairOptions, adjusted_calibration
from sfmpipe.mapping.verdict.judging import VerdictOptions
from sfmpipe.mapping.view_graph.disambiguation.filtering import (
    Disambiguation,
    DisambiguationOptions,
    disambiguate,
)
from sfmpipe.mapping.view_graph.disambiguation.trust import sequence_neighbours
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.runner.context import Notes
from sfmpipe.runner.run import Check, Upstream
from sfmpipe.scene.regions import Regions
from sfmpipe.scene.views import Views
from sfmpipe_stages.steps.learning import Learned

Learn: TypeAlias = Callable[[Solution, Features, Matches, Ints], Learned]

SOLVED_BY = ("second_look", "rotations", "rigidity", "bundle", "disambiguation")  # a Solution's first fields
# The early stages whose artifacts a repair can change, in their order.
_RESTARTS = ("pairs", "matches", "calibration", "two_view", "second_look", "disambiguation", "rotations")


@dataclass(frozen=True)
class _Changes:
    """How a solution differs from the first: in these artifacts of the early stages, and these notes."""

    artifacts: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Notes] = field(default_factory=dict)


@dataclass
class Replayer:
    upstream: Upstream
    positions: Sequence[Floats]
    keyframes: Ints | None
    options: RepairOptions
    limits: VerdictOptions
    tolerance: float  # of a pair's inliers
    max_error_deg: float
    disambiguation: DisambiguationOptions
    may_model_shutter: bool
    seed: int
    _changes_by_solution: dict[int, tuple[Oriented, _Changes]] = field(default_factory=dict)

    def notes(self, solution: Solution) -> dict[str, Notes]:
        """The notes of the stages that were run again for this solution."""
        return self._changes(solution).notes

    @property
    def rolling_calibration(self) -> Views | None:
        return with_rolling_shutter(self.upstream.artifact("calibration")) if self.may_model_shutter else None

    @property
    def many_outliers(self) -> bool:
        return (
            "two_view" in self.upstream.names and "many_outliers" in self.upstream.notes("two_view").figures
        )

    def with_learned_matches(self, learn: Learn, solution: Solution, photos: Ints) -> Solution | None:
        tried = self._artifact(solution, "matches")
        learned = learn(solution, self.upstream.artifact("more_features"), tried, photos)
        matches = ignoring(learned.matches, learned.features.photos, tried.ignored, tried.still_camera)
        found = self._solved(solution, "matches", matches, features=learned.features)
        return found and replace(found, added=learned.added)

    def with_keyframes(self, solution: Solution, keyframes: Ints, pairs: Ints) -> Solution | None:
        before = self._artifact(solution, "pairs")
        edges = distinct_pairs(np.concatenate([before.edges, pairs]).tolist())
        return self._solved(
            solution, "pairs", replace(before, edges=edges, keyframes=keyframes, signatures=None)
        )

    def backgrounds(self, solution: Solution) -> list[Regions]:
        matches, features = self._artifact(solution, "matches"), self._artifact(solution, "features")
        in_sequence = bool(sequence_neighbours(solution.graph, len(self.positions)).any())
        return backgrounds(
            matches, features.photos, adjusted_calibration(solution), self.tolerance, in_sequence
        )

    def ignoring(self, solution: Solution, regions: Regions) -> Solution | None:
        matches, features = self._artifact(solution, "matches"), self._artifact(solution, "features")
        matches = ignoring(matches, features.photos, regions | matches.ignored, matches.still_camera)
        found = self._solved(solution, "matches", matches)
        return found and replace(found, ignored=matches.ignored)

    def with_calibration(self, solution: Solution, calibration: Views) -> Solution | None:
        return self._solved(solution, "calibration", calibration)

    def disambiguated(self, solution: Solution, favour: Floats) -> Disambiguation:
        views = self._artifact(solution, "calibration")
        return disambiguate(
            solution.graph,
            views,
            solution.positions(self.positions),
            self.max_error_deg,
            self.disambiguation,
            favour,
        )

    def with_pairs(self, solution: Solution, marked: Disambiguation) -> Solution | None:
        return self._solved(solution, "disambiguation", marked)

    def with_rotations(self, solution: Solution, oriented: Oriented) -> Solution | None:
        least = (1 - self.options.max_left_out) * solution.models[0].views.placed.sum()

        def check(stage: str, models: Any) -> None:
            """Give up on small grown models, since refining them would take longer than all else."""
            if (
                stage == "structure"
                and not oriented.reliable
                and all(m.views.placed.sum() < least for m in models)
            ):
                raise ReconstructionError("The grown models are too small.")

        return self._solved(solution, "rotations", oriented, check)

    def _changes(self, solution: Solution) -> _Changes:
        return self._changes_by_solution.get(id(solution.oriented), (None, _Changes()))[1]

    def _artifact(self, solution: Solution, name: str) -> Any:
        changed = self._changes(solution).artifacts
        return changed[name] if name in changed else self.upstream.artifact(name)

    def _solved(
        self,
        solution: Solution,
        stage: str,
        artifact: Any,
        check: Check | None = None,
        features: Features | None = None,
    ) -> Solution | None:
        """Replay from `stage` with this artifact, keeping the solution's own artifacts of earlier stages."""
        changes, earlier = self._changes(solution), _RESTARTS[: _RESTARTS.index(stage)]
        given = {name: each for name, each in changes.artifacts.items() if name in earlier} | {
            stage: artifact
        }
        if "disambiguation" in earlier:
            given["disambiguation"] = solution.marked
        # Features keep their indices, so that all solutions can be scored on the same matches.
        features = features or changes.artifacts.get("features")
        own = {"features": features, "pairs": self._artifact(solution, "pairs")} if features else {}
        try:
            more = features or self.upstream.artifact("more_features")
            made, notes = self.upstream.replay(check, **(own | given), more_features=more)
        except ReconstructionError:
            return None
        # A plug-in that does not depend on what changed is not run again.
        found = Solution(
            *(made[name] if name in made else self.upstream.artifact(name) for name in SOLVED_BY)
        )
        inherited = {name: each for name, each in changes.notes.items() if name in (*earlier, stage)}
        kept = {name: made[name] for name in ("features", *_RESTARTS[:-2]) if name in made}
        self._changes_by_solution[id(found.oriented)] = (
            found.oriented,
            _Changes(kept, inherited | notes.superseded),
        )
        return replace(found, ignored=solution.ignored, added=solution.added)
