"""The papers' experiments, with our figures beside the published ones.

An experiment is a module of this package with `run(settings: Settings) -> Iterator[Section]`.
"""

from collections.abc import Iterator
from importlib import import_module

from sfmpipe.errors import InputError
from sfmpipe.research.reproduce.experiment import Section, Settings

__all__ = ["EXPERIMENTS", "Section", "Settings", "run_experiment"]

EXPERIMENTS = {
    "locations": "the SDR against least squares and ℓ∞ (Özyeşil et al., Tables 2 and 4, Figures 5 and 9)",
    "location-methods": "each locations.method on photos: unrefined, refined and adjusted",
    "patches": "stitched patches against the whole graph (Table 3), and the largest public view graphs",
    "rigidity": "parallel rigidity of small graphs (Figure 4), and rigid components of public view graphs",
    "rotations": "the iterated eigenvector method, and the robust lines that rest on it (Figure 6)",
    "multiway": "five multiway matchers on planted and real matches, and on the pipeline's tracks",
    "transitive": "transitive consistency of matrices, central and distributed, and against EVM",
    "subspace": "robust subspaces, central and distributed (Huroyan, chapter 2), and their lines",
    "jigsaw": "puzzles of turned square pieces, by the connection Laplacian (Huroyan, chapter 3)",
}


def run_experiment(name: str, settings: Settings) -> Iterator[Section]:
    """The experiment's sections, each as soon as it is measured."""
    if name not in EXPERIMENTS:
        raise InputError(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    if settings.data is not None and not settings.data.is_dir():
        raise InputError(f"the data folder {settings.data} does not exist")
    return import_module(f"{__name__}.{name.replace('-', '_')}").run(settings)
