"""How far neighbours push each measured line, and how well that is known."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.chip import Chip
from ..model.dressing import repulsion, undress
from ..model.zz import zz_pair_shifts

# Relative error of a shift: couplings are measured at one frequency and vary along the arc.
_SHIFT_ERROR = 0.1
_GIVEN_ANHARMONICITY_ERROR = 3e6


class Anharmonicities(NamedTuple):
    """What is known of the anharmonicities that a chip file leaves out (Hz).

    ``correction`` is added to every guess and is known to ``error``; single qubits scatter
    around the result by ``spread``.
    """

    correction: float = 0.0
    error: float = 4e7
    spread: float = 1.4e7


class Shifts(NamedTuple):
    """(layout, qubit) dispersive shift, ZZ shift at the paper's strength, and their errors (Hz)."""

    dispersive: Floats
    dispersive_error: Floats
    zz: Floats
    zz_error: Floats

    def total(self, zz_strength: float) -> Floats:
        """Return observed minus uncoupled frequency."""
        return self.dispersive + zz_strength * self.zz

    def variance(self, zz_bound: float) -> Floats:
        """Return the variance of ``total``, if the ZZ strength may be as large as ``zz_bound``."""
        return self.dispersive_error**2 + (zz_bound * self.zz_error) ** 2


class Neighbours:
    """The couplings of a chip, as they affect spectroscopy."""

    def __init__(self, chip: Chip) -> None:
        self.couplings = chip.coupling_graph()
        self._guess = chip.guess("anharmonicity")
        self.guessed = np.array([qubit.anharmonicity is None for qubit in chip.qubits.values()])
        self.known, self.settled = Anharmonicities(), False

    def settle(self, correction: float) -> None:
        """Fix the correction to the anharmonicities (Hz) at what a training run found."""
        self.known, self.settled = Anharmonicities(correction, 5e6), True

    @property
    def anharmonicity(self) -> Floats:
        """Each qubit's anharmonicity (Hz)."""
        return self._guess + self.known.correction * self.guessed

    def pole_shift(self, cautious: bool = True) -> float:
        """Return how much further out than guessed the ZZ pole may lie (Hz)."""
        doubt = cautious * min(np.hypot(self.known.error, self.known.spread), 3e7)
        return float(self.guessed.any() * (doubt - self.known.correction))

    def shifts(
        self, observed: Floats, spread: Floats, scan: Integers, *, exact: bool | None = False
    ) -> Shifts:
        """Return the shifts of lines at ``observed``, each known to ``spread`` (Hz).

        Only qubits with the same ``scan`` number shift each other by ZZ; -1 means not driven.
        """
        graph = self.couplings
        coupling = np.abs(graph.strength)
        detuning = np.abs(graph.detuning(observed))
        push = repulsion(detuning, coupling)

        def push_variance(partner: Integers) -> Floats:
            partner_spread = spread.take(partner, axis=-1)
            closest = (detuning - 1.5 * partner_spread).clip(min=0)
            # A partner that could be anywhere is seldom right on resonance.
            most = coupling * np.sqrt(coupling / np.maximum(partner_spread, coupling))
            error = np.minimum(repulsion(closest, coupling) - push, most) + _SHIFT_ERROR * push
            # Between hybridised lines, which belongs to which qubit is itself in doubt.
            return np.where((detuning < 3 * coupling), np.maximum(error, most), error) ** 2

        variance = graph.sum_over_pairs(push_variance(graph.second), push_variance(graph.first))
        dispersive = observed - undress(observed, graph, exact=exact)
        zz, zz_variance = self.zz(observed, scan, self.known)
        return Shifts(dispersive, np.sqrt(variance), zz, np.sqrt(zz_variance))

    def zz(self, observed: Floats, scan: Integers, known: Anharmonicities) -> tuple[Floats, Floats]:
        """Return the ZZ shift at the paper's strength (Hz), and its variance."""
        graph = self.couplings
        first, second, coupling = graph.first, graph.second, np.abs(graph.strength)
        scan_of_first = scan.take(first, axis=-1)
        together = (scan_of_first == scan.take(second, axis=-1)) & (scan_of_first >= 0)
        anharmonicity = self._guess + known.correction * self.guessed
        error = np.where(
            self.guessed, np.hypot(known.error, known.spread), _GIVEN_ANHARMONICITY_ERROR
        )
        error = np.maximum(error[first], error[second])
        # The pole lies where the upper qubit's 1-2 transition meets the lower qubit.
        detuning = graph.detuning(observed)
        pole = np.abs(detuning) + np.where(
            detuning > 0, anharmonicity[first], anharmonicity[second]
        )
        distance = (pole / error) ** 2
        # Averaged over where the pole may be, the shift fades towards it, as its sign is in
        # doubt. The variance is that of the slope, plus the chance of lying right on the pole.
        chance = np.exp(-0.5 * distance.clip(max=60))
        shift = zz_pair_shifts(observed, graph, anharmonicity) * (1 - chance**1.5) * together
        variance = coupling**3 / error * chance + (coupling**2 / error / (1 + distance)) ** 2
        variance = np.minimum(variance, coupling**2 / 4) * together
        return graph.sum_over_pairs(shift, shift), graph.sum_over_pairs(variance, variance)
