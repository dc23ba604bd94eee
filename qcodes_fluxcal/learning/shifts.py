"""How far neighbours push each measured line, and how well that is known."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.chip import Chip
from ..model.dressing import repulsion, undress
from ..model.zz import zz_pair_shifts

# Relative error of a shift: couplings are measured at one frequency and vary along the arc.
_SHIFT_ERROR = 0.1
# How well an anharmonicity is known (Hz): given, inferred from E_C, or only typical.
_GIVEN, _INFERRED, _TYPICAL = 3e6, 1.2e7, 1.8e7
COMMON_ANHARMONICITY_ERROR = 4e7
_NUDGE = 2e6
_CLEAN = 4e5
_CORRECTIONS = (-1.2e8, 7e7)


class Shifts(NamedTuple):
    """(layout, qubit) dispersive shift, ZZ shift at the paper's strength, and their errors (Hz).

    ``zz_slope`` is the derivative of the ZZ shift by the anharmonicities that are not given.
    """

    dispersive: Floats
    dispersive_error: Floats
    zz: Floats
    zz_error: Floats
    zz_slope: Floats

    def total(self, zz_strength: float) -> Floats:
        """Return observed minus uncoupled frequency."""
        return self.dispersive + zz_strength * self.zz

    def variance(self, zz_bound: float) -> Floats:
        """Return the variance of ``total``, if the ZZ strength may be as large as ``zz_bound``."""
        return self.dispersive_error**2 + (zz_bound * self.zz_error) ** 2


class Neighbours:
    """The couplings of a chip, as they affect spectroscopy."""

    def __init__(self, chip: Chip, correction: float = 0.0) -> None:
        self.couplings = chip.coupling_graph()
        self._guess = chip.guess("anharmonicity")
        self._own_error = np.array(
            [
                _GIVEN if qubit.anharmonicity else _INFERRED if qubit.charging_energy else _TYPICAL
                for qubit in chip.qubits.values()
            ]
        )
        self._guessed = self._own_error > _GIVEN
        self.correction, self.correction_error = correction, COMMON_ANHARMONICITY_ERROR

    @property
    def anharmonicity(self) -> Floats:
        """Each qubit's anharmonicity (Hz), with the ``correction`` common to the guessed ones."""
        return self._guess + self.correction * self._guessed

    def pole_shift(self) -> float:
        """Return how much further out than guessed the ZZ pole may lie (Hz)."""
        return float(self._guessed.any() * (1.2 * self.correction_error - self.correction))

    def shifts(
        self, observed: Floats, spread: Floats, scan: Integers, *, exact: bool | None = False
    ) -> Shifts:
        """Return the shifts of lines at ``observed``, each known to ``spread`` (Hz).

        Only qubits with the same ``scan`` number shift each other by ZZ; -1 means not driven.
        """
        graph = self.couplings
        first, second, coupling = graph.first, graph.second, np.abs(graph.strength)
        dispersive = observed - undress(observed, graph, exact=exact)
        detuning = np.abs(graph.detuning(observed))
        push = repulsion(detuning, coupling)

        def push_variance(partner_spread: Floats) -> Floats:
            closest = (detuning - 1.5 * partner_spread).clip(min=0)
            # A partner that could be anywhere is seldom right on resonance.
            most = coupling * np.sqrt(coupling / np.maximum(partner_spread, coupling))
            error = np.minimum(repulsion(closest, coupling) - push, most) + _SHIFT_ERROR * push
            # Between hybridised lines, which belongs to which qubit is itself in doubt.
            return np.where((detuning < 3 * coupling), np.maximum(error, most), error) ** 2

        dispersive_variance = graph.sum_over_pairs(
            push_variance(spread.take(second, axis=-1)), push_variance(spread.take(first, axis=-1))
        )
        scan_of_first = scan.take(first, axis=-1)
        together = (scan_of_first == scan.take(second, axis=-1)) & (scan_of_first >= 0)
        anharmonicity = self.anharmonicity
        zz = zz_pair_shifts(observed, graph, anharmonicity) * together
        nudged = zz_pair_shifts(observed, graph, anharmonicity + _NUDGE * self._guessed) * together
        slope = (nudged - zz) / _NUDGE
        error = np.hypot(self._own_error, self.correction_error * self._guessed)
        error = np.maximum(error[first], error[second])
        pole = np.abs(detuning + (anharmonicity[first] + anharmonicity[second]) / 2)
        near_pole = repulsion((pole - error).clip(min=0), coupling) - repulsion(pole, coupling)
        # The shift changes sign on the pole, so close to it not even the sign is known.
        near_pole = np.where(pole < 1.5 * error, coupling / 2, near_pole)
        slope *= pole > 1.5 * error
        zz *= -np.expm1(-0.75 * (pole / error) ** 2)
        zz_variance = (near_pole * together) ** 2
        return Shifts(
            dispersive,
            np.sqrt(dispersive_variance),
            graph.sum_over_pairs(zz, zz),
            np.sqrt(graph.sum_over_pairs(zz_variance, zz_variance)),
            graph.sum_over_pairs(slope, slope),
        )


class ZZEstimate(NamedTuple):
    """The ZZ strength, 1 being the paper's, and the correction to guessed anharmonicities (Hz)."""

    strength: float
    strength_error: float
    correction: float
    correction_error: float


def estimate_zz(
    present: ZZEstimate, shifts: Shifts, residual: Floats, weight: Floats, absorbed: Floats
) -> ZZEstimate:
    """Regress (layout, qubit) residuals on the ZZ shift and on its slope.

    ``absorbed`` holds, along its last axis, the shapes that each qubit's own fit takes up.
    """
    # Near a resonance or a pole the model of the shifts is too rough to learn from.
    weight = weight * (np.hypot(shifts.dispersive_error, shifts.zz_error) < _CLEAN)
    regressors = np.stack([shifts.zz, present.strength * shifts.zz_slope], axis=-1)
    pull = np.einsum("mk,mkr->r", weight * residual, regressors)
    root = np.sqrt(weight)[..., None]
    basis, whitened = (absorbed * root).swapaxes(0, 1), (regressors * root).swapaxes(0, 1)
    left = whitened - basis @ (np.linalg.pinv(basis) @ whitened)
    precision = np.array([1e-2, COMMON_ANHARMONICITY_ERROR**-2])
    covariance = np.linalg.inv(np.einsum("kmr,kms->rs", left, left) + np.diag(precision))
    step = covariance @ (pull - precision * [0, present.correction])
    strength, error = _expected_strength(present.strength + step[0], np.sqrt(covariance[0, 0]))
    step[1] += covariance[0, 1] / covariance[0, 0] * (strength - present.strength - step[0])
    correction = np.clip(present.correction + step[1].clip(-2e7, 2e7), *_CORRECTIONS)
    return ZZEstimate(strength, error, float(correction), float(np.sqrt(covariance[1, 1])))


def _expected_strength(estimate: float, error: float) -> tuple[float, float]:
    """Return the mean and the deviation of the ZZ strength given a noisy estimate; 1 is the paper's.

    Neighbours are usually either barely excited (0) or saturated (1), so both get extra weight.
    """
    grid = np.linspace(0, 2, 201)
    prior = np.full(len(grid), 0.2 / len(grid))
    prior[0], prior[100] = 0.5, 0.3
    exponent = -0.5 * ((grid - estimate) / max(error, 0.005)) ** 2
    posterior = prior * np.exp(exponent - exponent.max())
    mean = np.average(grid, weights=posterior)
    spread = np.average((grid - mean) ** 2, weights=posterior)
    # The model of the shift is itself approximate, so some of the plain error is always kept.
    return float(mean), float(np.sqrt(spread + min(error, 1.0) ** 2 / 4))
