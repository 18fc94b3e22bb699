"""The scorer, against counts made by hand."""

from dataclasses import astuple

import numpy as np
import pytest

from sfmpipe_datasets.puzzles import cut_puzzle, score_solution
from sfmpipe_files.text import DataError

PICTURE = np.arange(48, dtype=np.uint8).reshape(6, 8)
PUZZLE = cut_puzzle(PICTURE, 2)  # 3 rows of 4, with 17 seams


def scores(grid, turns):
    return astuple(score_solution(PUZZLE, grid, turns))


def test_the_truth_gives_back_the_picture_and_the_pieces_are_mixed():
    squares = [[np.rot90(PUZZLE.pieces[i], PUZZLE.turns[i]) for i in row] for row in PUZZLE.grid]
    assert np.array_equal(np.block(squares), PICTURE)
    assert set(PUZZLE.turns) == {0, 1, 2, 3}
    assert list(PUZZLE.grid.flat) != list(range(12))


@pytest.mark.parametrize("k", range(4))
def test_turning_the_whole_costs_nothing(k):
    assert scores(np.rot90(PUZZLE.grid, k), PUZZLE.turns + k) == (1, 1, 1)


def test_turning_each_piece_where_it_lies_breaks_every_seam():
    assert scores(PUZZLE.grid, PUZZLE.turns + 2) == (0, 0, 1 / 12)


def test_a_turned_inner_piece_loses_its_four_seams():
    turns = PUZZLE.turns + (np.arange(12) == PUZZLE.grid[1, 1])
    assert scores(PUZZLE.grid, turns) == (11 / 12, 13 / 17, 11 / 12)


def test_a_shift_loses_every_cell_but_few_seams():
    assert scores(np.roll(PUZZLE.grid, 1, axis=1), PUZZLE.turns) == (0, 14 / 17, 9 / 12)


def test_a_half_turned_upside_down_keeps_its_inner_seams():
    grid, turns = PUZZLE.grid.copy(), PUZZLE.turns.copy()
    grid[:, :2] = np.rot90(PUZZLE.grid[:, :2], 2)
    turns[grid[:, :2]] += 2
    assert scores(grid, turns) == (1 / 2, 14 / 17, 1 / 2)


def test_a_ragged_cut_and_a_repeated_piece_are_refused():
    with pytest.raises(DataError, match="does not divide"):
        cut_puzzle(PICTURE, 4)
    with pytest.raises(DataError, match="each of 12 pieces once"):
        scores(np.zeros((3, 4), int), PUZZLE.turns)
