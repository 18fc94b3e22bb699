import numpy as np
import pytest
from PIL import Image

from sfmpipe import InputError
from sfmpipe.research.jigsaw import orient_pieces, solve_puzzle
from sfmpipe.research.reproduce import Settings, jigsaw, run_experiment
from sfmpipe_datasets.puzzles import cut_puzzle, score_solution


def comes_back(picture, side, seed=0, **options):
    puzzle = cut_puzzle(picture, side, seed)
    solution = solve_puzzle(puzzle.pieces, puzzle.grid.shape, **options)
    assert solution.grid.shape == puzzle.grid.shape
    assert sorted(solution.grid.flat) == list(range(puzzle.grid.size))
    return any(np.array_equal(solution.turned(k).picture(puzzle.pieces), picture) for k in range(4))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (2, 7), (5, 5), (9, 6)])
def test_a_picture_comes_back_pixel_for_pixel(clouds, rows, columns, seed):
    assert comes_back(clouds(16 * rows, 16 * columns, seed), 16, seed)


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (2, 7), (9, 6)])
def test_a_picture_comes_back_with_diffusion_too(clouds, rows, columns):
    assert comes_back(clouds(16 * rows, 16 * columns), 16, diffusion=True)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sky", [0, 40, 128])
@pytest.mark.parametrize("refine", [False, True])
def test_pieces_in_their_cells_are_turned_the_right_way_up(clouds, refine, sky, seed):
    picture = clouds(128, 160, seed)
    picture[:sky] = 255
    puzzle = cut_puzzle(picture, 16, seed)
    solution = orient_pieces(puzzle.pieces, puzzle.grid, refine=refine)
    assert np.array_equal(solution.picture(puzzle.pieces), picture)


def grainy_puzzle(clouds, seed):
    """Noise of 12 grey levels makes many a false seam look best."""
    noise = np.random.default_rng(seed).normal(0, 12, (48, 64, 3))
    return cut_puzzle((clouds(48, 64, seed) + noise).clip(0, 255).astype(np.uint8), 8, seed)


def right_seams(puzzle, solution):
    return score_solution(puzzle, solution.grid, solution.turns).neighbour


@pytest.mark.parametrize("seed", [1, 4])
def test_the_updates_mend_the_first_assembly(clouds, seed):
    puzzle = grainy_puzzle(clouds, seed)
    assert right_seams(puzzle, solve_puzzle(puzzle.pieces, (6, 8), updates=0)) < 0.7
    assert right_seams(puzzle, solve_puzzle(puzzle.pieces, (6, 8))) == 1


def test_diffusion_reaches_the_placement(clouds):
    puzzle = grainy_puzzle(clouds, 1)
    plain, diffused = (solve_puzzle(puzzle.pieces, (6, 8), updates=0, diffusion=on) for on in (False, True))
    assert right_seams(puzzle, diffused) > right_seams(puzzle, plain)


def test_turning_single_pieces_mends_the_eigenvectors_turns(clouds):
    puzzle = grainy_puzzle(clouds, 6)
    assert right_seams(puzzle, orient_pieces(puzzle.pieces, puzzle.grid, refine=False)) < 0.5
    assert np.array_equal(orient_pieces(puzzle.pieces, puzzle.grid).turns, puzzle.turns)


def test_grey_pieces_need_no_axis_of_channels(clouds):
    assert comes_back(clouds(112, 140)[..., 0], 28)


@pytest.mark.parametrize("seed", range(4))
def test_a_blank_sky_goes_above_the_skyline(clouds, seed):
    picture = clouds(128, 160, seed)
    picture[:40] = 255  # two rows of identical pieces, and half of the third
    assert comes_back(picture, 16, seed)


def test_identical_pieces_fill_the_frame():
    assert comes_back(np.full((24, 32, 3), 90, np.uint8), 8)


@pytest.mark.parametrize("seed", range(8))
def test_noise_that_fits_nowhere_still_uses_each_piece_once(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 7, size=2)
    pieces = rng.integers(2 ** (seed + 1), size=(rows * columns, 2, 2), dtype=np.uint8)
    grid = solve_puzzle(pieces, (rows, columns)).grid
    assert grid.shape == (rows, columns)
    assert sorted(grid.flat) == list(range(rows * columns))


def blank(*shape):
    return np.zeros(shape, np.uint8)


@pytest.mark.parametrize(
    ("pieces", "shape", "fault"),
    [
        (blank(11, 4, 4), (3, 4), "need 12 pieces, but there are 11"),
        (blank(4, 4, 6, 3), (2, 2), "squares .* not 6×4"),
        (blank(4, 1, 1), (2, 2), "at least 2×2"),
        ([blank(4, 4), blank(5, 5)], (2, 2), "same size"),
        (blank(8, 8), (2, 2), "must have shape"),
        (blank(4, 3, 8, 8), (2, 2), "must have shape"),
        (np.zeros((4, 4, 4)), (2, 2), "uint8, not float64"),
        (blank(4, 4, 4), (1, 4), "two rows and two columns"),
        (blank(4, 4, 4), (2.0, 2), "whole numbers"),
        (blank(4, 4, 4), 4, "whole numbers"),
        (blank(2500, 2, 2), (50, 50), "at most 2,000"),
    ],
)
def test_a_wrong_call_names_its_fault(pieces, shape, fault):
    with pytest.raises(InputError, match=fault):
        solve_puzzle(pieces, shape)


@pytest.mark.parametrize(
    ("grid", "fault"),
    [
        ([[0, 1], [2]], "same length"),
        ([0, 1, 2, 3], "rows of whole numbers"),
        ([[0.0, 1], [2, 3]], "rows of whole numbers"),
        ([[0, 1, 2], [3, 4, 5]], "need 6 pieces"),
        ([[0, 1], [1, 3]], "lacks piece 2"),
    ],
)
def test_a_wrong_grid_names_its_fault(grid, fault):
    with pytest.raises(InputError, match=fault):
        orient_pieces(blank(4, 4, 4), grid)


def test_updates_cannot_be_negative():
    with pytest.raises(InputError, match="updates must be"):
        solve_puzzle(blank(4, 4, 4), (2, 2), updates=-1)


def test_the_quick_experiment_needs_no_data(tmp_path, monkeypatch):
    monkeypatch.setattr(jigsaw, "RENDERED_VIEWS", 1)
    rendered, photos = run_experiment("jigsaw", Settings(quick=True, plots=tmp_path))
    for column in ("neighbour", "neighbour with diffusion", "type 3, direct"):
        assert float(rendered.rows[0][column]) > 70
    assert "photos differ" in rendered.markdown()
    assert "--data" in photos.markdown()


def test_a_photo_of_each_benchmark_is_solved_and_drawn(shared, tmp_path, monkeypatch):
    monkeypatch.setattr(jigsaw, "SCENES", jigsaw.SCENES[:2])
    monkeypatch.setattr(jigsaw, "MAX_PHOTOS", 1)
    (section,) = run_experiment("jigsaw", Settings(data=shared / "data", plots=tmp_path))
    assert [row["pictures"] for row in section.rows[:2]] == ["fountain-P11", "Herz-Jesus-P25"]
    assert all(float(row["neighbour"]) >= 90 for row in section.rows[:2])
    assert np.asarray(Image.open(tmp_path / "jigsaw-fountain-P11-00.png")).std() > 0


def test_a_folder_without_readable_photos_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no photos"):
        list(run_experiment("jigsaw", Settings(data=tmp_path)))
    (tmp_path / "torn.jpg").write_text("no photo")
    with pytest.raises(InputError, match=r"torn\.jpg cannot be cut up"):
        list(run_experiment("jigsaw", Settings(data=tmp_path)))
