from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.verdict.georeference import control_problems, gps_problems
from sfmpipe.mapping.verdict.judging import Findings, Verdict, VerdictOptions, attempted, judge
from sfmpipe.mapping.verdict.problems import Problem
from sfmpipe.runner.run import Upstream
from sfmpipe.runner.summary import doubt
from sfmpipe.scene.priors import Control
from sfmpipe_stages.align import Aligned
from sfmpipe_stages.steps.naming import shown_names


@stage(
    reads=("photos", "control", "more_features", "second_pass", "align", "align.control_error"), version=25
)
def verdict(
    photos: Collection,
    control: Control | None,
    features: Features,
    solution: Solution,
    aligned: tuple[Aligned, ...],
    control_error: float,
    options: VerdictOptions,
    context: Context,
    upstream: Upstream,
    seed: int,
) -> tuple[Verdict, ...]:
    """Say what is still wrong with each model, now that it has its place."""

    def findings(index: int, each: Aligned) -> Findings:
        """Models that were joined are judged apart, since no match links them."""
        found = [of_part(part, each) for part in each.parts or (index,)]
        problems = tuple(problem for part in found for problem in part.problems)
        return Findings(problems, np.fmax.reduce([part.uncertainty for part in found]))

    def of_part(part: int, each: Aligned) -> Findings:
        before, model = solution.findings[part] if solution.findings else None, each.model
        if before and each.only_moved:
            return before
        if len(each.parts) > 1:
            own = solution.models[part].views.placed
            model = replace(model, views=model.views.only(own)).observing(own[model.tracks.photo])
        return judge(model, solution.evidence(features.positions), options, seed, before)

    def misplacements(each: Aligned) -> Iterator[Problem]:
        yield from each.problems
        yield from gps_problems(each.model, each.stray_fixes, each.turned_over, options)
        if control and each.control:
            yield from control_problems(each.control, control, control_error, options)

    names = shown_names(photos, upstream)
    verdicts = tuple(
        Verdict.of(findings(index, each), attempted("its place on the earth", misplacements(each)), names)
        for index, each in enumerate(aligned)
    )
    for index, each in enumerate(verdicts):
        for problem in each.problems:
            context.warn(doubt(index, problem))
    context.report(doubtful_models=sum(bool(each.problems) for each in verdicts))
    return verdicts
