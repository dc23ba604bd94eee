"""A block's points, divided into traces and maps so that no axis is merged unnoticed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...model.arrays import Floats, Integers
from ...parsing.names import list_names
from ...parsing.units import HERTZ
from ..sheets import check_cells
from .block import Label, label_of, names_a_frequency, qubit_in, text_of, words_about, words_in
from .request import Request, same_qubit, subject_of
from .results import Spectroscopy
from .roles import BIAS_UNITS, REPEAT, Roles

_MOST_SCANS = 10_000


@dataclass(frozen=True)
class _Setting:
    """Something besides frequency and bias that was set: its levels, and each point's level."""

    name: str
    levels: Any
    codes: Integers
    is_qubit: bool = False
    is_frequency: bool = False


def scans_in(roles: Roles, request: Request) -> Iterator[Spectroscopy]:
    """Yield a scan for each signal, qubit and value of any further axis."""
    detuning = request.lo_frequency is not None
    frequency = (
        roles.named(request.frequency) if request.frequency else roles.frequency(detuning=detuning)
    )
    named = [roles.named(part) for part in request.signal]
    bias = roles.named(request.bias) if request.bias else roles.bias([frequency, *named])
    signals = [named] if named else roles.signals([frequency, bias])
    taken = [frequency, bias, *(name for parts in signals for name in parts)]
    others = [name for name in roles.varying if name not in taken]
    for parts in signals:
        labels = {**roles.block.labels, **({"signal": parts[0]} if len(signals) > 1 else {})}
        yield from _Points(roles, request, frequency, bias, parts, others).scans(labels)


class _Points:
    """The measured points of one signal, each with its frequency, bias and other settings."""

    def __init__(
        self,
        roles: Roles,
        request: Request,
        frequency: str,
        bias: str | None,
        parts: Sequence[str],
        others: list[str],
    ) -> None:
        self.roles, self.request, self.others = roles, request, others
        self.frequency_name, self.bias_name = frequency, bias
        self._signal = roles.combine(parts)
        axes = {frequency: roles.in_si(frequency, HERTZ, request.frequency_unit)}
        if bias:
            axes[bias] = roles.in_si(bias, BIAS_UNITS, request.bias_unit)
        for name, axis in axes.items():
            if not set(axis.dims) <= set(self._signal.dims) or axis.dtype.kind == "c":
                raise InputError(
                    f"{roles.source}: {name!r} is no axis of {parts[0]!r}. {roles.remedy}"
                )
        self.values = self._signal.values.ravel()
        # Rounding joins frequencies that differ only in the last digits of a sum.
        self.frequency: Floats = self._flat(axes[frequency]).round(3)
        self.bias: Floats = self._flat(axes[bias]) if bias else np.zeros(len(self.values))
        self._tone, self._row = _codes(self.frequency), _codes(self.bias)
        self._split_on: set[str] = set()

    def _flat(self, variable: xr.DataArray) -> Any:
        return variable.variable.set_dims(dict(self._signal.sizes)).values.ravel()

    def _settings(self) -> list[_Setting]:
        """Return what may be a further axis, the likeliest first."""
        roles = self.roles
        names = [
            name
            for name in self.others
            if roles.is_qubit_name(name) or roles.is_swept(name) or roles.is_stepped(name)
        ]
        names.sort(
            key=lambda name: (
                not roles.is_qubit_name(name),
                names_a_frequency(roles.data[name]) or roles.is_bookkeeping(name),
                name not in roles.data.dims,
            )
        )
        # A dimension counts even if nothing labels it.
        bare = [str(d) for d in self._signal.dims if d not in names and self._signal.ndim > 1]
        variables = {name: roles.data[name] for name in names}
        variables |= {d: xr.DataArray(np.arange(self._signal.sizes[d]), dims=d) for d in bare}
        settings = []
        for name, variable in variables.items():
            if words_in(name) & REPEAT:
                continue
            values = variable.values
            if values.dtype.kind in "OS":
                values = np.vectorize(text_of, otypes=[str])(values)
            levels, codes = np.unique(values, return_inverse=True)
            flat = self._flat(xr.DataArray(codes.reshape(values.shape), dims=variable.dims))
            is_qubit = roles.is_qubit_name(name) if name in names else name == "qubit"
            is_frequency = name in names and names_a_frequency(variable)
            settings.append(_Setting(name, levels, flat, is_qubit, is_frequency))
        return sorted(settings, key=lambda setting: not setting.is_qubit)

    def scans(self, labels: Mapping[str, Label]) -> Iterator[Spectroscopy]:
        """Yield the scans of the qubit that was asked for, or of all."""
        roles, request = self.roles, self.request
        known = np.flatnonzero(np.isfinite([self.values, self.frequency, self.bias]).all(axis=0))
        if not known.size:
            raise InputError(f"{roles.source} holds no measured point. Check the signal column.")
        labels = {**self._sole_qubit(), **labels}
        for own, points in self._divide(known, self._settings(), labels):
            if request.wants(own):
                yield self._on_grid(points, own)
        if roles.block.doubt:
            request.note(f"{roles.source}: {roles.block.doubt}")
        if unused := self._unused():
            request.note(f"{roles.source}: {list_names(map(repr, unused))} went unused.")

    def _sole_qubit(self) -> dict[str, Label]:
        roles = self.roles
        for name in map(str, roles.data.variables):
            if roles.is_qubit_name(name) and name not in (*roles.varying, *roles.apart):
                return {"qubit": _label(roles.data[name].values.flat[0], as_text=True)}
        return {}

    def _divide(
        self, points: Integers, settings: list[_Setting], labels: dict[str, Label]
    ) -> Iterator[tuple[dict[str, Label], Integers]]:
        for index, setting in enumerate(settings):
            codes = setting.codes[points]
            if not setting.is_qubit and not self._is_further_axis(setting, points):
                continue
            self._split_on.add(setting.name)
            order = np.argsort(codes, kind="stable")
            groups = np.split(points[order], np.flatnonzero(np.diff(codes[order])) + 1)
            if len(groups) > _MOST_SCANS:
                raise self._something_else(f"over {_MOST_SCANS:,} values of {setting.name!r}")
            key = "qubit" if setting.is_qubit and "qubit" not in labels else setting.name
            for group in sorted(groups, key=lambda group: group[0]):
                label = _label(setting.levels[setting.codes[group[0]]], as_text=setting.is_qubit)
                yield from self._divide(group, settings[index + 1 :], {**labels, key: label})
            return
        yield labels, points

    def _is_further_axis(self, setting: _Setting, points: Integers) -> bool:
        row, tone, own = self._row[points], self._tone[points], setting.codes[points]
        follows_bias = _distinct(row, own) == _distinct(row)
        restates_frequency = _distinct(row, own, tone) == _distinct(row, own)
        # An oscillator that is stepped to widen a scan gives segments that do not overlap.
        is_segment = setting.is_frequency and _distinct(row, tone) == len(points)
        return not (follows_bias or restates_frequency or is_segment)

    def _unused(self) -> list[str]:
        """Return what varies and is in no scan, unless it only restates something that is."""
        roles, is_complex = self.roles, self.values.dtype.kind == "c"
        names = [
            name
            for name in (*self.others, *roles.apart)
            if name not in self._split_on
            and not roles.data[name].attrs.get("derived")
            and not roles.is_bookkeeping(name)
            and not (name in self.others and roles.is_detuning(name))
            and not (name in self.others and is_complex and roles.restates_signal(name))
            # Whoever names the signal knows that the other measured columns are left out.
            and not (self.request.signal and not (name in self.others and roles.is_swept(name)))
        ]
        return [*names, *roles.block.skipped]

    def _something_else(self, problem: str) -> InputError:
        return InputError(
            f"{self.roles.source} has {problem}, so something else was varied. If that is a flux "
            f"bias, name it. {self.roles.remedy}"
        )

    def _on_grid(self, points: Integers, labels: dict[str, Label]) -> Spectroscopy:
        """Sort points by (bias, frequency), and average those that were measured more than once."""
        roles, request, values = self.roles, self.request, self.values[points]
        qubit = labels.get("qubit", request.qubit or "")
        drive = request.drive(self.frequency[points], roles, self.frequency_name, qubit)
        frequency, place = np.unique(drive, return_inverse=True)
        bias, row = np.unique(self.bias[points], return_inverse=True)
        size = len(bias) * len(frequency)
        check_cells(size, f"The grid of {roles.source}")
        place = row * len(frequency) + place
        total, counts = np.zeros(size, values.dtype), np.bincount(place, minlength=size)
        np.add.at(total, place, values)
        signal = np.where(counts, total / counts.clip(min=1), np.nan)
        if not np.allclose(signal[place], values, rtol=1e-12, atol=0):
            self._check_repeats()
        facts: dict[str, Any] = {
            "subject": subject_of(roles.block.title, words_about(roles.data[self.frequency_name]))
        }
        if self.bias_name is None:
            return Spectroscopy(frequency, signal, labels=labels, **facts)
        if len(bias) == 1:
            labels = {**labels, self.bias_name: float(bias[0])}
            return Spectroscopy(frequency, signal, labels=labels, **facts)
        return Spectroscopy(
            frequency,
            signal.reshape(len(bias), -1),
            bias,
            labels={**labels, **self._foreign_line(self.bias_name, labels)},
            bias_unit=request.unit_of_bias(roles, self.bias_name),
            relative_bias=roles.block.relative_bias,
            **facts,
        )

    def _check_repeats(self) -> None:
        """Refuse to average points that an unused variable may tell apart."""
        roles = self.roles
        suspects = [
            name
            for name in self.others
            if not roles.is_swept(name)
            and not roles.is_stepped(name)
            and not roles.is_bookkeeping(name)
            and (roles.repeats(name) or (self.bias_name is None and roles.is_bias_like(name)))
        ]
        if suspects:
            raise self._something_else("several values at one frequency")
        self.request.note(f"{roles.source} repeats some points. They were averaged.")

    def _foreign_line(self, bias: str, labels: Mapping[str, Label]) -> dict[str, Label]:
        """Return the swept line as a label, unless it may be taken for the qubit's own."""
        line = label_of(self.roles.data[bias]) or bias
        owner, qubit = qubit_in(f"{bias} {line}"), labels.get("qubit")
        if "line" in labels:
            return {}
        if "coupler" in words_in(f"{bias} {line} {self.roles.block.title}"):
            return {"line": "of a coupler"}
        if qubit is None:
            return {}
        is_foreign = not same_qubit(owner, qubit) if owner else self.roles.block.one_line
        return {"line": line} if is_foreign else {}


def _codes(values: Any) -> Integers:
    return np.unique(values, return_inverse=True)[1]


def _distinct(first: Integers, *others: Integers) -> int:
    """Return how many different combinations of these codes occur."""
    for other in others:
        first = _codes(first) * (int(other.max()) + 1) + other
    return len(np.unique(first))


def _label(value: Any, *, as_text: bool) -> Label:
    if not isinstance(value, np.integer | np.floating):
        return text_of(value)
    # By way of text, a float32 keeps the digits that it was given.
    return f"{value:g}" if as_text else float(str(value))
