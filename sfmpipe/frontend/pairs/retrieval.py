"""A signature for each photo, alike for photos that look alike: VLAD over words learnt from the photos.

Each word's residuals are normalised apart (Arandjelović and Zisserman, 2013), so that a wall of equal
windows counts once.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sfmpipe.arrays import Bytes, Floats
from sfmpipe.frontend.matching.neighbours import cluster, sums_by_centre
from sfmpipe.geometry.rays import unit

_WORDS = 64
_SAMPLES = 20_000
_LLOYD_STEPS = 8
_BLOCK = 512  # rows of the similarity matrix held at once


def learn_vocabulary(descriptors: Sequence[Bytes], seed: int) -> Bytes:
    """Words by k-means over a sample of some photos' descriptors."""
    rng = np.random.default_rng(seed)
    sample = rng.permutation(np.concatenate(descriptors))[:_SAMPLES]
    return cluster(sample, _WORDS, _LLOYD_STEPS)


def signature(descriptors: Bytes, words: Bytes) -> Floats:
    sums, counts = sums_by_centre(descriptors, words)
    return unit(unit(sums - counts[:, None] * words).ravel()).astype(np.float16)


def similarities(signatures: Floats) -> Iterator[tuple[int, Floats]]:
    """Each photo with its similarity to every photo; to itself, −∞."""
    centred = signatures.astype(np.float32)
    centred -= centred.mean(axis=0)  # what all the photos share tells none apart
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-6)
    for start in range(0, len(centred), _BLOCK):
        for photo, row in enumerate(centred[start : start + _BLOCK] @ centred.T, start):
            row[photo] = -np.inf
            yield photo, row
