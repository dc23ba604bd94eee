"""How each resonator follows its qubit: a robust straight line in ``unit_pull``, of slope g².

Read one way it gives the tone for a qubit's frequency. Read the other, a resonator scan says
roughly where the qubit is, which spares the long search for it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.arrays import Floats, Mask, known_median
from ..model.region import PAPER_BAND
from ..model.resonator import Resonator, pulling_frequency, unit_pull
from .sightings import Seen

# The prior on g² (Hz²), the range in which it may lie, and the share by which a known one may move.
_SQUARED, _SQUARED_ERROR, _SQUARED_RANGE, _KNOWN_ERROR = 1e8**2, 4e8**2, (1e7**2, 5e8**2), 0.003
# A line is pushed by this much (Hz) by neighbours, which its resonator does not follow.
_LINE_ERROR = 2e6
# Errors are taken as this many times the fits' own, with the weight of so many spare points.
_SCALE, _SCALE_WEIGHT = 1.2, 2.0
# A pair loses half its weight at this many errors.
_KNEE, _ROUNDS = 3.5, 5
# Ranges extend this many standard errors each way, for the level and for the slope at once.
_STANDARD_ERRORS = 2.8
# A pull has proved itself with so many pairs, and a slope this many errors from zero.
_PROOF_PAIRS, _PROOF_ERRORS = 3, 8.0
_MEDIAN_PER_ERROR = 0.674


class Pulls:
    """A fit to the (setting, qubit) pairs of a qubit's ``frequency`` and its resonator ``seen``.

    The ``known`` resonators, by row, are priors on g alone, since a resonator itself may move.

    Attributes:
        pairs: How many each qubit has. Without one, all that is returned for it is NaN.
        proved: The qubits whose resonator clearly follows them.
    """

    def __init__(self, frequency: Floats, seen: Seen, known: Mapping[int, Resonator]) -> None:
        used = np.isfinite(frequency + seen.centre)
        self.pairs = used.sum(axis=0)
        frequency, centre = (np.where(used, each, np.nan) for each in (frequency, seen.centre))
        prior, spread = np.full((2, len(self.pairs)), [[_SQUARED], [_SQUARED_ERROR]])
        self._bare, self._width = known_median(centre), known_median(seen.width)
        band = known_median(frequency) + np.ptp(PAPER_BAND) * np.array([[-0.5], [0.5]])
        half_range = np.ptp(unit_pull(band, self._bare), axis=0) / 2
        for row, resonator in known.items():
            # Most of a resonator's error, at the ends of its band, is that of g.
            prior[row] = resonator.coupling**2
            spread[row] = np.hypot(resonator.error / half_range[row], _KNOWN_ERROR * prior[row] + 1)
        self._tone_offset = known_median(seen.tone_offset)
        self._above = self._bare > known_median(frequency)
        self._squared, self._scale = prior, np.full(len(prior), _SCALE)
        share = used.astype(float)
        for _ in range(_ROUNDS):
            pull = unit_pull(frequency, self._bare)
            pushed = self._squared * (unit_pull(frequency + _LINE_ERROR, self._bare) - pull)
            error = np.hypot(seen.error, pushed)
            weight = np.nan_to_num(share / (self._scale * error) ** 2)
            self._level_variance = 1 / np.where(self.pairs > 0, weight.sum(axis=0), np.nan)
            self._pull, self._level = (
                np.nansum(weight * each, axis=0) * self._level_variance for each in (pull, centre)
            )
            lever, rise = pull - self._pull, centre - self._level
            self._squared_variance = 1 / (np.nansum(weight * lever**2, axis=0) + spread**-2)
            slope = np.nansum(weight * lever * rise, axis=0) + prior / spread**2
            self._squared = (slope * self._squared_variance).clip(0, _SQUARED_RANGE[1])
            self._bare = self._level - self._squared * self._pull
            size = np.abs(rise - self._squared * lever) / error
            self._scale = self._scatter(size)
            share = 1 / (1 + (size / (_KNEE * self._scale)) ** 4)
        self._error = known_median(error)
        clear = self._squared**2 > _PROOF_ERRORS**2 * self._squared_variance
        self.proved: Mask = clear & (np.nansum(share, axis=0) > _PROOF_PAIRS - 0.5)

    def _scatter(self, size: Floats) -> Floats:
        """Return by what factor the residuals exceed their errors, if they do."""
        spare = (self.pairs - 2).clip(min=0)
        own = np.nan_to_num(known_median(size)) / _MEDIAN_PER_ERROR
        squares = own**2 * self.pairs * (spare > 0) + _SCALE_WEIGHT * _SCALE**2
        return np.asarray(np.sqrt(squares / (spare + _SCALE_WEIGHT)).clip(min=_SCALE))

    def _slopes(self) -> Floats:
        half = _STANDARD_ERRORS * np.sqrt(self._squared_variance)
        return np.array([self._squared - half, self._squared + half]).clip(*_SQUARED_RANGE)

    def _tone_error(self, frequency: Floats) -> Floats:
        """Return the standard error (Hz) of a tone, the resonator's own wandering included."""
        lever = unit_pull(frequency, self._bare) - self._pull
        wander = (self._scale**2 - _SCALE**2) * self._error**2
        return np.sqrt(self._level_variance + self._squared_variance * lever**2 + wander)

    def resonators_for(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the range (Hz) of each resonator while its qubit is within this one."""
        ends = np.array([low, high])
        # Once a qubit may have crossed its resonator, that may be anywhere.
        ends = np.where((ends < self._bare) == self._above, ends, np.nan)
        tones = self._bare + self._squared * unit_pull(ends, self._bare)
        margin = _STANDARD_ERRORS * self._tone_error(ends)
        return (tones - margin).min(axis=0), (tones + margin).max(axis=0)

    def qubits_for(self, centre: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Return the range (Hz) of each qubit whose resonator was seen at ``centre``."""
        variance = (self._scale * np.maximum(error, self._error)) ** 2 + self._level_variance
        rises = centre - self._level + _STANDARD_ERRORS * np.sqrt(variance) * [[-1], [1]]
        pulls = self._pull + (rises[:, None] / self._slopes()).reshape(4, -1)
        ends = pulling_frequency(np.sort(pulls, axis=0)[[0, -1]], self._bare, self._above)
        low, high = np.where(np.isnan(pulls[0]), np.nan, ends)
        return low, high

    def qubits_at(self, centre: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Return the middle of ``qubits_for``, and its standard error (Hz); NaN if it is open."""
        low, high = np.nan_to_num(self.qubits_for(centre, error), nan=np.nan, posinf=np.nan)
        return (low + high) / 2, (high - low) / (2 * _STANDARD_ERRORS)

    def resonators(self, names: Sequence[str], f_max: Floats) -> dict[str, Resonator]:
        """Return the resonator of each qubit that has a pair."""
        errors = self._tone_error(f_max - np.array(PAPER_BAND)[:, None]).max(axis=0)
        table = np.array([self._bare, self._squared**0.5, self._width, errors, self._tone_offset]).T
        every = zip(names, table.tolist(), self.pairs, strict=True)
        return {name: Resonator(*values) for name, values, pairs in every if pairs}
