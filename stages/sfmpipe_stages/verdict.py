from collections.abc import Iterator

from sfmpipe import Context, stage
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.repair.second_pass import Solution
from sfmpipe.mapping.verdict.georeference import control_problems, gps_problems
from sfmpipe.mapping.verdict.judging import Verdict, VerdictOptions, judge
from sfmpipe.runner.summary import doubt
from sfmpipe.scene.priors import Control
from sfmpipe_stages.align import Aligned


@stage(reads=("photos", "control", "more_features", "second_pass", "align"), version=18)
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

    def misplacements(each: Aligned) -> Iterator[str]:
        yield from gps_problems(each.model, each.stray_fixes, each.turned_over, photos.names, options)
        if control and each.control:
            yield from control_problems(each.control, control, options)

    verdicts = tuple(
        judge(each.model, misplacements(each), solution, positions, photos.names, options, seed)
        for each in aligned
    )
    for index, each in enumerate(verdicts):
        for problem in each.problems:
            context.warn(doubt(index, problem))
    context.report(doubtful_models=sum(bool(each.problems) for each in verdicts))
    return verdicts
