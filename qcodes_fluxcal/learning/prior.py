"""What is believed before measuring: the chip file's guesses, or an earlier calibration.

An element of S has the variance level × (distance class's factor) × (row's factor) / distance.
Empirical Bayes learns each factor by MacKay's update: it is multiplied by Σ(θ − μ)²/variance / Σγ,
where γ is the share of an element's prior variance that the data removed.
"""

from collections.abc import Collection

import numpy as np

from ..model.arrays import Floats, Integers, Mask
from ..model.calibration import Calibration
from ..model.parameters import ASYMMETRY_SQUARED, F_MAX, FIRST_LINE, LINES, OFFSET, SPECTRUM
from ..model.policy import DEFAULT_POLICY, Priors
from ..model.provenance import rough_deviations, spacings
from ..model.thresholds import NEIGHBOUR_DISTANCE
from ..model.uncertainty import Uncertainty

GROUPS = ("spectrum", "offsets", "periods", "matrix")
"""What can be retrained. The spectrum is f_max, E_C and d."""
SYMMETRIC = 1e-6
"""A d² under this is zero: it moves no line by more than a kilohertz."""

# The flux (Φ0) from a line with no qubit over half its range, and the share of it that may change.
_FURTHER_LINE_FLUX, _FURTHER_LINE_DRIFT = 0.1, 0.05
# Fresh arcs have had no time to drift. This share of the drift only keeps the prior invertible.
_FRESH_DRIFT = 1e-3
# With all lines moving together, crosstalk changes a planar chip's slopes by up to this share.
_MOST_SUMMED_CROSSTALK = 0.55
# In lattice spacings: neighbours, up to a knight's move, twice that, and the rest.
_DISTANCE_CLASSES = (NEIGHBOUR_DISTANCE, 2.3, 4.5)
# Floors on the level, and on a further line's factor: what is shrunk to zero never recovers.
_LEAST_CROSSTALK, _LEAST_LINE_FACTOR = 2e-4, 0.01
# The weight, in determined elements, of each factor's starting value. More is steadier but slower.
_LEVEL_WEIGHT, _CLASS_WEIGHT, _ROW_WEIGHT, _LINE_WEIGHT = 0.02, 10, 6, 0.3
# The Σγ per qubit from which the level adapts, and the change in log variance that merits a refit.
_LEAST_DETERMINED, _NOTABLE_CHANGE = 0.3, 0.4


class Prior:
    """A Gaussian over the (qubit, parameter) array, whose crosstalk level adapts to the data.

    A ``warm`` prior trusts ``start`` up to its own error bars and some drift. A cold one takes
    it as rough guesses. Groups outside ``retrain`` stay as they are.
    """

    def __init__(
        self,
        start: Calibration,
        limits: Floats,
        *,
        warm: bool,
        retrain: Collection[str] = GROUPS,
        widths: Priors = DEFAULT_POLICY.priors,
    ) -> None:
        self.start, self.widths = start, widths
        self.mean = np.array(start.parameters)
        count, size = self.mean.shape
        self.symmetric = np.zeros(count, dtype=bool)
        self.own = np.arange(count), FIRST_LINE + np.arange(count)
        self.free = np.zeros((count, size), dtype=bool)
        self.free[:, SPECTRUM] = "spectrum" in retrain
        self.free[:, OFFSET] = "offsets" in retrain
        self.free[:, LINES] = "matrix" in retrain
        self.free[self.own] = "periods" in retrain or "matrix" in retrain
        self.warm, self.learns_matrix = warm, "matrix" in retrain
        self.fresh_arcs = warm and start.method == "arcs"
        self.earlier: Uncertainty | None = start.uncertainty if warm else None

        self._rough = rough_deviations(start.chip, self.mean, widths)
        self._local = np.tile(widths.drift.as_row(), (count, 1))
        if not warm:
            self.forget(np.ones(count, dtype=bool))
        elif self.fresh_arcs:
            self._local *= _FRESH_DRIFT

        distance = spacings(start.chip)[:, :count]
        self._class = np.digitize(distance, _DISTANCE_CLASSES)
        self._shape = (1 - np.eye(count)) / (distance * start.period**2)
        known = np.count_nonzero(start.matrix) > count
        self._level = (widths.known_crosstalk if known else widths.crosstalk) ** 2
        self._first_level = self._level
        self._by_class = np.ones(len(_DISTANCE_CLASSES) + 1)
        # A matrix may be known for some rows only.
        blank = known & (np.count_nonzero(start.matrix, axis=1) == 1) & ~start.calibrated
        self._by_row = np.where(blank, (widths.crosstalk / widths.known_crosstalk) ** 2, 1.0)
        half_range = np.diff(limits[count:], axis=1)[:, 0] / 2
        half_range = np.where(half_range > 0, half_range, np.abs(start.period).mean())
        flux = _FURTHER_LINE_FLUX * (_FURTHER_LINE_DRIFT if known and warm else 1)
        self._further = (flux / half_range) ** 2
        self._by_line = np.ones(len(half_range))

    def allow_new_cooldown(self) -> None:
        """Let the spectra and periods move as far as warming up the chip may have taken them."""
        self._local[:] = self.widths.cooldown.as_row()

    def hold_symmetric(self, rows: Mask) -> None:
        """Hold d² at zero for these qubits, and leave that of the others as it was at first."""
        self.symmetric = rows
        first = self.start.parameters[:, ASYMMETRY_SQUARED]
        self.mean[:, ASYMMETRY_SQUARED] = np.where(rows, SYMMETRIC / 2, first)

    def forget(self, rows: Mask) -> None:
        """Fall back to rough guesses for these qubits' own parameters."""
        self._local[rows] = self._rough[rows]

    def allow_periods(self, rows: Integers, parameters: Floats) -> None:
        """Distrust the guessed periods of ``rows`` that a sweep's ``parameters`` contradict.

        The fit would otherwise make up the difference with crosstalk.
        """
        excess = np.abs(parameters[self.own] / self.mean[self.own] - 1)[rows]
        wrong = excess > _MOST_SUMMED_CROSSTALK
        self._local[rows[wrong], FIRST_LINE] = excess[wrong]

    def variance(self) -> Floats:
        """Return the independent (qubit, parameter) variances, without the earlier error bars."""
        count = len(self.mean)
        variance = np.empty_like(self.mean)
        variance[:, FIRST_LINE : FIRST_LINE + count] = self._crosstalk_variance()
        variance[:, FIRST_LINE + count :] = self._further * self._by_line
        variance[:, F_MAX:FIRST_LINE] = self._local[:, :FIRST_LINE] ** 2
        variance[self.own] = (self._local[:, FIRST_LINE] * self.mean[self.own]) ** 2
        variance[self.symmetric, ASYMMETRY_SQUARED] = (SYMMETRIC / 100) ** 2
        return variance

    def total_variance(self) -> Floats:
        """Return the marginal variances, the earlier calibration's included."""
        return self.variance() + (0 if self.earlier is None else self.earlier.variances())

    def _crosstalk_variance(self) -> Floats:
        return self._level * self._by_class[self._class] * self._by_row[:, None] * self._shape

    def widen(self) -> bool:
        """Double the crosstalk level, after overconfident predictions; say if it moved."""
        before = self._level
        self._level = max(min(2**2 * before, self.widths.crosstalk**2), before)
        return self._level > before

    def adapt(self, parameters: Floats, determined: Floats) -> bool:
        """Update the factors from each parameter's γ, ``determined``; say if the level moved."""
        count = len(self.mean)
        if not self.learns_matrix:
            return False
        own_lines = slice(FIRST_LINE, FIRST_LINE + count)
        shift = (parameters - self.mean) ** 2
        further = slice(FIRST_LINE + count, None)
        self._by_line = (
            (shift[:, further].sum(axis=0) / self._further + _LINE_WEIGHT)
            / (determined[:, further].sum(axis=0) + _LINE_WEIGHT)
        ).clip(min=_LEAST_LINE_FACTOR)
        coupled = self._shape > 0
        weight = determined[:, own_lines] * coupled
        if weight.sum() < _LEAST_DETERMINED * count:
            return False
        before = self._crosstalk_variance()
        ratio = np.divide(shift[:, own_lines], before, out=np.zeros_like(before), where=coupled)

        level = self._level * ratio.sum() + _LEVEL_WEIGHT * self._first_level
        level = max(level / (weight.sum() + _LEVEL_WEIGHT), _LEAST_CROSSTALK**2)
        change, self._level = level / self._level, level
        ratio /= change
        classes, size = self._class.ravel(), len(self._by_class)
        by_class = (self._by_class * np.bincount(classes, ratio.ravel(), size) + _CLASS_WEIGHT) / (
            np.bincount(classes, weight.ravel(), size) + _CLASS_WEIGHT
        )
        ratio *= (self._by_class / by_class)[self._class]
        self._by_class = by_class
        self._by_row = self._by_row * ratio.sum(axis=1) + _ROW_WEIGHT
        self._by_row /= weight.sum(axis=1) + _ROW_WEIGHT
        return bool(abs(np.log(change)) > _NOTABLE_CHANGE)
