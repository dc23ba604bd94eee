"""Two-tone spectroscopy with a microwave source and a VNA or digitiser."""

import cmath
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qcodes.parameters import MultiParameter, ParameterBase

from ..errors import InputError, LimitError
from ..model.arrays import Floats, Signal
from ..parsing.names import require_known
from ..parsing.units import HERTZ, SECONDS, check_qubit_frequency, format_frequency, unit_power
from .base import find_parameter, finite_number, positive_number
from .drivers import Driver
from .readout import Prepare, Readout, require_functions

Wiring = ParameterBase | str | Mapping[str, ParameterBase | str]

# During a resonator scan the drive waits this far (Hz) above all of the qubit's sweeps so far.
_PARKING = 1e8
_PAIRS: dict[str, Callable[[float, float], complex]] = {
    "iq": complex,
    "magnitude_radians": cmath.rect,
    "magnitude_degrees": lambda size, phase: cmath.rect(size, math.radians(phase)),
    "db_degrees": lambda level, phase: cmath.rect(10 ** (level / 20), math.radians(phase)),
}


class TwoToneReadout(Readout):
    """Steps a source's frequency and reads a signal at each step, one qubit at a time.

    Each Parameter may be given as its path, and either once for all qubits or by qubit. Powers
    and output switches are left as they are. With ``tone`` it can scan resonators, and follows
    those that the chip file states.

    Args:
        name: The instrument's name.
        frequency: The drive source's frequency.
        signal: A gettable Parameter, real or complex. An array is averaged.
        pair: What a signal of two values holds: "iq", "magnitude_radians", "magnitude_degrees" or
            "db_degrees".
        dwell: Seconds between setting a frequency and reading the signal.
        tone: The resonator tone's frequency, set from ``resonators`` before each qubit's sweep.
        resonators: The resonator tone (Hz) by qubit. Hooks and ``set_tones`` update the attribute
            of this name. Qubits whose resonator is in the chip file may be left out.
        prepare: Called with ``{line: value}`` once per bias setting.
        select: Called with the qubit and ``{line: value}`` before each qubit's sweep, after
            ``tone`` has been set.
        **kwargs: The settings of ``Readout``.
    """

    def __init__(
        self,
        name: str,
        frequency: Wiring,
        signal: Wiring,
        *,
        pair: str | None = None,
        dwell: float = 0.0,
        tone: Wiring | None = None,
        resonators: Mapping[str, float] | None = None,
        prepare: Prepare | None = None,
        select: Callable[[str, Mapping[str, float]], object] | None = None,
        **kwargs: Any,
    ) -> None:
        require_functions(prepare=prepare, select=select)
        require_known([] if pair is None else [pair], _PAIRS, "pair")
        if resonators is not None and (tone is None or not isinstance(resonators, Mapping)):
            raise InputError("Give tone, a Parameter, together with resonators, {qubit: Hz}.")
        self.resonators = {
            str(qubit): check_qubit_frequency(
                finite_number(value, f"The resonator of {qubit}", HERTZ),
                f"The resonator of {qubit}",
            )
            for qubit, value in (resonators or {}).items()
        }
        self.dwell = positive_number(dwell, "dwell", SECONDS, or_zero=True)
        self._wiring = {
            role: {str(qubit): item for qubit, item in wiring.items()}
            if isinstance(wiring, Mapping)
            else wiring
            for role, wiring in (("frequency", frequency), ("signal", signal), ("tone", tone))
            if wiring is not None or role != "tone"
        }
        self._pair, self._prepare, self._select = pair, prepare, select
        self._voltages: dict[str, float] = {}
        self._swept_to: dict[str, float] = {}
        for role in self._wiring:
            for reference in self._references(role):
                if not isinstance(reference, str):
                    self._checked_parameter(role, reference)
        super().__init__(name, **{"max_simultaneous": 1, **kwargs})

    def check_wiring(self) -> None:
        """Raise unless every Parameter can be found and suits its role."""
        for role in self._wiring:
            for reference in self._references(role):
                self._checked_parameter(role, reference)

    def prepare(self, voltages: Mapping[str, float]) -> None:
        """Keep the voltages for ``select``, and call the ``prepare`` hook."""
        self._voltages = dict(voltages)
        if self._prepare is not None:
            self._prepare(dict(voltages))

    def measure(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """Sweep the qubits in turn."""
        return {qubit: self._sweep(qubit, axis) for qubit, axis in axes.items()}

    @property
    def supports_resonators(self) -> bool:
        """Whether there is a ``tone`` to sweep."""
        return "tone" in self._wiring

    def set_tones(self, tones: Mapping[str, float]) -> None:
        """Keep the tones. Each is set before its qubit's sweep."""
        self.resonators.update(tones)

    def measure_resonators(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """Sweep the tone over the resonators in turn."""
        if not self.supports_resonators:
            raise InputError(
                f"The readout {self.name} needs tone, a Parameter, to scan resonators."
            )
        return {qubit: self._sweep_tone(qubit, axis) for qubit, axis in axes.items()}

    def _sweep_tone(self, qubit: str, axis: Floats) -> Signal:
        tone, source = self._parameter("tone", qubit), self._parameter("frequency", qubit)
        settings = _settings(tone, axis, qubit)
        if qubit in self._swept_to:
            # The drive stays on, so it waits where the qubit has no line to excite.
            top = (self.frequency_range or (0, math.inf))[1]
            top = min(top, Driver(source).bounds()[1] * _hertz(source))
            parked = min(self._swept_to[qubit] + _PARKING, top)
            source.set(*_settings(source, np.array([parked]), qubit))
        # A resonator that does not show must not stop the run for want of a tone.
        self.resonators.setdefault(qubit, float(axis.mean()))
        tone.set(settings[0])
        return self._step(qubit, tone, settings)

    def _sweep(self, qubit: str, axis: Floats) -> Signal:
        source = self._parameter("frequency", qubit)
        settings = _settings(source, axis, qubit)
        if "tone" in self._wiring:
            require_known([qubit], self.resonators, "qubit in resonators:")
            tone = self._parameter("tone", qubit)
            tone.set(*_settings(tone, np.array([self.resonators[qubit]]), qubit))
        self._swept_to[qubit] = max(self._swept_to.get(qubit, 0.0), float(axis.max()))
        return self._step(qubit, source, settings)

    def _step(self, qubit: str, source: ParameterBase, settings: list[float]) -> Signal:
        signal = self._parameter("signal", qubit)
        if self._select is not None:
            self._select(qubit, dict(self._voltages))
        points = []
        for setting in settings:
            source.set(setting)
            if self.dwell:
                time.sleep(self.dwell)
            points.append(self._point(signal.get()))
        return np.array(points)

    def _point(self, reading: Any) -> Any:
        if self._pair is not None:
            first, second = np.broadcast_arrays(*reading)
            return np.mean(list(map(_PAIRS[self._pair], first.flat, second.flat)))
        if isinstance(reading, tuple) and len(reading) > 1:
            raise _needs_pair("The signal")
        return np.mean(reading)

    def _reachable(self, stated: tuple[float, float] | None) -> tuple[float, float] | None:
        sources = [self._checked_parameter("frequency", r) for r in self._references("frequency")]
        lows, highs = np.array([np.array(Driver(s).bounds()) * _hertz(s) for s in sources]).T
        # What every source reaches; for sources in separate bands, what any of them does.
        low, high = lows.max(), highs.min()
        low, high = (low, high) if low < high else (lows.min(), highs.max())
        if stated is None and math.isinf(low) and math.isinf(high):
            return None
        stated = stated or (0.0, 1e12)
        if max(low, stated[0]) >= min(high, stated[1]):
            raise LimitError(f"The frequency_range of {self.name} lies outside its source's.")
        return float(max(low, stated[0])), float(min(high, stated[1]))

    def _references(self, role: str) -> list[Any]:
        wiring = self._wiring[role]
        return (list(wiring.values()) or [None]) if isinstance(wiring, dict) else [wiring]

    def _parameter(self, role: str, qubit: str) -> ParameterBase:
        wiring = self._wiring[role]
        if isinstance(wiring, dict):
            require_known([qubit], wiring, f"qubit in {role}:")
            return self._checked_parameter(role, wiring[qubit])
        return self._checked_parameter(role, wiring)

    def _checked_parameter(self, role: str, reference: Any) -> ParameterBase:
        parameter = find_parameter(reference, f"the readout's {role}")
        if role != "signal":
            _hertz(parameter)
        elif isinstance(parameter, MultiParameter) and len(parameter.names) > 1 and not self._pair:
            raise _needs_pair(parameter.full_name)
        if not (parameter.gettable if role == "signal" else parameter.settable):
            need = "read" if role == "signal" else "set"
            raise InputError(f"{parameter.full_name} cannot be {need}, so it is no {role}.")
        return parameter


def _hertz(parameter: ParameterBase) -> float:
    """Return the size of a frequency Parameter's unit in Hz."""
    unit = getattr(parameter, "unit", "") or "Hz"
    if (power := unit_power(unit, HERTZ)) is None:
        raise InputError(f"{parameter.full_name} is in {unit}. Give the frequency Parameter.")
    return 10.0**power


def _settings(parameter: ParameterBase, frequencies: Floats, qubit: str) -> list[float]:
    """Return frequencies (Hz) in the Parameter's unit, once its validator has passed them all."""
    unit = _hertz(parameter)
    low, high = Driver(parameter).bounds()
    exact = frequencies / unit
    # An axis built up to the edge of the range may pass it by a rounding error.
    inside = exact.clip(low, high)
    settings: list[float] = np.where(np.abs(inside - exact) * unit < 1e-3, inside, exact).tolist()
    for setting in settings:
        try:
            parameter.validate(setting)
        except (TypeError, ValueError) as error:
            raise LimitError(
                f"{parameter.full_name} refuses {format_frequency(setting * unit)} for {qubit}: "
                f"{error}. Choose frequencies inside its range."
            ) from None
    return settings


def _needs_pair(what: str) -> InputError:
    return InputError(f"{what} has several values. Say what they are with pair: {list(_PAIRS)}.")
