"""A trace or an arc from a user's file or QCoDeS run."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import FluxcalWarning, InputError
from ..model.arrays import Floats, Signal
from ..parsing.files import FilePath
from ..parsing.names import list_names
from ..parsing.units import BIAS, FLUX, HERTZ
from .array_files import unit_of
from .headers import ROLE_WORDS, unit_in, vocabulary, words_of
from .sheets import check_cells
from .spectroscopy_files import is_qubit_frequency, read_variables
from .tables import scale_power, scaled

_REAL = vocabulary("i re real inphase x")
_IMAGINARY = vocabulary("q im imag imaginary quadrature y")
_MAGNITUDE = vocabulary("mag magn magnitude amp ampl amplitude abs r msr db")
_PHASE = vocabulary("phase pha angle arg theta deg rad degrees")
_SIGNAL = vocabulary("signal s21 s11 response transmission data population") | _MAGNITUDE
_BIAS = ROLE_WORDS["voltage"] | vocabulary("flux offset dac coil")
_BOOKKEEPING = vocabulary("index idx unnamed id n row point time timestamp rep repetition shot")
_NO_BIAS = _BOOKKEEPING | vocabulary("power dbm db s ns us delay duration qubit amplitude hz")


@dataclass(frozen=True, eq=False)
class Spectroscopy:
    """A trace, or an arc if there is a ``bias``. Both axes rise.

    Attributes:
        frequency: In Hz.
        signal: Real or complex, over (frequency) or (bias, frequency). NaN where not measured.
        bias: In volts, amperes or flux quanta; None for a trace.
    """

    frequency: Floats
    signal: Signal
    bias: Floats | None = None


def read_spectroscopy(
    path: FilePath,
    *,
    run: int | str | None = None,
    frequency: str | None = None,
    signal: str | Sequence[str] | None = None,
    bias: str | None = None,
    frequency_unit: str = "",
    bias_unit: str = "",
    sheet: str | None = None,
    decimal: str | None = None,
) -> Spectroscopy:
    """Read a trace or an arc.

    Args:
        path: A table (CSV, TSV, xlsx), an npz or netCDF file, or a QCoDeS database.
        run: The id or GUID of a run in that database.
        frequency: The name of the frequency column or parameter, where it is not plain.
        signal: Likewise: one name, or two for I and Q or for magnitude and phase.
        bias: Likewise.
        frequency_unit: The unit, such as "GHz", where the file names none.
        bias_unit: Likewise, such as "mV".
        sheet: The sheet of a workbook that has several.
        decimal: "." or ",", for a file whose numbers could be read either way.
    """
    source = str(path) if run is None else f"Run {run} of {path}"
    parts = [signal] if isinstance(signal, str) else list(signal or ())
    groups = [_Scan(g, source) for g in read_variables(path, run, sheet, decimal, frequency_unit)]
    scan = _choose_group(groups, parts, source)
    frequency = scan.frequency(frequency)
    parts = [scan.named(part) for part in parts]
    bias = scan.named(bias) if bias else scan.bias([frequency, *parts])
    parts = parts or scan.signal([frequency, bias])
    values = scan.combine(parts)
    axes = [scan.in_si(frequency, HERTZ, frequency_unit)]
    if not is_qubit_frequency(axes[0].values):
        raise InputError(
            f"{source}: {frequency!r} runs from {float(axes[0].min()):g} to "
            f"{float(axes[0].max()):g} Hz, which is no range of qubit frequencies. Put the unit "
            "in the heading, as in 'frequency (GHz)', or give frequency_unit='GHz'."
        )
    if bias:
        axes.append(scan.in_si(bias, (*BIAS, *FLUX), bias_unit))
    for name, axis in zip((frequency, bias), axes, strict=False):
        if not set(axis.dims) <= set(values.dims) or axis.dtype.kind == "c":
            raise InputError(f"{source}: {name!r} is no axis of {parts[0]!r}. {scan.remedy}")
    others = [name for name in scan.varying if name not in (frequency, bias, *parts)]
    has_further_axis = values.ndim > len(axes) or any(map(scan.could_be_axis, others))
    flat = [array.broadcast_like(values).transpose(*values.dims).values.ravel() for array in axes]
    return _on_grid(flat, values.values.ravel(), scan, has_further_axis)


def _choose_group(groups: list["_Scan"], parts: list[str], source: str) -> "_Scan":
    fitting = [group for group in groups if all(map(group.matches, parts))] or groups
    fitting = [group for group in fitting if group.frequencies()] or fitting
    if len(fitting) > 1:
        names = list_names(repr(name) for group in fitting for name in group.data.data_vars)
        raise InputError(f"{source} holds several scans. Choose with signal= among {names}.")
    return fitting[0]


class _Scan:
    """Decides which variable is which."""

    def __init__(self, data: xr.Dataset, source: str) -> None:
        self.data, self.source = data, source
        self.levels = {str(name): len(np.unique(_known(data[name]))) for name in data.variables}
        self.varying = [name for name, count in self.levels.items() if count > 1]
        self.numeric = [name for name in self.varying if data[name].dtype.kind in "iufc"]
        self.remedy = (
            "Name the columns with frequency=, signal= and bias=, from: "
            f"{list_names(map(repr, self.levels), 20)}."
        )

    def _label(self, name: str) -> str:
        attributes = self.data[name].attrs
        return str(attributes.get("label") or attributes.get("long_name") or "")

    def _words(self, name: str) -> set[str]:
        text = f"{name} {self._label(name)} {unit_of(self.data[name])}"
        return set(words_of(text)) | set(words_of(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", text)))

    def _unit(self, name: str, units: tuple[str, ...]) -> str:
        return unit_in(f"({unit_of(self.data[name])})", units) or unit_in(name, units)

    def _having(self, names: Iterable[str], words: frozenset[str]) -> list[str]:
        return [name for name in names if self._words(name) & words]

    def _one(self, names: Sequence[str], what: str) -> str:
        if len(names) != 1:
            found = f"could have its {what} in {list_names(map(repr, names))}"
            raise InputError(
                f"{self.source} {found if names else f'has no {what} that varies'}. {self.remedy}"
            )
        return names[0]

    def matches(self, wanted: str) -> list[str]:
        if wanted in self.levels:
            return [wanted]
        return [
            name
            for name in self.levels
            if words_of(wanted)
            in map(words_of, (name, re.split(r"[(\[]", name)[0], self._label(name)))
        ]

    def named(self, wanted: str) -> str:
        names = [name for name in self.matches(wanted) if self.data[name].dtype.kind in "iufc"]
        if not names:
            raise InputError(f"{self.source} has no numbers named {wanted!r}. {self.remedy}")
        return self._one(names, repr(wanted))

    def frequencies(self) -> list[str]:
        said = self._having(self.numeric, ROLE_WORDS["frequency"])
        names = [name for name in self.numeric if name in said or self._unit(name, HERTZ)]
        names = names or [n for n in self.numeric if is_qubit_frequency(self.data[n].values)]
        return [name for name in names if name in self.data.coords] or names

    def frequency(self, wanted: str | None) -> str:
        if wanted:
            return self.named(wanted)
        names = self.frequencies()
        if not names and len(self.numeric) == 2:
            names = sorted(self.numeric, key=lambda name: name not in self.data.coords)[:1]
        return self._one(names, "frequency")

    def could_be_axis(self, name: str) -> bool:
        """Whether a variable was swept, or repeats its values as a swept one does."""
        return name in self.data.coords or self.levels[name] * 2 <= self.data[name].size

    def bias(self, taken: list[str]) -> str | None:
        rest = [name for name in self.numeric if name not in taken]
        swept = [name for name in rest if name in self.data.coords]
        if swept:
            names = [name for name in swept if not self._words(name) & _NO_BIAS]
            names = [name for name in names if not self._unit(name, HERTZ)]
        else:
            said = self._having(rest, _BIAS)
            names = [name for name in rest if name in said or self._unit(name, (*BIAS, *FLUX))]
            # A coarsely digitised signal repeats its values too, but not equally often.
            names = [name for name in names if self._is_stepped(name)]
        return self._one(names, "bias") if names else None

    def _is_stepped(self, name: str) -> bool:
        counts = np.unique(_known(self.data[name]), return_counts=True)[1]
        return bool(np.median(counts) >= max(3, counts.max() / 2.01))

    def signal(self, taken: list[str | None]) -> list[str]:
        rest = [name for name in self.numeric if name not in taken and name in self.data.data_vars]
        rest = [name for name in rest if not self._words(name) <= _BOOKKEEPING | {"0", "s"}]
        if whole := [name for name in rest if self.data[name].dtype.kind == "c"]:
            return [self._one(whole, "signal")]
        for first_words, second_words in ((_REAL, _IMAGINARY), (_MAGNITUDE | _SIGNAL, _PHASE)):
            second = self._having(rest, second_words)
            first = [name for name in self._having(rest, first_words) if name not in second]
            if first and second:
                return [self._one(first, "signal"), self._one(second, "signal")]
        return [self._one(self._having(rest, _SIGNAL) or rest, "signal")]

    def in_si(self, name: str, units: tuple[str, ...], default: str = "") -> xr.DataArray:
        power = scale_power(self._unit(name, units) or default, units, f"{self.source}, {name!r}")
        variable = self.data[name].reset_coords(drop=True)
        return scaled(variable.astype(np.result_type(variable.dtype, float)), power)

    def combine(self, parts: list[str]) -> xr.DataArray:
        if len(parts) > 2:
            raise InputError("signal is one name, or two: I and Q, or magnitude and phase.")
        first, *others = (self.in_si(name, BIAS) for name in parts)
        if not others:
            return first
        if not self._words(parts[1]) & _PHASE and unit_of(self.data[parts[1]]) != "°":
            return first + 1j * others[0]
        if self._words(parts[0]) & {"db", "dbm"}:
            first = 10 ** (first / 20)
        return first * np.exp(1j * self._radians(parts[1]))

    def _radians(self, name: str) -> Any:
        phase, words = self.data[name], self._words(name)
        in_degrees = bool(words & {"deg", "degree", "degrees"}) or "°" in name + unit_of(phase)
        if not in_degrees and not words & {"rad", "radian", "radians"}:
            in_degrees = bool(np.abs(phase).max() > 6.3)
            warnings.warn(
                f"{self.source}: {name!r} has no unit and was taken as "
                f"{'degrees' if in_degrees else 'radians'}. Add (deg) or (rad) to its name.",
                FluxcalWarning,
                stacklevel=4,
            )
        return np.radians(phase) if in_degrees else phase


def _known(variable: xr.DataArray) -> Any:
    values = variable.values.ravel()
    return values[np.isfinite(values)] if values.dtype.kind in "iufc" else values.astype(str)


def _on_grid(axes: list[Any], values: Any, scan: _Scan, has_further_axis: bool) -> Spectroscopy:
    """Sort points by (bias, frequency), and average those that were measured more than once."""
    known = np.isfinite([values, *axes]).all(axis=0)
    if not known.any():
        raise InputError(f"{scan.source} holds no measured point. Check the signal column.")
    values = values[known]
    # Rounding joins frequencies that differ only in the last digits of a sum.
    frequency, place = np.unique(axes[0][known].round(3), return_inverse=True)
    bias, row = np.unique(axes[1][known], return_inverse=True) if axes[1:] else (np.zeros(1), 0)
    size = len(bias) * len(frequency)
    check_cells(size, f"The grid of {scan.source}")
    place = row * len(frequency) + place
    total, counts = np.zeros(size, values.dtype), np.bincount(place, minlength=size)
    np.add.at(total, place, values)
    signal = np.where(counts, total / counts.clip(min=1), np.nan)
    if not np.allclose(signal[place], values, rtol=1e-12, atol=0):
        if has_further_axis:
            raise InputError(
                f"{scan.source} has several values at one frequency, so something else was "
                f"varied. If that is a flux bias, name it. {scan.remedy}"
            )
        message = f"{scan.source} repeats some points. They were averaged."
        warnings.warn(message, FluxcalWarning, stacklevel=3)
    if len(bias) == 1:
        return Spectroscopy(frequency, signal)
    return Spectroscopy(frequency, signal.reshape(len(bias), -1), bias)
