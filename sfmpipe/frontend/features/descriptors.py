"""The directions and descriptors of blobs (Lowe 2004, §5 and §6), rooted as by Arandjelović and Zisserman.

Both are read off a grid that is scaled to the blob. Its layer is blurred by the blob's σ, so a step of less
than σ loses nothing, and takes a quarter of the samples that visiting every pixel would.
"""

from collections.abc import Sequence

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.frontend.features.scale_space import STEPS, Blobs, Octave
from sfmpipe.geometry.ragged import offsets_of
from sfmpipe.kernels import kernel
from sfmpipe.scene.features import DESCRIPTOR_LENGTH, DESCRIPTOR_NORM

_SIDE = 21  # samples; the gradients lie between them, 20 × 20
_SAMPLES = _SIDE**2
_GRADIENTS = _SAMPLES - _SIDE - 1  # each is kept at its upper left sample, so a row's last is of no use
_ROWS, _COLUMNS = (np.mgrid[:_SIDE, :_SIDE].reshape(2, -1) - _SIDE // 2).astype(np.float32)
_SQUARED_RADII = (_ROWS + 0.5) ** 2 + (_COLUMNS + 0.5) ** 2

_DIRECTION_STEP = 0.45  # σ; the grid reaches three times the width of its window
_DIRECTION_WINDOW = np.exp(-_SQUARED_RADII * _DIRECTION_STEP**2 / (2 * 1.5**2))
_COMPASS = 36  # bins
_RIVAL = 0.8  # of the highest peak; one that reaches it gives a feature of its own

_DESCRIPTOR_STEP = 0.75  # σ; a cell is 3σ wide, so four steps
_DESCRIPTOR_WINDOW = np.exp(-_SQUARED_RADII / (2 * 8.0**2))
# A cell takes from its own four rows or columns of gradients, and from two more on either side.
_SHARES = 1 - np.abs(np.arange(-3.5, 4, dtype=np.float32)) / 4
_CEILING = 0.2  # of the norm; keeps one strong edge from deciding a match


def directions(octaves: Sequence[Octave], blobs: Blobs) -> tuple[Ints, Floats]:
    """The dominant directions of the gradient around the blobs: whose each is, and its angle."""
    votes = np.zeros((len(blobs), _COMPASS), np.float32)
    for octave, own in zip(octaves, _by_octave(blobs), strict=False):
        _vote(octave.layers, octave.blur, blobs.places[own], votes[own], np.empty((3, _SAMPLES), np.float32))
    for _ in range(2):
        votes = np.roll(votes, 1, axis=1) + 2 * votes + np.roll(votes, -1, axis=1)
    before, after = np.roll(votes, 1, axis=1), np.roll(votes, -1, axis=1)
    peaks = (votes > before) & (votes > after) & (votes >= _RIVAL * votes.max(axis=1, keepdims=True))
    before, peak, after = before[peaks], votes[peaks], after[peaks]
    blob, bins = np.nonzero(peaks)
    return blob, (bins + (before - after) / (before - 2 * peak + after) / 2) * (2 * np.pi / _COMPASS)


def describe(octaves: Sequence[Octave], blobs: Blobs, angles: Floats) -> Bytes:
    """A descriptor for each blob, turned by its angle. No entry is above 127."""
    histograms = np.zeros((len(blobs), 4, 4, 8), np.float32)
    for octave, own in zip(octaves, _by_octave(blobs), strict=False):
        scratch = np.empty((5, _SAMPLES), np.float32)
        _histograms(octave.layers, octave.blur, blobs.places[own], angles[own], histograms[own], scratch)
    flat = histograms.reshape(-1, DESCRIPTOR_LENGTH)
    np.minimum(flat, _CEILING * np.sqrt(np.einsum("nk,nk->n", flat, flat))[:, None], out=flat)
    flat *= DESCRIPTOR_NORM**2 / np.maximum(flat.sum(axis=1, keepdims=True), 1e-12)
    return np.minimum(np.sqrt(flat) + 0.5, 127).astype(np.uint8)


def mirrored(descriptors: Bytes) -> Bytes:
    """Those of the photo's mirror image: cells and gradients are reflected about each feature's direction."""
    return descriptors.reshape(-1, 4, 4, 8)[:, ::-1, :, -np.arange(8)].reshape(descriptors.shape).copy()


def _by_octave(blobs: Blobs) -> list[slice]:
    offsets = offsets_of(np.bincount(blobs.octave)).tolist()
    return list(map(slice, offsets, offsets[1:]))


@kernel
def _vote(layers: Floats, blur: float, places: Floats, votes: Floats, scratch: Floats) -> None:
    patch, bins, weights = scratch[0], scratch[1], scratch[2]
    for k in range(len(places)):
        _sample(layers, places[k], blur * _DIRECTION_STEP, 0.0, patch)
        _gradients(patch, _DIRECTION_WINDOW, np.float32(_COMPASS), bins, weights)
        own = votes[k]
        for row in range(_SIDE - 1):
            for column in range(_SIDE - 1):
                at = row * _SIDE + column
                whole = np.uint32(bins[at])
                upper = weights[at] * (bins[at] - np.float32(whole))
                own[whole % np.uint32(_COMPASS)] += weights[at] - upper
                own[(whole + np.uint32(1)) % np.uint32(_COMPASS)] += upper


@kernel
def _histograms(
    layers: Floats, blur: float, places: Floats, angles: Floats, histograms: Floats, scratch: Floats
) -> None:
    patch, bins, weights, plane, band = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for k in range(len(places)):
        _sample(layers, places[k], blur * _DESCRIPTOR_STEP, angles[k], patch)
        _gradients(patch, _DESCRIPTOR_WINDOW, np.float32(8), bins, weights)
        for direction in range(8):
            for at in range(_GRADIENTS):
                around = np.float32(4) - abs(abs(bins[at] - np.float32(direction)) - np.float32(4))
                plane[at] = weights[at] * (np.float32(1) - around) if around < 1 else np.float32(0)
            for down in range(4):
                for column in range(_SIDE - 1):
                    total = np.float32(0)
                    for row in range(8):
                        total += _SHARES[row] * plane[(4 * down + row) * _SIDE + column]
                    band[column] = total
                for across in range(4):
                    total = np.float32(0)
                    for column in range(8):
                        total += _SHARES[column] * band[4 * across + column]
                    histograms[k, down, across, direction] = total


@kernel
def _sample(layers: Floats, place: Floats, step: float, angle: float, patch: Floats) -> None:
    """Read the grid around a blob bilinearly. Beyond the frame, the nearest pixel stands in."""
    image = layers[int(place[2] + 0.5)]
    step *= 2 ** (place[2] / STEPS)
    cos, sin = np.float32(step * np.cos(angle)), np.float32(step * np.sin(angle))
    right, bottom = np.float32(image.shape[1] - 1.01), np.float32(image.shape[0] - 1.01)
    x0, y0, one = place[0], place[1], np.uint32(1)  # numba checks a signed index for being negative
    for at in range(_SAMPLES):
        x = min(max(x0 + cos * _COLUMNS[at] - sin * _ROWS[at], np.float32(0)), right)
        y = min(max(y0 + sin * _COLUMNS[at] + cos * _ROWS[at], np.float32(0)), bottom)
        column, row = np.uint32(x), np.uint32(y)
        u, v = x - np.float32(column), y - np.float32(row)
        upper, lower = image[row, column], image[row + one, column]
        upper += u * (image[row, column + one] - upper)
        lower += u * (image[row + one, column + one] - lower)
        patch[at] = upper + v * (lower - upper)


@kernel
def _gradients(patch: Floats, window: Floats, turn: np.float32, bins: Floats, weights: Floats) -> None:
    """Each gradient's angle, from 0 to `turn`, and its length under the window."""
    for at in range(_GRADIENTS):
        falling, rising = patch[at + _SIDE + 1] - patch[at], patch[at + 1] - patch[at + _SIDE]
        gx, gy = falling + rising, falling - rising
        weights[at] = window[at] * np.sqrt(gx * gx + gy * gy)
        # An arctangent that vectorises, in turns: good to 0.1° within the first octant, then mirrored.
        steep = abs(gy) > abs(gx)
        ratio = (abs(gx) if steep else abs(gy)) / ((abs(gy) if steep else abs(gx)) + np.float32(1e-20))
        bend = (np.float32(1) - ratio) * (np.float32(0.03895) + np.float32(0.01055) * ratio)
        angle = ratio * (np.float32(0.125) + bend)
        angle = np.float32(0.25) - angle if steep else angle
        angle = np.float32(0.5) - angle if gx < 0 else angle
        bins[at] = turn * (np.float32(1) - angle if gy < 0 else angle)
