"""Trimming one layout: measure, move each offset by what is left, and measure again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..learning.checking import Checker
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.checks import require_count, require_hertz
from ..model.dressing import dress, undress
from ..model.parameters import OFFSET, predict, predict_flux, spectrum_of
from ..model.transmon import transmon_flux
from ..model.uncertainty import Uncertainty, compress
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from .ramsey import Readings

# Closer to f_max than this (Hz), flux has too little hold on a frequency.
_LEAST_DEPTH = 1e7
# Closer than this many couplings, a pair's fringes belong to neither qubit.
_LEAST_DETUNING = 4.0


class Trimmer:
    """Plans the settings of a trim and learns from them. It touches no instrument.

    Attributes:
        calibration: The start, with the offsets moved by everything observed so far.
        misses: Per setting, measured minus wanted frequency (Hz) of each qubit.
    """

    def __init__(self, start: Calibration, limits: Floats, options: Mapping[str, Any]) -> None:
        require_hertz("tolerance", options["tolerance"], 1e1, "10e3")
        require_count("rounds", options["rounds"], 1)
        wanted = options["frequencies"]
        if not isinstance(wanted, Mapping) or not wanted:
            raise InputError(f"frequencies maps qubits to Hz: {{'q0': 4.5e9}}; got {wanted!r}.")
        if not isinstance(options["hold"], Mapping | None):
            raise InputError(
                f"hold maps lines to voltages: {{'q0': 1.5}}; got {options['hold']!r}."
            )
        self.start = self.calibration = start
        self.options, self._limits, self._graph = options, limits, start.chip.coupling_graph()
        self.misses: list[Floats] = []
        self._last_seen = np.zeros((len(start.qubits), len(start.lines)))
        self._last_error = np.full(len(start.qubits), np.nan)
        voltages = self.voltages()
        self.targets = np.array([wanted.get(name, np.nan) for name in start.qubits], dtype=float)
        self.wanted: Mask = np.isfinite(self.targets)
        self._check(voltages)

    def voltages(self) -> Floats:
        """Return the voltages that should give the layout, as far as is known by now."""
        keywords = {name: self.options[name] for name in ("dressed", "branch", "hold")}
        voltages = self.calibration.voltages(self.options["frequencies"], **keywords)
        return np.array(list(voltages.values()))

    def beyond_limits(self, voltages: Floats) -> list[str]:
        """Return the lines that cannot take these voltages."""
        outside = voltages != voltages.clip(*self._limits.T)
        return [self.start.lines[column] for column in np.flatnonzero(outside)]

    def _check(self, voltages: Floats) -> None:
        names, graph = np.array(self.start.qubits), self._graph
        if lines := self.beyond_limits(voltages):
            raise LimitError(
                f"That layout takes {list_names(lines)} outside the limits. Choose frequencies "
                "closer to the sweet spots, or give hold."
            )
        bare, _, slope = predict(self.start.parameters, voltages)
        flat = (self.start.f_max - bare < _LEAST_DEPTH) | (np.abs(slope) < 1e8)
        if (flat & self.wanted).any():
            raise InputError(
                f"{list_names(names[flat & self.wanted])} would sit at a sweet spot, where flux "
                f"cannot trim a frequency. Stay {format_frequency(_LEAST_DEPTH)} away, or use hold."
            )
        close = np.abs(graph.detuning(bare)) < _LEAST_DETUNING * np.abs(graph.strength)
        close &= self.wanted[graph.first] | self.wanted[graph.second]
        if close.any():
            pairs = zip(names[graph.first[close]], names[graph.second[close]], strict=True)
            raise InputError(
                f"{list_names([' with '.join(pair) for pair in pairs])} would hybridise, and "
                "Ramsey fringes cannot tell such qubits apart. Trim each with the other detuned."
            )

    def expect(self, voltages: Floats) -> Floats:
        """Return the frequencies (Hz) that the trimmed qubits should show; NaN for the others."""
        bare = predict(self.calibration.parameters, voltages)[0]
        return np.where(self.wanted, dress(bare, self._graph), np.nan)

    def observe(self, voltages: Floats, readings: Readings) -> None:
        """Move the offsets so that the calibration gives what was measured at this setting."""
        parameters = self.calibration.parameters
        predicted = dress(predict(parameters, voltages)[0], self._graph)
        bare = undress(readings.frequency, self._graph, predicted=predicted)
        self.misses.append((readings.frequency if self.options["dressed"] else bare) - self.targets)
        flux = predict_flux(parameters, voltages)
        flux -= np.round(flux)
        change = np.copysign(transmon_flux(bare, *spectrum_of(parameters)), flux) - flux
        offset = self.calibration.offset + np.nan_to_num(change)
        self.calibration = self.calibration.replace(offset=offset)
        seen = np.isfinite(bare)
        self._last_seen[seen], self._last_error[seen] = voltages, readings.error[seen]

    def next_request(self) -> tuple[Floats, Floats] | None:
        """Return the next voltages and the targets, or None when trimming can do no more."""
        if len(self.misses) >= self.options["rounds"]:
            return None
        if self.misses:
            # A qubit that shows no fringe gets one more chance, and then holds up nobody.
            lost = np.isnan(self.misses[-2:]).all(axis=0) & (len(self.misses) > 1)
            if (self.on_target() | lost)[self.wanted].all():
                return None
        voltages = self.voltages()
        return None if self.beyond_limits(voltages) else (voltages, self.targets)

    def on_target(self) -> Mask:
        """Return the qubits last measured within the tolerance, precisely enough to tell."""
        worst = np.maximum(np.abs(self.misses[-1]), 1.5 * self._last_error)
        return np.asarray(worst <= self.options["tolerance"])

    def coupling_error(self) -> Floats:
        """Return what the couplings leave uncertain in each uncoupled frequency (Hz)."""
        checker = Checker(self.calibration)
        bare, error = checker.predict(self.voltages()[None])
        spread = np.where(self.wanted, 0.0, error)
        return np.asarray(
            checker.neighbours.shifts(bare, spread, np.full(bare.shape, -1)).dispersive_error[0]
        )

    def uncertainty(self) -> Uncertainty | None:
        """Return the error bars, with each trimmed offset tied to the layout behind it."""
        earlier, parameters = self.start.uncertainty, self.calibration.parameters
        if earlier is None or earlier.shared is not None:
            return earlier
        factors = np.pad(earlier.factors, ((0, 0), (0, 0), (0, 1)))
        errors = np.hypot(self._last_error, self.coupling_error())
        for row in np.flatnonzero(np.isfinite(errors)):
            voltages, own = self._last_seen[row, None], Uncertainty(factors[row, None])
            _, by_spectrum, slope = predict(parameters[row, None], voltages)
            factors[row, OFFSET] -= own.project(voltages, by_spectrum, slope)[0, 0] / slope.item()
            factors[row, OFFSET, -1] = errors[row] / slope.item()
        return Uncertainty(compress(factors))
