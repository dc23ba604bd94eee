"""A qubit's line against the bias of a coupler: the normal modes of two oscillators."""

from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.transmon import transmon_flux, transmon_frequency

# Keeps the coupler's frequency (Hz) positive at half a flux quantum, where its formula fails.
_LOWEST = 1e6
# The qubit moves little between a crossing and a first estimate of it.
_CROSSING_PASSES = 4


class Curve(NamedTuple):
    """The parameters, against a position that runs from -1/2 to 1/2 over the sweep.

    All may be arrays that broadcast. Frequencies are in Hz.

    Attributes:
        qubit, slope, curvature: The uncoupled qubit, which the bias may move directly.
        log_coupling: The logarithm of g where the two are resonant.
        growth: g² grows as this power of the coupler's frequency; 1 for a capacitance.
        f_max, asymmetry_squared, charging_energy: The coupler's spectrum.
        flux: The coupler's, in the middle of the sweep.
        periods: How many the sweep spans.
    """

    qubit: Any
    slope: Any
    curvature: Any
    log_coupling: Any
    growth: Any
    f_max: Any
    asymmetry_squared: Any
    charging_energy: Any
    flux: Any
    periods: Any

    @property
    def spectrum(self) -> tuple[Any, Any, Any]:
        """The coupler's f_max, E_C and d."""
        return self.f_max, self.charging_energy, np.sqrt(np.abs(self.asymmetry_squared))

    def uncoupled(self, position: Floats) -> tuple[Floats, Floats]:
        """Return the frequencies of the qubit and of the coupler, each without the other."""
        coupler = transmon_frequency(self.flux + self.periods * position, *self.spectrum)
        return self._qubit_at(position), np.maximum(coupler, _LOWEST)

    def _qubit_at(self, position: Floats) -> Floats:
        return np.asarray(self.qubit + (self.slope + self.curvature * position) * position)

    def modes(self, position: Floats) -> tuple[Floats, Floats]:
        """Return the mode that is mostly the qubit's, and the other."""
        qubit, coupler = self.uncoupled(position)
        squared = np.exp(2 * self.log_coupling) * np.abs(coupler / qubit) ** self.growth
        mean, half = (qubit**2 + coupler**2) / 2, (qubit**2 - coupler**2) / 2
        split = np.copysign(np.sqrt(half**2 + 4 * squared * np.abs(qubit) * coupler), half)
        return np.sqrt(np.abs(mean + split)), np.sqrt(np.abs(mean - split))

    def misses(self, position: Floats, center: Floats) -> Floats:
        """Return how far centres lie above the nearer mode. Both show close to a crossing."""
        first, second = (center - mode for mode in self.modes(position))
        return np.where(np.abs(first) <= np.abs(second), first, second)

    @property
    def side(self) -> str:
        """Whether the coupler stays "above" or "below" the qubit, or is "crossing" it."""
        if len(self.crossings_in_sweep()):
            return "crossing"
        if self.f_max < self.qubit:
            return "below"
        return "above" if transmon_frequency(0.5, *self.spectrum) > self.qubit else "crossing"

    def crossings(self, near: Floats) -> Floats:
        """Return the positions of resonance on the flanks of the coupler's arc that hold these."""
        flux = self.flux + self.periods * near
        top, position = np.round(flux), near
        for _ in range(_CROSSING_PASSES):
            reach = transmon_flux(self._qubit_at(position.clip(-0.5, 0.5)), *self.spectrum)
            position = (top + np.copysign(reach, flux - top) - self.flux) / self.periods
        return position

    def crossings_in_sweep(self) -> Floats:
        """Return every position of resonance within the sweep, in ascending order."""
        ends = np.floor(2 * (self.flux + self.periods * np.array([-0.5, 0.5])))
        flanks = (np.arange(ends[0], ends[1] + 1) + 0.5) / 2
        position = self.crossings((flanks - self.flux) / self.periods)
        qubit, coupler = self.uncoupled(position)
        return position[(np.abs(position) <= 0.5) & (np.abs(qubit - coupler) < _LOWEST)]
