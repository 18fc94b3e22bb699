"""The SDR by the alternating direction method on its dual (Özyeşil, Singer and Basri, Algorithm 1).

With B(T)[k] = trace(C[k] T), slacks ν for the edges and a penalty μ, one step is

    z = −(B B* + I)⁻¹ ((B(T) − ν − 1) / μ + B(R − L) − η)
    F = L − T / μ − B*(z)        R = F₊,   T = μ F₋
    f = z − ν / μ                η = f₊,   ν = μ f₋

where X = X₊ − X₋ splits a matrix by the signs of its eigenvalues, and a vector by those of its entries. The
pair (F, f) is thus the whole state, and a step is a map whose fixed point solves the SDR. Anderson's
extrapolation shortens the way there. Each step decomposes a dense (d n, d n) matrix, which limits the size.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.block_matrices import factorize
from sfmpipe.solvers.locations.certificate import CLOSED_GAP, Relaxation, certify
from sfmpipe.solvers.locations.formation import Formation

MAX_UNKNOWNS = 1000  # d n; a step then takes a tenth of a second
MAX_ROUNDS = 40
FULL_BUDGET_UNKNOWNS = 300  # beyond these the rounds are fewer, so that a solve stays under a minute
FIRST_PENALTY = 10.0  # for weights with a mean of 1
BALANCE = 50.0  # primal over dual residual; the fewest steps were measured between 30 and 100
MAX_PENALTY_CHANGE = 3.0  # a factor, in one round
MEMORY = 10  # steps that one extrapolation combines
RIDGE = 1e-10  # of the trace, in the extrapolation's normal equations
TINY = 1e-12
SETBACK = 2.0  # an extrapolation is undone if it makes the next step this many times longer


def solve_adm(formation: Formation, *, rounds: int | None = None, steps: int = 50) -> Relaxation:
    """Run until the duality gap closes, or for `rounds` rounds of `steps` steps. μ adapts between rounds."""
    unknowns = formation.size * formation.dim
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"adm works on dense matrices and takes at most {MAX_UNKNOWNS // formation.dim} nodes in "
            f"{formation.dim} dimensions, not {formation.size}; choose low-rank, patches or auto"
        )
    if rounds is None:
        rounds = round(MAX_ROUNDS * min(FULL_BUDGET_UNKNOWNS / unknowns, 1) ** 2)
    splitting, mu = _Splitting(formation), FIRST_PENALTY
    state = np.append(splitting.L, np.zeros(len(formation.edges)))
    tried: list[tuple[float, Relaxation]] = []
    for _ in range(rounds):
        state = _fixed_point(partial(splitting.step, mu=mu), state, steps)
        relaxation = splitting.relaxation(state, mu)
        gap = certify(formation, relaxation).duality_gap
        if gap < CLOSED_GAP / 2:
            return relaxation
        tried.append((gap, relaxation))
        state, mu = splitting.rebalanced(state, mu)
    return min(reversed(tried), key=lambda attempt: attempt[0])[1]


class EdgeForms:
    """The operator B, which takes a (d n, d n) matrix T to its squared edge lengths trace(C[k] T)."""

    def __init__(self, formation: Formation) -> None:
        self._size, self._dim, self._ends = formation.size, formation.dim, formation.edges.T
        _, pair_of = np.unique(np.sort(formation.edges, axis=1), axis=0, return_inverse=True)
        self._pair_of, self._copies = pair_of.ravel(), np.bincount(pair_of.ravel())
        self._M = formation.edges_at
        self._diagonal = 1 + 2 * self._dim * self._copies[self._pair_of]
        scaled = self._M.multiply(1 / self._diagonal) @ self._M.T
        self._solve_nodes = factorize(sparse.csr_array(scaled + sparse.eye_array(self._size) / self._dim))

    def __call__(self, T: Floats) -> Floats:
        gram = np.einsum("iaja->ij", T.reshape(self._size, self._dim, self._size, self._dim))
        i, j = self._ends
        return gram[i, i] + gram[j, j] - 2 * gram[i, j]

    def adjoint(self, z: Floats) -> Floats:
        """B*(z) = Σ z[k] C[k]: the graph's Laplacian under the weights z, once for each axis."""
        i, j = self._ends
        links = np.bincount(i * self._size + j, z, self._size**2).reshape(self._size, -1)
        links = links + links.T
        laplacian = np.diag(links.sum(axis=1)) - links
        blocks = np.zeros((self._size, self._dim, self._size, self._dim))
        for axis in range(self._dim):
            blocks[:, axis, :, axis] = laplacian
        return blocks.reshape(self._size * self._dim, -1)

    def solve(self, right: Floats) -> Floats:
        """(B B* + I)⁻¹ right, by one (n, n) system rather than an (m, m) one.

        Lemma 8 gives B B* = d Mᵀ M + 2 d I for the unsigned incidence matrix M, and Woodbury's identity
        does the rest. B* sees only the sum over the edges of one pair, so their differences pass unchanged.
        """
        means = (np.bincount(self._pair_of, right) / self._copies)[self._pair_of]
        nodes = self._solve_nodes(self._M @ (means / self._diagonal))
        return right - means + (means - nodes[self._ends].sum(axis=0)) / self._diagonal


class _Splitting:
    """The steps of the method, on states that hold F and f in one flat array."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self._unit = formation, formation.weights.mean()
        self.L, self._B = formation.cost.toarray() / self._unit, EdgeForms(formation)

    def step(self, state: Floats, mu: float) -> Floats:
        F, f = self._unpacked(state)
        root = _negative_root(F)
        F_minus = root @ root.T
        rest = self.L - F_minus
        z = self._B.solve(1 / mu + np.abs(f) + self._B(rest - F - F_minus))
        return np.append(rest - self._B.adjoint(z), z - np.maximum(-f, 0))

    def relaxation(self, state: Floats, mu: float) -> Relaxation:
        F, f = self._unpacked(state)
        factor = np.sqrt(mu) * _negative_root(F)
        return Relaxation(
            factor.reshape(self._formation.size, self._formation.dim, -1), self._unit * np.maximum(f, 0)
        )

    def rebalanced(self, state: Floats, mu: float) -> tuple[Floats, float]:
        """The same T, R, ν and η under a new μ: lower if the primal lags behind the dual, else higher."""
        F, f = self._unpacked(state)
        root = _negative_root(F)
        F_minus, f_minus = root @ root.T, np.maximum(-f, 0)
        primal = np.linalg.norm(mu * (self._B(F_minus) - f_minus) - 1) + TINY
        repulsion = self._B.adjoint(f + f_minus)
        dual = np.linalg.norm(self.L - repulsion - F - F_minus) / (np.linalg.norm(repulsion) + TINY)
        change = np.clip(np.sqrt(BALANCE * dual / primal), 1 / MAX_PENALTY_CHANGE, MAX_PENALTY_CHANGE)
        return state + (1 - 1 / change) * np.append(F_minus, f_minus), float(mu * change)

    def _unpacked(self, state: Floats) -> tuple[Floats, Floats]:
        return state[: self.L.size].reshape(self.L.shape), state[self.L.size :]


def _negative_root(F: Floats) -> Floats:
    """Y with Y Yᵀ = F₋, of one column at least. T has low rank, so few eigenvectors are computed."""
    values, vectors = linalg.eigh(F, subset_by_value=(-np.inf, 0), check_finite=False)
    return vectors * np.sqrt(-values) if len(values) else np.zeros((len(F), 1))


def _fixed_point(step: Callable[[Floats], Floats], x: Floats, steps: int) -> Floats:
    """Iterate x ← step(x), going on each time from the mix of recent results whose residuals best cancel."""
    results, residuals = np.empty((2, MEMORY, len(x)))
    gram, known = np.empty((MEMORY, MEMORY)), 0
    sound, shortest = x, np.inf
    for _ in range(steps):
        result = step(x)
        residual = result - x
        length = float(np.linalg.norm(residual))
        if length == 0:
            return result
        if known > 1 and length > SETBACK * shortest:
            x, known, shortest = sound, 0, np.inf
            continue
        sound, shortest = result, min(shortest, length)
        slot, known = known % MEMORY, known + 1
        used = slice(min(known, MEMORY))
        results[slot], residuals[slot] = result, residual
        gram[slot, used] = gram[used, slot] = residuals[used] @ residual
        normal = gram[used, used] / np.trace(gram[used, used]) + RIDGE * np.eye(used.stop)
        shares = np.linalg.solve(normal, np.ones(used.stop))
        x = (shares / shares.sum()) @ results[used]
    return sound
