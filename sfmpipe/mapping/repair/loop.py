"""Solve, judge, try the repairs that the problems suggest, and keep what explains the photos best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sfmpipe.geometry.rays import row_norms
from sfmpipe.geometry.similarity import Similarity, rms_spread
from sfmpipe.mapping.repair.repairs import REPAIRS, Workshop
from sfmpipe.mapping.repair.score import score
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.repair.suspicions import suspicions
from sfmpipe.mapping.verdict.judging import judge
from sfmpipe.mapping.verdict.problems import Problem, Repair


@dataclass(frozen=True)
class Try:
    what: Repair
    why: str
    score: float | None  # None where it gave no model
    to_beat: float  # the score of the best solution before it
    kept: bool


def repaired(first: Solution, shop: Workshop, names: Sequence[str]) -> tuple[Solution, list[Try]]:
    """The best solution, judged, and the tries in their order. A repair that does not apply is no try."""

    def judged(solution: Solution) -> Solution:
        evidence = solution.evidence(shop.positions)
        findings = (judge(model, evidence, shop.limits, shop.seed) for model in solution.models)
        return replace(solution, findings=tuple(findings))

    def scored(solution: Solution, newer: Solution) -> float:
        """On the first solution's matches, less those that the `newer` of two rivals ignores."""
        evidence = replace(first.evidence(shop.positions), ignored=newer.ignored)
        return score(solution, evidence, shop.limits.max_epipolar_error)

    best, tries, spent = judged(first), list[Try](), set[Repair]()
    # Pieces are easily sound, and a whole model with a known weak spot is of more use.
    fewest = int((1 - shop.options.max_left_out) * first.models[0].views.placed.sum())
    while len(tries) < shop.options.max_tries and (suggested := next(_suggested(best, shop, spent), None)):
        problem, name = suggested
        spent.add(name)
        for found in REPAIRS[name].attempts(best, shop):
            candidate = judged(found) if found else None
            old, new = scored(best, candidate or best), scored(candidate, candidate) if candidate else None
            whole = candidate is not None and candidate.models[0].views.placed.sum() >= fewest
            kept = bool(whole) and new is not None and new > old + REPAIRS[name].margin
            if candidate and name == "follow_subject":  # a model that never followed that body is rid of it
                kept |= _confirms(candidate, best, shop.limits.max_position_error / 2)
            tries.append(Try(name, problem.sentence(names), new, old, kept))
            if candidate and kept:
                best = candidate
            elif (
                candidate and name == "prefer_rival" and _looks_folded(candidate) and not _looks_folded(best)
            ):
                refuted = best.marked.false & ~candidate.marked.false  # and so no rivals any more
                best = judged(replace(best, marked=replace(best.marked, trust=best.marked.trust * ~refuted)))
            if kept:
                # What failed on the solution before may work on this one, and only two help a second time.
                spent = {name, *(t.what for t in tries if t.kept and t.what != "recalibrate")}
        if name == "leave_out":
            break
    return _with_doubt_left(best, tries), tries


def _confirms(candidate: Solution, best: Solution, tolerance: float) -> bool:
    """Whether it has no further problem, and moves no camera by `tolerance` of their spread."""
    assert candidate.findings and best.findings
    new, old = candidate.models[0].views, best.models[0].views
    doubts = [
        {each.kind for each in own[0].problems if each.cost} for own in (candidate.findings, best.findings)
    ]
    if (old.placed & ~new.placed).any() or doubts[0] - doubts[1]:
        return False
    ours, theirs = new.centres[old.placed], old.centres[old.placed]
    misses = row_norms(Similarity.fitted(ours, theirs)(ours) - theirs)
    return bool(misses.max() < tolerance * rms_spread(theirs))


def _looks_folded(solution: Solution) -> bool:
    assert solution.findings
    return any(each.kind in ("fold", "absent_matches") for each in solution.findings[0].problems)


def _with_doubt_left(best: Solution, tries: Sequence[Try]) -> Solution:
    """A second body that was found and could not be ignored may be what the model follows."""
    if not (kept := [each.kept for each in tries if each.what == "follow_subject"]) or any(kept):
        return best
    assert best.findings
    return replace(best, findings=(best.findings[0].with_doubt(Problem.of("two_bodies")), *best.findings[1:]))


def _suggested(solution: Solution, shop: Workshop, spent: set[Repair]) -> Iterator[tuple[Problem, Repair]]:
    """For the largest model. Leaving photos out comes last, when nothing else has mended them."""
    assert solution.findings
    problems = [*solution.findings[0].problems, *suspicions(solution, shop.keyframes, shop.options)]
    problems += [Problem.of("outliers")] * shop.many_outliers
    untried = ((problem, name) for problem in problems for name in problem.repairs if name not in spent)
    return iter(sorted(untried, key=lambda each: each[1] == "leave_out"))
