"""How badly two sides fit: Gallagher's Mahalanobis gradient compatibility (MGC; §3.4.1).

A side expects the colours beyond it to continue its own outward gradients, whose mean is μ and whose
covariance is Σ. With g[r] the step across the seam at pixel r, it charges

    Σ_r (g[r] − μ)ᵀ Σ⁻¹ (g[r] − μ),

and the cost of the seam is the sum of what its two sides charge.
"""

import numpy as np

from sfmpipe.arrays import Floats

DECIMALS = 3  # far above rounding error, so that identical sides tie exactly


def seam_costs(pieces: Floats) -> Floats:
    """The symmetric (4 n, 4 n) costs between the sides of (n, s, s, channels) pieces with values to 255.

    Two sides of one piece cannot meet, and cost infinity.
    """
    count, length, _, channels = pieces.shape
    rims = np.stack([np.rot90(pieces, -side, axes=(1, 2))[:, :, -2:] for side in range(4)], axis=1)
    inner, outer = np.moveaxis(rims.reshape(4 * count, length, 2, channels), 2, 0)
    gradients = outer - inner
    expected = outer + gradients.mean(axis=1, keepdims=True)
    precision = np.linalg.inv(_regularised_covariance(gradients))
    facing = outer[:, ::-1]  # two sides that meet run in opposite directions

    # Multiplied out, the sum is linear in the facing side's pixels and their second moments.
    pull = expected @ precision
    own = _side_by_side(precision, -2 * pull, (pull * expected).sum(axis=(1, 2)))
    other = _side_by_side(facing.mT @ facing, facing, np.ones(4 * count))
    charges = own @ other.T
    charges += charges.T
    costs = charges.round(DECIMALS, out=charges).astype(np.float32).clip(min=0)
    costs.reshape(count, 4, count, 4)[np.arange(count), :, np.arange(count)] = np.inf
    return costs


def _regularised_covariance(gradients: Floats) -> Floats:
    """Gallagher's dummy gradients, of one grey level, keep the covariance of a flat side invertible."""
    sides, _, channels = gradients.shape
    steps = np.vstack([np.eye(channels), np.ones(channels)])
    dummies = np.vstack([np.zeros(channels), steps, -steps])
    samples = np.concatenate([gradients, np.tile(dummies, (sides, 1, 1))], axis=1)
    samples -= samples.mean(axis=1, keepdims=True)
    return samples.mT @ samples / (samples.shape[1] - 1)


def _side_by_side(*parts: Floats) -> Floats:
    return np.hstack([part.reshape(len(part), -1) for part in parts])
