"""The exchange coupling: observed frequencies are the eigenvalues of diag(f) + J."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..dressing import Couplings, dress, repulsion
from .base import Gradient, Shift, State, Term

# Couplings are measured at one frequency, and vary by about this share along an arc.
COUPLING_ERROR = 0.1
# The variance allows for a partner this many standard errors closer than expected.
_CLOSER = 1.5
# Within this many couplings of each other, which line is whose is itself uncertain.
_HYBRIDISED = 3
_WEAKEST = 1e3


@dataclass(frozen=True, eq=False)
class Pairwise(Term):
    """A term that acts between coupled ``pairs``.

    The block is J² (Hz²), since far from resonance every shift is linear in it, even at J = 0.
    ``squared_errors`` are those of couplings that are still to be learned.
    """

    pairs: Couplings
    couplings_squared: Floats
    squared_errors: Floats | float = field(default=0.0, kw_only=True)

    @cached_property
    def couplings(self) -> Couplings:
        """The pairs, with their present strengths."""
        size = np.sqrt(self.couplings_squared.clip(min=_WEAKEST**2))
        strength = np.copysign(size, self.pairs.strength)
        same = np.allclose(strength, self.pairs.strength, rtol=1e-12)
        return self.pairs if same else replace(self.pairs, strength=strength)

    def by_pair(self, on_first: Floats, on_second: Floats) -> Gradient:
        """Return the gradient from the (setting, pair) derivatives of each pair's two qubits."""
        ends = np.concatenate([self.pairs.first, self.pairs.second])
        index = np.tile(np.arange(len(self.pairs.first)), 2)
        return Gradient(ends, index, np.concatenate([on_first, on_second], axis=-1))


@dataclass(frozen=True, eq=False)
class Exchange(Pairwise):
    """Coupled qubits repel each other. ``exact`` is as for ``dress``."""

    blocks = ("couplings_squared",)
    exact: bool | None = None

    def shift(self, state: State) -> Shift:
        """Return the dispersive shift, uncertain through the couplings and the partners' places."""
        graph = self.couplings
        coupling, detuning = np.abs(graph.strength), np.abs(graph.detuning(state.uncoupled))
        push = repulsion(detuning, coupling)
        unknown = COUPLING_ERROR * push + repulsion(detuning, np.sqrt(self.squared_errors))

        def variance(partner: Integers) -> Floats:
            spread = state.spread.take(partner, axis=-1)
            closest = (detuning - _CLOSER * spread).clip(min=0)
            # A partner that could be anywhere is seldom right on resonance.
            most = coupling * np.sqrt(coupling / np.maximum(spread, coupling))
            error = np.minimum(repulsion(closest, coupling) - push, most) + unknown
            return np.where(detuning < _HYBRIDISED * coupling, np.maximum(error, most), error) ** 2

        return Shift(
            dress(state.uncoupled, graph, exact=self.exact) - state.uncoupled,
            graph.sum_over_pairs(variance(graph.second), variance(graph.first)),
        )

    def gradient(self, block: str, state: State) -> Gradient:
        """Return ±1 / √(Δ² + 4J²), which is exact for a pair with no other neighbour."""
        detuning = self.couplings.detuning(state.uncoupled)
        slope = 1 / np.copysign(np.hypot(detuning, 2 * self.couplings.strength), detuning)
        return self.by_pair(slope, -slope)
