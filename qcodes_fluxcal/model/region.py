"""Where qubits will be operated, and how much of that the lines' limits allow."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from .arrays import Floats, Mask
from .parameters import F_MAX, LINES, OFFSET, spectrum_of
from .transmon import transmon_flux, transmon_frequency

PAPER_BAND = (1e8, 1e9)
"""How far below f_max (Hz) arXiv:2303.03347 trains and validates."""
LEAST_SHARE = 0.15
"""With less of its band than this within the limits, a side is not used."""
DEEPEST_FLUX = 0.42
"""In Φ0. Further out an arc flattens into its lower sweet spot, or falls towards zero."""
# A band that lies deeper still keeps the flux from this share of its outer edge, to have a width.
_MOST_INNER = 0.95
# Half the band (Hz) around a given frequency. Wider gives more leverage, and less local accuracy.
_AROUND = 6e7
# An unseen qubit still pushes its neighbours; near its sweet spot one knows from where.
_IDLE_FLUX = 0.06
# Free lines are drawn from a U-shaped beta distribution: the ends say most about a linear effect.
_BETA = (0.4, 0.4)
# An element of the inverse of S beyond this magnifies errors so much that S counts as singular.
_LARGEST_INVERSE = 1e4
# The layouts that stand for the region. More cost time, and give steadier averages.
_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Region:
    """A band below every f_max, on one side of every sweet spot.

    Attributes:
        limits: (line, 2) lowest and highest voltages.
        signs: +1 or -1 per qubit.
        around: Per qubit, a frequency (Hz) to stay close to instead of the band, or NaN.
    """

    limits: Floats
    signs: Floats
    band: tuple[float, float] = PAPER_BAND
    around: Floats | None = None


class Reach:
    """A region as an estimate of the parameters maps it to flux and voltages.

    ``idle`` qubits are not placed; their lines, like further lines, take free values.
    """

    def __init__(self, region: Region, parameters: Floats, idle: Mask) -> None:
        self.region, self.parameters = region, parameters
        self.spectrum = spectrum_of(parameters)
        self.own = np.diag(parameters[:, LINES])
        self.placed = np.flatnonzero(~idle)
        self.free = np.setdiff1d(np.arange(len(region.limits)), self.placed)

        top, bottom = (parameters[:, F_MAX] - depth for depth in region.band)
        if region.around is not None:
            given = np.isfinite(region.around)
            centre = np.fmin(region.around, parameters[:, F_MAX] - _AROUND)
            top = np.where(given, centre + _AROUND, top)
            bottom = np.where(given, centre - _AROUND, bottom)
        outer = transmon_flux(bottom, *self.spectrum).clip(max=DEEPEST_FLUX)
        inner = np.minimum(transmon_flux(top, *self.spectrum), _MOST_INNER * outer)
        count = len(parameters)
        ends = parameters[:, OFFSET, None] + self.own[:, None] * region.limits[:count]
        self._intervals = {}
        for side in (1, -1):
            low, high = np.sort(side * ends, axis=1).T
            self._intervals[side] = np.maximum(inner, low), np.minimum(outer, high)
        self._nominal = outer - inner
        self._ends = ends

    def share(self, signs: Floats) -> Floats:
        """Return the part of each band within the limits on these sides; negative if none is."""
        inner, outer = np.where(signs > 0, self._intervals[1], self._intervals[-1])
        return np.asarray((outer - inner) / self._nominal)

    @cached_property
    def signs(self) -> Floats:
        """The wanted sides, except where the limits leave only the other one."""
        signs = self.region.signs
        wanted, other = self.share(signs), self.share(-signs)
        return np.where((wanted < LEAST_SHARE) & (other > wanted), -signs, signs)

    def interval(self, signs: Floats) -> tuple[Floats, Floats]:
        """Return the least and greatest flux magnitude of each qubit on the given sides."""
        inner, outer = np.where(signs > 0, self._intervals[1], self._intervals[-1])
        # Where the band is beyond the limits altogether, the outer half of what the line can do.
        low, high = np.sort(signs[:, None] * self._ends, axis=1).T
        empty = outer <= inner
        return np.where(empty, (low + high) / 2, inner), np.where(empty, high, outer)

    def frequency(self, flux: Floats) -> Floats:
        """Return uncoupled frequencies (Hz)."""
        return transmon_frequency(flux, *self.spectrum)

    def flux(self, frequencies: Floats) -> Floats:
        """Return flux magnitudes."""
        return transmon_flux(frequencies, *self.spectrum)

    def _resting(self) -> Floats:
        """Return each qubit's own line at its sweet spot, and further lines at zero."""
        voltages = np.zeros(len(self.region.limits))
        voltages[: len(self.own)] = -self.parameters[:, OFFSET] / self.own
        return voltages

    def free_range(self) -> Floats:
        """Return the (free line, 2) lowest and highest voltages."""
        limits = self.region.limits.copy()
        idle = self.free[self.free < len(self.own)]
        swing = _IDLE_FLUX / np.abs(self.own[idle, None]) * [-1, 1]
        limits[idle] = (self._resting()[idle, None] + swing).clip(
            limits[idle, :1], limits[idle, 1:]
        )
        return np.asarray(limits[self.free])

    def free_voltages(self, random: np.random.Generator | None = None) -> Floats:
        """Return a voltage vector with the free lines at rest, or drawn from their range."""
        low, high = self.free_range().T
        voltages = np.zeros(len(self.region.limits))
        if random is None:
            voltages[self.free] = np.clip(self._resting()[self.free], low, high)
        else:
            voltages[self.free] = low + (high - low) * random.beta(*_BETA, len(low))
        return voltages

    @cached_property
    def _inverse(self) -> Floats:
        own = self.own[self.placed]
        block = self.parameters[:, LINES][np.ix_(self.placed, self.placed)] / own
        with suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(block)
            if np.abs(inverse).max(initial=0) < _LARGEST_INVERSE:
                return np.asarray(inverse / own[:, None])
        raise InputError(
            "The crosstalk matrix is singular, so no voltages place the qubits independently. "
            "Check the starting matrix, and look for two lines that end on one qubit."
        )

    def voltages(self, flux: Floats, free: Floats) -> Floats:
        """Return (..., line) voltages for (..., qubit) flux. They may exceed the limits."""
        background = self.parameters[:, OFFSET] + self.parameters[:, LINES] @ free
        voltages = np.array(np.broadcast_to(free, (*flux.shape[:-1], len(free))))
        voltages[..., self.placed] = (flux - background)[..., self.placed] @ self._inverse.T
        return voltages

    def clip(self, voltages: Floats) -> Floats:
        """Return voltages inside the limits."""
        return np.asarray(voltages.clip(*self.region.limits.T))

    def sample(self, count: int = _SAMPLES) -> Floats:
        """Return fixed, typical (layout, line) voltages of the region."""
        high, low = map(self.frequency, self.interval(self.signs))
        frequencies = np.random.default_rng(0).random((count, len(low))) * (high - low) + low
        return self.clip(self.voltages(self.signs * self.flux(frequencies), self.free_voltages()))
