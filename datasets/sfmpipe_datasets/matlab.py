"""Public view graphs, as the MATLAB files in which they are passed around."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from sfmpipe_datasets.rotation_graphs import RotationProblem
from sfmpipe_datasets.view_graphs import Ints
from sfmpipe_files.text import DataError


def read_view_graph(path: Path) -> Ints:
    """The edges (m, 2) of the symmetric adjacency matrix `A`."""
    (adjacency,) = _arrays(path, "A")
    return np.column_stack(sparse.triu(adjacency, 1).nonzero()).astype(np.int64)


def read_rotation_problem(path: Path) -> RotationProblem:
    """The pairs `I` (2, m), counted from 1, their rotations `RR` (3, 3, m), and the truth `Rgt` (3, 3, n)."""
    pairs, relative, truth = (np.moveaxis(array, -1, 0) for array in _arrays(path, "I", "RR", "Rgt"))
    known = np.isclose(np.linalg.det(np.nan_to_num(truth)), 1, atol=0.01)
    return RotationProblem(
        np.where(known[:, None, None], truth, np.nan), pairs.astype(np.int64) - 1, relative
    )


def _arrays(path: Path, *names: str) -> list[Any]:
    try:
        contents = io.loadmat(path)
        return [contents[name] for name in names]
    except (OSError, ValueError, LookupError, io.matlab.MatReadError) as error:
        raise DataError(f"{path} is not a MATLAB file that holds {', '.join(names)}.") from error
