"""Multiway matching: the papers' synthetic models, real sequences, and the pipeline's tracks."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sfmpipe.geometry.ragged import group_of, offsets_of
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, new_figure, timed
from sfmpipe.research.reproduce.settled_tracks import compare_with_dropping
from sfmpipe.solvers.multiway import METHODS, synchronize_matches
from sfmpipe.solvers.multiway.affinity import checked_affinity
from sfmpipe.solvers.multiway.problem import Problem
from sfmpipe.solvers.multiway.projected_power import solve_projected_power
from sfmpipe_datasets.matchings import Matching, Score, cmu_house, oxford, planted

# F-scores from Table II of Leonardos, Zhou and Daniilidis.
PUBLISHED = {
    "cmu-house": {"input": 0.793, "spectral": 0.824, "match-admm": 0.971, "match-rtr": 0.935},
    "oxford/graf": {"input": 0.456, "spectral": 0.375, "match-admm": 0.496, "match-rtr": 0.502},
    "oxford/bikes": {"input": 0.836, "spectral": 0.706, "match-admm": 0.870, "match-rtr": 0.893},
}
_HOUSE_INPUT = (
    "Our input is the assignment of least Euclidean shape-context distance for each pair, with the landmarks "
    "shuffled. The paper does not say how it matched pairs, and its input is worse than ours."
)
_OXFORD_INPUT = (
    "Our input is up to 2,000 OpenCV SIFT features an image, matched one way at a ratio of 0.8, less the "
    "features with no match. A pair is true within 3 px under the homographies. The universe is estimated. "
    "The paper states none of these, so only the gain over the input compares."
)

Model = Callable[..., Matching]  # of the swept value and a seed


def run(settings: Settings) -> Iterator[Section]:
    sweep = partial(_sweep, settings)
    errors = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
    for photos in (10,) if settings.quick else (5, 20, 50):
        title = f"Leonardos et al., Figure 1: 20 features in each of {photos} photos"
        yield sweep(title, "error rate", errors, lambda e, seed, k=photos: planted(k, 20, error=e, seed=seed))

    def partial_matches(
        photos: int = 15, observed: float = 0.6, error: float = 0.4, seed: int = 0
    ) -> Matching:
        return planted(photos, 30, observed=observed, error=error, seed=seed)

    title = "Bernard et al., Figure 3: 30 things, by default 15 photos, 60% observed and 40% errors"
    yield sweep(title, "error rate", errors[:-1], lambda e, seed: partial_matches(error=e, seed=seed))
    yield sweep(
        title,
        "observation rate",
        (0.2, 0.4, 0.6, 0.8, 1),
        lambda o, seed: partial_matches(observed=o, seed=seed),
    )
    yield sweep(title, "photos", (5, 10, 15, 20, 30), lambda k, seed: partial_matches(photos=k, seed=seed))

    for photos in (80,) if settings.quick else (80, 100, 150, 200):
        title = f"Huroyan, Figure 4.1: {photos} permutations of 5"
        corrupted = partial(planted, photos, 5, whole_pairs=True)
        yield sweep(
            title,
            "corruption rate",
            (0.75, 0.8, 0.85, 0.9),
            lambda e, seed, f=corrupted: f(error=e, seed=seed),
        )
    yield _random_starts(settings)

    for name in PUBLISHED:
        if folder := settings.find(name):
            yield _real(name, cmu_house(folder) if name == "cmu-house" else oxford(folder))
        else:
            yield Section.skipped(name, name)
    yield compare_with_dropping(settings)


def _solved(problem: Matching, method: str) -> tuple[Score, float]:
    if method == "input":
        return problem.score_input(), 0.0
    result, seconds = timed(synchronize_matches, problem.affinity, problem.sizes, problem.universe, method)
    return problem.score(result.labels), seconds


def _sweep(settings: Settings, title: str, parameter: str, values: Sequence[float], model: Model) -> Section:
    trials = 1 if settings.quick else 3
    problems = [model(value, seed) for value in values for seed in range(trials)]
    figure, rows = new_figure(6, 4), []
    axes = figure.subplots()
    for method in ("input", *METHODS):
        scores, seconds = zip(*(_solved(problem, method) for problem in problems), strict=True)
        f = np.reshape([score.f for score in scores], (-1, trials)).mean(axis=1)
        axes.plot(values, f, "k--" if method == "input" else ".-", label=method)
        mean = Score(*np.mean([(score.precision, score.recall) for score in scores], axis=0))
        row = {"method": method} | {
            f"F at {value:g}": f"{each:.3f}" for value, each in zip(values, f, strict=True)
        }
        rows.append(row | _cells(mean, float(np.mean(seconds))) | {"F": f"{f.mean():.3f}"})
    axes.set(xlabel=parameter, ylabel="F-score", ylim=(0, 1.02))
    axes.set_title(title, fontsize=9)
    axes.legend()
    name = "-".join(
        "".join(c if c.isalnum() else " " for c in f"multiway {title} {parameter}").lower().split()
    )
    method_note = (
        f"Means of {trials}; the last four columns are over the whole sweep. The source has only a plot."
    )
    return Section(f"{title}, by {parameter}", rows, [method_note, settings.save(figure, name)])


def _random_starts(settings: Settings) -> Section:
    photos, starts, steps = (100, 2, 15) if settings.quick else (500, 5, 30)
    figure, rows, rng = new_figure(6, 4), [], np.random.default_rng(0)
    axes = figure.subplots()
    for error in (0.7, 0.75, 0.8) if settings.quick else (0.89, 0.9, 0.91):
        matching = planted(photos, 5, error=error, whole_pairs=True)
        offsets = offsets_of(matching.sizes)
        problem, f = (
            Problem(checked_affinity(matching.affinity, group_of(offsets)), offsets, 5),
            np.zeros(steps),
        )
        for _ in range(starts):
            labels = rng.permuted(np.tile(np.arange(5), (photos, 1)), axis=1).ravel()
            for step in range(steps):
                labels = solve_projected_power(problem, labels, steps=1)
                f[step] += matching.score(labels).f / starts
        axes.plot(np.arange(steps) + 1, f, label=f"corruption {error}")
        rows.append(
            {"corruption rate": f"{error}"} | {f"F after {k}": f"{f[k - 1]:.3f}" for k in (5, 10, steps)}
        )
    axes.set(xlabel="step", ylabel="F-score")
    axes.legend()
    notes = [
        f"Means of {starts} starts; the thesis has 100.",
        settings.save(figure, "multiway-random-starts"),
    ]
    return Section(
        f"Huroyan, Figure 4.2: the power method from random starts, {photos} permutations of 5", rows, notes
    )


def _real(name: str, problem: Matching) -> Section:
    rows = [
        {"method": method}
        | _cells(*_solved(problem, method))
        | {"published F": str(PUBLISHED[name].get(method, ""))}
        for method in ("input", *METHODS)
    ]
    return Section(name, rows, [_HOUSE_INPUT if name == "cmu-house" else _OXFORD_INPUT])


def _cells(score: Score, seconds: float) -> dict[str, str]:
    figures = {"precision": score.precision, "recall": score.recall, "F": score.f}
    return {name: f"{value:.3f}" for name, value in figures.items()} | {"CPU s": Cost(f"{seconds:.2f}")}
