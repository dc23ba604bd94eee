"""Which variable of a block is the frequency, which the bias, and which the signal."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...errors import FluxcalWarning, InputError
from ...parsing.names import list_names
from ...parsing.units import BIAS, FLUX, HERTZ
from ..array_files import unit_of
from ..headers import ROLE_WORDS, vocabulary, words_of
from ..tables import scale_power, scaled
from .block import (
    DETUNING,
    SURE_BIAS,
    Block,
    is_qubit_frequency,
    label_of,
    names_a_frequency,
    stated_unit,
    words_about,
    words_in,
)

BIAS_UNITS = (*BIAS, *FLUX)
ERROR = vocabulary("error errors err sigma std stderr uncertainty")
READOUT = vocabulary("ro rr readout resonator cavity")
REPEAT = vocabulary("rep reps repeat repetition repetitions shot shots iteration runs")
BOOKKEEPING = vocabulary("index idx unnamed id n row point time timestamp") | REPEAT

_REAL = vocabulary("i re real inphase x")
_IMAGINARY = vocabulary("q im imag imaginary quadrature y")
_MAGNITUDE = vocabulary("mag magn magnitude amp ampl amplitude abs r msr db")
_DEGREES, _RADIANS = vocabulary("deg degree degrees"), vocabulary("rad radian radians")
_PHASE = vocabulary("phase pha angle arg theta") | _DEGREES | _RADIANS
_SIGNAL = _MAGNITUDE | vocabulary(
    "signal s21 s11 response transmission data population prob probability state"
)
_BIAS = ROLE_WORDS["voltage"] | SURE_BIAS | {"offset"}
_NO_BIAS = BOOKKEEPING | vocabulary(
    "power powers dbm db s ns us delay duration length amp amps amplitude amplitudes "
    "attenuation att gain state temperature mk"
)
_QUBIT = vocabulary("qubit qubits pair name id index")


class Roles:
    """The variables of a block that share the axes of its signal, and what each may be."""

    def __init__(self, block: Block, source: str, signal: Sequence[str] = ()) -> None:
        self.block, self.source, self.data = block, source, block.data
        every = [str(name) for name in block.data.variables]
        self.remedy = (
            "Name the columns with frequency=, signal= and bias=, from: "
            f"{list_names(map(repr, every), 20)}."
        )
        self._words = {name: self._words_about(name) for name in every}
        measured = [name for part in signal for name in self.matches(part)]
        measured = measured or [str(name) for name in self.data.data_vars]
        axes = max((self.data[name] for name in measured), key=np.size, default=self.data).dims
        self._across_qubits = {d for d in axes if d in every and self.is_qubit_name(str(d))}
        # What lacks the signal's axes is no part of a scan, and neither is one number a qubit.
        self.apart = [
            name
            for name in every
            if not (own := set(self.data[name].dims)) <= set(axes)
            or (own and own == self._across_qubits and name not in axes)
        ]
        self._counts = {name: _counts(self.data[name]) for name in every if name not in self.apart}
        self.varying = [name for name, counts in self._counts.items() if len(counts) > 1]
        self.numeric = [name for name in self.varying if self.data[name].dtype.kind in "iufc"]
        self._size = int(np.prod([self.data.sizes[dimension] for dimension in axes]))

    def _words_about(self, name: str) -> set[str]:
        return words_about(self.data[name]) | words_in(self.data[name].attrs.get("alias", ""))

    def says(self, name: str, words: Iterable[str]) -> bool:
        """Whether a variable's name, description or unit has one of ``words``."""
        return not self._words[name].isdisjoint(words)

    def _having(self, names: Iterable[str], words: frozenset[str]) -> list[str]:
        return [name for name in names if self.says(name, words)]

    def _one(self, names: Sequence[str], what: str, *preferences: Callable[[str], Any]) -> str:
        """Return the one name that is left after narrowing by each preference that any meets."""
        for prefer in (lambda name: not self.data[name].attrs.get("derived"), *preferences):
            names = [name for name in names if prefer(name)] or names
        if len(names) != 1:
            found = f"could have its {what} in {list_names(map(repr, names))}"
            raise InputError(
                f"{self.source} {found if names else f'has no {what} that varies'}. {self.remedy}"
            )
        return names[0]

    def matches(self, wanted: str) -> list[str]:
        """Return the variables that a user's name could mean."""
        if wanted in self._words:
            return [wanted]

        def spellings(name: str) -> Iterable[tuple[str, ...]]:
            variable = self.data[name]
            texts = name, _without_unit(name), label_of(variable)
            return map(words_of, (*texts, variable.attrs.get("alias", name)))

        return [name for name in self._words if words_of(wanted) in spellings(name)]

    def named(self, wanted: str) -> str:
        """Return the numeric variable that a user's name means."""
        names = [name for name in self.matches(wanted) if self.data[name].dtype.kind in "iufc"]
        if not names:
            raise InputError(f"{self.source} has no numbers named {wanted!r}. {self.remedy}")
        return self._one(names, repr(wanted))

    def is_swept(self, name: str) -> bool:
        """Whether the file marks a variable as an axis, or it lacks one of the signal's."""
        return name in self.data.coords or self.data[name].size < self._size

    def is_stepped(self, name: str) -> bool:
        """Whether a column repeats its values. A digitised signal does, but not equally often."""
        counts = self._counts[name]
        return bool(np.median(counts) >= max(3, counts.max() / 2.01))

    def repeats(self, name: str) -> bool:
        """Whether a variable has at most half as many values as there are points."""
        return len(self._counts[name]) * 2 <= self._size

    def is_detuning(self, name: str) -> bool:
        """Whether a frequency is counted from a local oscillator's."""
        return bool(self.data[name].attrs.get("detuning")) or self.says(name, DETUNING)

    def is_qubit_name(self, name: str) -> bool:
        """Whether a variable says which qubit each point belongs to."""
        words = set(words_of(_without_unit(name)))
        is_text = self.data[name].dtype.kind in "OSU"
        said = words <= _QUBIT and bool(words & {"qubit", "qubits"})
        return said or (is_text and words in ({"q"}, {"name"}, {"target"}))

    def is_bookkeeping(self, name: str) -> bool:
        """Whether a variable only counts or times the points."""
        fillers = {"0", "s", "no", "unit"}
        return self.says(name, BOOKKEEPING) and self._words[name] <= BOOKKEEPING | fillers

    def is_bias_like(self, name: str) -> bool:
        """Whether a variable's words or unit fit a bias."""
        return self.says(name, _BIAS) or bool(stated_unit(self.data[name], BIAS_UNITS))

    def is_signal_like(self, name: str) -> bool:
        """Whether a variable's words fit a signal."""
        return self.says(name, _SIGNAL | _PHASE)

    def restates_signal(self, name: str) -> bool:
        """Whether a variable is a magnitude or a phase, which a complex signal already holds."""
        return not self.is_swept(name) and self.says(name, _MAGNITUDE | _PHASE)

    def frequencies(self) -> list[str]:
        """Return the variables that could be the drive frequency."""
        real = [name for name in self.numeric if self.data[name].dtype.kind != "c"]
        names = [name for name in real if names_a_frequency(self.data[name])]
        names = names or [name for name in real if is_qubit_frequency(self.data[name].values)]
        return [name for name in names if name in self.data.coords] or names

    def frequency(self, *, detuning: bool) -> str:
        """Return the drive frequency; of several, a ``detuning`` or an absolute one as asked."""
        names = self.frequencies()
        if not names and len(self.numeric) == 2:
            names = sorted(self.numeric, key=lambda name: name not in self.data.coords)[:1]
        return self._one(
            names,
            "frequency",
            lambda name: not self.says(name, READOUT | ERROR | {"lo"}),
            lambda name: self.is_detuning(name) == detuning,
            lambda name: detuning or is_qubit_frequency(self.in_si(name, HERTZ).values),
        )

    def bias(self, taken: list[str]) -> str | None:
        """Return the flux bias, if one was swept."""

        def fits(name: str) -> bool:
            is_sure = self.says(name, SURE_BIAS) and not stated_unit(self.data[name], HERTZ)
            is_other = self.says(name, _NO_BIAS) or names_a_frequency(self.data[name])
            if self.is_qubit_name(name) or (is_other and not is_sure):
                return False
            if name in self.data.coords:
                return True
            is_axis = self.is_swept(name) or self.is_stepped(name)
            return self.is_bias_like(name) and (is_axis or (is_sure and self.repeats(name)))

        names = [name for name in self.numeric if name not in taken and fits(name)]
        frequency = self.data[taken[0]]
        sweep = frequency.isel(dict.fromkeys(self._across_qubits, 0), missing_dims="ignore")
        if sweep.ndim == 1 and len(_counts(sweep)) == sweep.size and self.is_swept(taken[0]):
            # What lies only along the frequency's own axis was not swept itself.
            names = [name for name in names if not set(self.data[name].dims) <= set(frequency.dims)]
        if not names:
            return None
        return self._one(
            names,
            "bias",
            lambda name: name in self.data.coords,
            lambda name: name in self.data.dims,
            self.is_bias_like,
        )

    def signals(self, taken: list[str | None]) -> list[list[str]]:
        """Return each signal as one name or two. Only complex variables give several."""
        rest = [name for name in self.numeric if name not in taken and not self.is_swept(name)]
        rest = [name for name in rest if not self.is_bookkeeping(name)]
        rest = [name for name in rest if not self.says(name, ERROR)] or rest
        if whole := [[name] for name in rest if self.data[name].dtype.kind == "c"]:
            return whole

        def one(names: list[str]) -> str:
            return self._one(names, "signal", lambda name: not self.is_stepped(name))

        for first_words, second_words in ((_REAL, _IMAGINARY), (_SIGNAL, _PHASE)):
            second = self._having(rest, second_words)
            first = [name for name in self._having(rest, first_words) if name not in second]
            if second_words is _PHASE and len(rest) == 2 and len(second) == 1:
                first = [name for name in rest if name not in second]
            if first and second:
                return [[one(first), one(second)]]
        return [[one(self._having(rest, _SIGNAL) or rest)]]

    def in_si(self, name: str, units: tuple[str, ...], default: str = "") -> xr.DataArray:
        """Return a variable in SI. With no unit of its own it is in ``default``."""
        unit = stated_unit(self.data[name], units) or default
        power = scale_power(unit, units, f"{self.source}, {name!r}")
        variable = self.data[name].reset_coords(drop=True)
        return scaled(variable.astype(np.result_type(variable.dtype, float)), power)

    def combine(self, parts: Sequence[str]) -> xr.DataArray:
        """Return the signal that one variable holds, or I and Q, or magnitude and phase."""
        if len(parts) > 2:
            raise InputError("signal is one name, or two: I and Q, or magnitude and phase.")
        first, *others = (self.in_si(name, BIAS) for name in parts)
        if not others:
            return first
        if not self.says(parts[1], _PHASE) and unit_of(self.data[parts[1]]) != "°":
            return first + 1j * others[0]
        if self.says(parts[0], ("db", "dbm")):
            first = 10 ** (first / 20)
        return first * np.exp(1j * self._radians(parts[1]))

    def _radians(self, name: str) -> Any:
        phase = self.data[name]
        in_degrees = self.says(name, _DEGREES) or "°" in name + unit_of(phase)
        if not in_degrees and not self.says(name, _RADIANS):
            in_degrees = bool(np.abs(phase).max() > 6.3)
            warnings.warn(
                f"{self.source}: {name!r} has no unit and was taken as "
                f"{'degrees' if in_degrees else 'radians'}. Add (deg) or (rad) to its name.",
                FluxcalWarning,
                stacklevel=2,
            )
        return np.radians(phase) if in_degrees else phase


def _without_unit(name: str) -> str:
    return re.split(r"[(\[]", name)[0]


def _counts(variable: xr.DataArray) -> Any:
    """Return how often each known value occurs."""
    values = variable.values.ravel()
    known = values[np.isfinite(values)] if values.dtype.kind in "iufc" else values.astype(str)
    return np.unique(known, return_counts=True)[1]
