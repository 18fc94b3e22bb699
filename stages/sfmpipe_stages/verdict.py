from dataclasses import replace

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.second_pass import Solution
from sfmpipe.mapping.verdict.georeference import TURNED_OVER, control_problems
from sfmpipe.mapping.verdict.judging import Verdict, VerdictOptions, judge
from sfmpipe.runner.summary import doubt
from sfmpipe.scene.priors import Control
from sfmpipe_stages.align import Aligned


@stage(reads=("photos", "control", "more_features", "second_pass", "align"), version=14)
def verdict(
    photos: Collection,
    control: Control | None,
    features: Features,
    solution: Solution,
    aligned: tuple[Aligned, ...],
    options: VerdictOptions,
    context: Context,
    seed: int,
) -> tuple[Verdict, ...]:
    """Look for signs that a model is wrong."""
    positions = [each.xy for each in features.photos]

    def judged(each: Aligned) -> Verdict:
        found = judge(each.model, each.stray_fixes, solution, positions, photos.names, options, seed)
        misplaced = [TURNED_OVER] * each.turned_over
        if control and each.control:
            misplaced += control_problems(each.control, control, options)
        return replace(found, problems=(*found.problems, *misplaced))

    verdicts = tuple(map(judged, aligned))
    for index, each in enumerate(verdicts):
        for problem in each.problems:
            context.warn(doubt(index, problem))
    context.report(doubtful_models=sum(bool(each.problems) for each in verdicts))
    return verdicts
