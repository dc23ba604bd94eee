"""What the user said about a file, and the frequency and bias axes that follow from it."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import FluxcalWarning, InputError
from ...model.arrays import Floats
from ...parsing.names import list_names
from ...parsing.units import HERTZ, format_frequency, parse_quantity
from ..headers import base_unit, words_of
from .block import HIGHEST_INTERMEDIATE_FREQUENCY, Label, is_qubit_frequency, stated_unit, words_in
from .roles import BIAS_UNITS, READOUT, Roles

# A smaller span or oscillator was meant in MHz or GHz.
_LEAST_HERTZ = 2e4
RESONATOR = "a resonator"
"""The ``subject`` of a scan of the readout tone."""
_RESONATOR = READOUT | {"res", "resonators", "punchout"}
_TRANSITIONS = {
    r"qubit_12_spec|spectroscopy.?ef(?![a-z])|e_to_f": "the 1-2 transition",
    r"two.?photon": "the two-photon 0-2 transition",
}


@dataclass
class Request:
    """The keywords of `read_scans`, and the qubits and the warnings that reading has met with."""

    frequency: str | None = None
    signal: Sequence[str] = ()
    bias: str | None = None
    frequency_unit: str = ""
    bias_unit: str = ""
    qubit: str | None = None
    lo_frequency: Any = None
    sideband: str = "upper"
    qubits: dict[str, None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)

    def note(self, message: str) -> None:
        """Keep a warning, once however many qubits it holds for."""
        self.notes[message] = None

    def warn(self) -> None:
        """Give the warnings, in the name of the caller of the public function."""
        for message in self.notes:
            warnings.warn(message, FluxcalWarning, stacklevel=3)

    def wants(self, labels: Mapping[str, Label]) -> bool:
        """Whether a scan may be of the qubit that was asked for."""
        if "qubit" not in labels:
            return True
        self.qubits[str(labels["qubit"])] = None
        return self.qubit is None or same_qubit(self.qubit, labels["qubit"])

    def drive(self, axis: Floats, roles: Roles, name: str, qubit: Label) -> Floats:
        """Return the frequency that reached the qubit (Hz), given the axis ``name`` in Hz."""
        low, high = np.nanmin(axis), np.nanmax(axis)
        span = f"{roles.source}: {name!r} runs from {low:g} to {high:g} Hz"
        give_lo = "give the frequency of its zero, as in lo_frequency='4.9GHz'"
        if self.lo_frequency is not None:
            oscillator = self._oscillator(qubit)
            total = oscillator + (axis if self.sideband == "upper" else -axis)
            if not is_qubit_frequency(total) or 0 < abs(oscillator) < _LEAST_HERTZ:
                raise InputError(
                    f"{span}, and with lo_frequency= at {oscillator:g} Hz that is no range of "
                    "qubit frequencies. Plain numbers are in Hz."
                )
            if min(low, oscillator) > HIGHEST_INTERMEDIATE_FREQUENCY:
                self.note(f"{roles.source}: {name!r} looks absolute, yet lo_frequency= was added.")
            if not self._has_unit(roles, name) and high - low < _LEAST_HERTZ:
                raise InputError(f"{span}. Give its unit, as in frequency_unit='MHz'.")
            return total
        if roles.is_detuning(name) and low < HIGHEST_INTERMEDIATE_FREQUENCY:
            raise InputError(f"{span}, and is a detuning or an IF. To read it, {give_lo}.")
        if not is_qubit_frequency(axis):
            remedy = f"If it is a detuning or an IF, {give_lo}."
            for unit, scale in (("GHz", 1e9), ("MHz", 1e6)):
                if not self._has_unit(roles, name) and is_qubit_frequency(axis * scale):
                    remedy = (
                        f"Put the unit in the heading, as in 'frequency ({unit})', or give "
                        f"frequency_unit='{unit}'."
                    )
            raise InputError(f"{span}, which is no range of qubit frequencies. {remedy}")
        if high < HIGHEST_INTERMEDIATE_FREQUENCY or roles.is_detuning(name):
            self.note(
                f"{roles.source}: {name!r} ends at {format_frequency(high)}, and was taken as the "
                f"drive's frequency. If it is an IF, {give_lo}."
            )
        return axis

    def _has_unit(self, roles: Roles, name: str) -> bool:
        return bool(stated_unit(roles.data[name], HERTZ) or self.frequency_unit)

    def _oscillator(self, qubit: Label) -> float:
        given = self.lo_frequency
        if isinstance(given, Mapping):
            own = [value for name, value in given.items() if same_qubit(name, qubit)]
            if len(own) != 1:
                raise InputError(
                    f"lo_frequency= names {list_names(map(str, given))}, and needs one entry for "
                    f"{qubit or 'this scan, whose qubit has no name'}. Add it, or give qubit=."
                )
            given = own[0]
        try:
            return parse_quantity(given, HERTZ)
        except InputError as error:
            raise InputError(f"lo_frequency=: {error}") from None

    def unit_of_bias(self, roles: Roles, name: str) -> str:
        """Return the SI unit of a bias; "" if neither the file nor the user names one."""
        return base_unit(stated_unit(roles.data[name], BIAS_UNITS) or self.bias_unit)


def same_qubit(first: object, second: object) -> bool:
    """Whether two names differ at most in case and prefix, as 6, q06 and QB6 do."""

    def key(name: object) -> str:
        return re.sub(r"^(qubit|qb|q)? ?0*(?=\d)", "", " ".join(words_of(str(name))))

    return key(first) == key(second)


def subject_of(title: str, frequency: set[str]) -> str:
    """Return what a scan shows, by its title and the words of its frequency axis; "" for 0-1."""
    words = words_in(title)
    is_two_tone = words & {"qubit", "twotone", "tone", "tones", "crossing"}
    if frequency & READOUT or (words & _RESONATOR and not is_two_tone):
        return RESONATOR
    found = (text for pattern, text in _TRANSITIONS.items() if re.search(pattern, title.lower()))
    return next(found, "")
