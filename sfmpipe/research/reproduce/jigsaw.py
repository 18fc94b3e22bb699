"""Jigsaw puzzles: photos are cut up, shuffled and turned, and put together again (Huroyan, Table 3.1)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageOps

from sfmpipe.arrays import Bytes
from sfmpipe.errors import InputError
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.discovery import find_files, is_video
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.research.jigsaw import Solution, orient_pieces, solve_puzzle
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, new_figure, timed
from sfmpipe_datasets.puzzles import Puzzle, Score, cut_puzzle, score_solution
from sfmpipe_datasets.rendered import Lens, Renderer, Town, orbit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIDE = 28  # pixels
ROWS, COLUMNS = 18, 24
SIZE = COLUMNS * SIDE, ROWS * SIDE
SCENES = ("fountain-P11", "Herz-Jesus-P25", "castle-P19", "sceaux")
RENDERED_VIEWS = 2
MAX_PHOTOS = 40  # taken from one folder
PUBLISHED = {
    "pictures": "MIT set, published",
    "puzzles": "20",
    "direct": "95.3",
    "neighbour": "95.0",
    "largest part": "95.2",
    "perfect": "13",
}
NOTE = (
    f"Each picture, of at most {MAX_PHOTOS} in a set, is cut into {ROWS * COLUMNS} pieces of {SIDE} px. "
    "Accuracies are means, in per cent. A type 3 puzzle is given the pieces' cells, and finds their turns. "
    "**The photos differ from the thesis's**, which are the MIT set, so its row is only a guide."
)


@dataclass(frozen=True)
class Trial:
    score: Score
    before_updates: Score
    with_diffusion: Score
    type_3: Score
    type_3_unrefined: Score
    seconds: float


def run(settings: Settings) -> Iterator[Section]:
    title = "Table 3.1: puzzles from photos"
    if data := settings.find("."):
        scenes = {scene: folder for scene in SCENES if (folder := settings.find(f"{scene}/images"))}
        sets = {name: _photos(folder, settings) for name, folder in (scenes or {"photos": data}).items()}
        yield _section(title, sets, settings)
    else:
        renderer = Renderer(Town(0).faces_near, Lens(*SIZE, focal=0.9 * SIZE[0]))
        yield _section("Rendered puzzles", {"town": map(renderer.photo, orbit(RENDERED_VIEWS))}, settings)
        yield Section.skipped(title, *SCENES)


def _section(title: str, sets: Mapping[str, Iterable[Bytes]], settings: Settings) -> Section:
    rows = []
    for name, pictures in sets.items():
        trials = [_trial(picture, seed, name, settings) for seed, picture in enumerate(pictures)]
        rows.append(_row(name, trials))
    saved = f"Before and after, turned the right way up: `{settings.plots / 'jigsaw-*.png'}`"
    return Section(title, [*rows, PUBLISHED], [NOTE, saved])


def _photos(folder: Path, settings: Settings) -> Iterator[Bytes]:
    """The middle of each photo, at the size of a puzzle. A tall one is laid on its side."""
    names = [name for name in find_files(folder, [settings.plots]) if not is_video(name)]
    if not names:
        raise InputError(f"{folder} holds no photos to cut up")
    for name in names[:MAX_PHOTOS]:
        try:
            pixels = read_picture(folder / name, 2 * max(SIZE), colour=True).pixels
        except (UnreadablePhotoError, OSError) as error:
            raise InputError(f"{folder / name} cannot be cut up: {error}") from error
        wide = np.rot90(pixels) if pixels.shape[0] > pixels.shape[1] else pixels
        yield np.asarray(ImageOps.fit(Image.fromarray(wide), SIZE, Image.Resampling.LANCZOS))


def _trial(picture: Bytes, seed: int, name: str, settings: Settings) -> Trial:
    puzzle = cut_puzzle(picture, SIDE, seed)
    first = solve_puzzle(puzzle.pieces, (ROWS, COLUMNS), updates=0)
    solution, seconds = timed(solve_puzzle, puzzle.pieces, (ROWS, COLUMNS))
    diffused = solve_puzzle(puzzle.pieces, (ROWS, COLUMNS), diffusion=True)
    in_place = [orient_pieces(puzzle.pieces, puzzle.grid, refine=each) for each in (True, False)]
    score, before_updates, with_diffusion, type_3, type_3_unrefined = (
        score_solution(puzzle, each.grid, each.turns) for each in (solution, first, diffused, *in_place)
    )
    settings.save(_before_and_after(puzzle, solution, score), f"jigsaw-{name}-{seed:02}")
    return Trial(score, before_updates, with_diffusion, type_3, type_3_unrefined, seconds)


def _before_and_after(puzzle: Puzzle, solution: Solution, score: Score) -> "Figure":
    heap = Solution(np.arange(ROWS * COLUMNS).reshape(ROWS, COLUMNS), np.zeros(ROWS * COLUMNS, np.int64))
    upright = solution.turned(int(np.bincount((puzzle.turns - solution.turns) % 4).argmax()))
    panels = {"shuffled and turned": heap, f"solved: {score.neighbour:.1%} of neighbours right": upright}
    figure = new_figure(10.6, 4.3)
    for axes, (title, layout) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.imshow(layout.picture(puzzle.pieces), interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()
    return figure


def _row(name: str, trials: list[Trial]) -> dict[str, str]:
    def mean(shares: Iterable[float]) -> str:
        return f"{100 * np.mean(list(shares)):.1f}"

    scores = [trial.score for trial in trials]
    return {
        "pictures": name,
        "puzzles": str(len(trials)),
        "direct": mean(score.direct for score in scores),
        "neighbour": mean(score.neighbour for score in scores),
        "largest part": mean(score.largest for score in scores),
        "perfect": str(sum(score.direct == 1 for score in scores)),
        "worst neighbour": f"{100 * min(score.neighbour for score in scores):.1f}",
        "neighbour before updates": mean(trial.before_updates.neighbour for trial in trials),
        "neighbour with diffusion": mean(trial.with_diffusion.neighbour for trial in trials),
        "type 3, direct": mean(trial.type_3.direct for trial in trials),
        "type 3, unrefined": mean(trial.type_3_unrefined.direct for trial in trials),
        "type 3, perfect": str(sum(trial.type_3.direct == 1 for trial in trials)),
        "most CPU s": Cost(f"{max(trial.seconds for trial in trials):.1f}"),
    }
