"""Between uncoupled frequencies and those observed on coupled qubits.

Observed ("dressed") frequencies are the eigenvalues of diag(f) + J. Each is named after the
qubit with the most weight in it. A large chip takes a Schrieffer-Wolff expansion to second
neighbours instead. Arrays are (..., qubit), in Hz.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .arrays import Floats, Integers
from .thresholds import LARGE_CHIP

# For speed alone: the frequencies in a chunk, and the elements of a matrix that is kept dense.
_CHUNK_ELEMENTS, _LARGEST_DENSE = 25_000, 20_000
# Newton's method stops at this summed error (Hz). At a resonance its Jacobian is singular.
_TOLERANCE, _MOST_STEPS, _DAMPING = 1.0, 20, 1e-4
# In Hz. This far away, and far from each other, missing lines shift nothing.
_REMOTE = 1e14


@dataclass(frozen=True, eq=False)
class Couplings:
    """Pairs of qubit indices and their exchange coupling J (Hz)."""

    size: int
    first: Integers
    second: Integers
    strength: Floats

    def matrix(self) -> Floats:
        """Return the symmetric matrix J."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.first, self.second] = matrix[self.second, self.first] = self.strength
        return matrix

    def sum_over_pairs(self, on_first: Floats, on_second: Floats) -> Floats:
        """Add up (..., pair) values into (..., qubit), for each end of the pair."""
        first, second = self._incidence
        flat = (int(np.prod(on_first.shape[:-1])), self.strength.size)
        total = on_first.reshape(flat) @ first + on_second.reshape(flat) @ second
        return np.asarray(total).reshape(*on_first.shape[:-1], self.size)

    def detuning(self, frequencies: Floats) -> Floats:
        """Return first minus second for every pair."""
        return frequencies.take(self.first, axis=-1) - frequencies.take(self.second, axis=-1)

    @cached_property
    def _incidence(self) -> tuple[Any, Any]:
        pairs = np.arange(self.strength.size)
        shape = (pairs.size, self.size)
        return (
            _sparse(np.ones(pairs.size), pairs, self.first, shape),
            _sparse(np.ones(pairs.size), pairs, self.second, shape),
        )

    @cached_property
    def second_neighbours(self) -> tuple["Couplings", Any]:
        """Pairs with a common neighbour, and the map from mixing angles to their exchange."""
        around: list[list[tuple[int, int, float]]] = [[] for _ in range(self.size)]
        for edge, (first, second) in enumerate(zip(self.first, self.second, strict=True)):
            around[second].append((int(first), edge, 1.0))
            around[first].append((int(second), edge, -1.0))
        pairs: dict[tuple[int, int], int] = {}
        entries = []
        for neighbours in around:
            for (a, edge_a, sign_a), (b, edge_b, sign_b) in combinations(sorted(neighbours), 2):
                pair = pairs.setdefault((a, b), len(pairs))
                entries.append((sign_a * self.strength[edge_b] / 2, edge_a, pair))
                entries.append((sign_b * self.strength[edge_a] / 2, edge_b, pair))
        values, rows, columns = np.array(entries).reshape(-1, 3).T
        ends = np.array(list(pairs), dtype=np.intp).reshape(-1, 2).T
        direct = self.matrix()[ends[0], ends[1]]
        paths = _sparse(values, rows, columns, (self.strength.size, len(pairs)))
        return Couplings(self.size, ends[0], ends[1], direct), paths


def _sparse(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    matrix = csc_array((values, (rows.astype(np.intp), columns.astype(np.intp))), shape=shape)
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < _LARGEST_DENSE else matrix


def repulsion(detuning: Floats, coupling: Floats | float) -> Floats:
    """Return the shift of a level at ``detuning`` from one other level, exact for two levels."""
    return np.copysign(np.sqrt(detuning**2 / 4 + coupling**2), detuning) - detuning / 2


def eigenmodes(bare: Floats, couplings: Couplings) -> tuple[Floats, Floats]:
    """Return (layout, mode) frequencies and (layout, qubit, mode) weights; mode k is qubit k's."""
    size = couplings.size
    centre = bare.mean(axis=-1, keepdims=True)
    hamiltonian = np.tile(couplings.matrix(), (len(bare), 1, 1))
    hamiltonian[:, np.arange(size), np.arange(size)] = bare - centre
    values, vectors = np.linalg.eigh(hamiltonian)
    weights = vectors**2
    modes = weights.argmax(axis=-1)
    for layout in np.flatnonzero((np.sort(modes, axis=-1) != np.arange(size)).any(axis=-1)):
        from scipy.optimize import linear_sum_assignment

        modes[layout] = linear_sum_assignment(weights[layout], maximize=True)[1]
    return (
        np.take_along_axis(values, modes, axis=-1) + centre,
        np.take_along_axis(weights, modes[:, None, :], axis=-1),
    )


def dress(bare: Floats, couplings: Couplings, *, exact: bool | None = None) -> Floats:
    """Return the observed frequencies of qubits with uncoupled frequencies ``bare``."""
    layouts = np.array(bare, dtype=float).reshape(-1, couplings.size)
    if couplings.strength.size:
        for chunk in _chunks(layouts):
            if _is_exact(couplings, exact):
                chunk[:] = eigenmodes(chunk, couplings)[0]
            else:
                chunk += _local_shift(chunk, couplings)
    return layouts.reshape(np.shape(bare))


def undress(
    dressed: Floats,
    couplings: Couplings,
    *,
    predicted: Floats | None = None,
    exact: bool | None = None,
) -> Floats:
    """Return the uncoupled frequencies behind observed ones.

    A missing line (NaN) stays missing. It pushes its neighbours from its ``predicted``
    frequency, or not at all if there is none.
    """
    missing = np.isnan(dressed)
    remote = _REMOTE * (1 + np.arange(couplings.size) / couplings.size)
    stand_in = remote if predicted is None else np.where(np.isnan(predicted), remote, predicted)
    layouts = np.where(missing, stand_in, dressed).reshape(-1, couplings.size)
    if couplings.strength.size:
        for chunk in _chunks(layouts):
            bare = _undress_locally(chunk, couplings)
            chunk[:] = _newton(bare, chunk, couplings) if _is_exact(couplings, exact) else bare
    return np.where(missing, np.nan, layouts.reshape(missing.shape))


def _is_exact(couplings: Couplings, exact: bool | None) -> bool:
    return couplings.size <= LARGE_CHIP if exact is None else exact


def _chunks(layouts: Floats) -> list[Floats]:
    """Return views small enough to stay in the processor's cache."""
    step = max(1, _CHUNK_ELEMENTS // layouts.shape[1])
    return [layouts[start : start + step] for start in range(0, len(layouts), step)]


def _local_shift(bare: Floats, couplings: Couplings) -> Floats:
    """Return the shift from neighbours and second neighbours."""
    detuning = couplings.detuning(bare)
    push = repulsion(detuning, couplings.strength)
    shift = couplings.sum_over_pairs(push, -push)
    second, paths = couplings.second_neighbours
    exchange = second.strength + (push / couplings.strength) @ paths
    detuning = second.detuning(bare + shift)
    push = repulsion(detuning, exchange) - repulsion(detuning, second.strength)
    return shift + second.sum_over_pairs(push, -push)


def _undress_locally(dressed: Floats, couplings: Couplings) -> Floats:
    def shift(pairs: Couplings, frequencies: Floats, exchange: Floats) -> Floats:
        """Return the repulsion behind an observed split, which is √(Δ² + 4J²)."""
        # Noise can put two lines closer than 2J, which no detuning explains: call it resonance.
        split = pairs.detuning(frequencies)
        return (split - np.copysign(np.sqrt((split**2 - 4 * exchange**2).clip(min=0)), split)) / 2

    push = shift(couplings, dressed, couplings.strength)
    second, paths = couplings.second_neighbours
    exchange = second.strength + (push / couplings.strength) @ paths
    extra = shift(second, dressed, exchange) - shift(second, dressed, second.strength)
    return dressed - couplings.sum_over_pairs(push, -push) - second.sum_over_pairs(extra, -extra)


def _newton(bare: Floats, dressed: Floats, couplings: Couplings) -> Floats:
    """Refine by damped Newton steps; the Jacobian is the modes' weights (Hellmann-Feynman)."""
    best, best_error = bare.copy(), np.full(len(bare), np.inf)
    active = np.arange(len(bare))
    damping = _DAMPING * np.eye(couplings.size)
    for _ in range(_MOST_STEPS):
        values, weights = eigenmodes(bare, couplings)
        residual = dressed[active] - values
        error = np.abs(residual).sum(axis=-1)
        improved = error < best_error[active]
        best[active[improved]], best_error[active[improved]] = bare[improved], error[improved]
        going = improved & (error > _TOLERANCE)
        if not going.any():
            break
        active, weights = active[going], weights[going]
        normal = weights @ weights.swapaxes(1, 2) + damping
        bare = bare[going] + np.linalg.solve(normal, weights @ residual[going, :, None])[..., 0]
    return best
