"""Readouts: from frequency axes to traces."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyvisa.constants import StatusCode

from ..errors import FluxcalError, InputError, InstrumentError, LimitError
from ..model.arrays import Floats, Signal
from ..parsing.names import list_names
from ..parsing.units import HERTZ, SECONDS, check_qubit_frequency, format_frequency
from ..planning.batches import Share, Span
from .base import SoftwareInstrument, count, finite_number, interval, positive_number, scan_width
from .shared_los import SharedLO
from .shared_los import shared_los as checked_los
from .user_code import where

Measure = Callable[[Mapping[str, Floats]], Mapping[str, Any]]
Prepare = Callable[[Mapping[str, float]], object]
SetTones = Callable[[Mapping[str, float]], object]
Ramsey = Callable[[Mapping[str, float], Mapping[str, Floats]], Mapping[str, Any]]


class Readout(SoftwareInstrument):
    """Base class of readouts. Implement ``measure``; ``prepare`` and ``measure_ramsey`` may follow.

    Args:
        name: The instrument's name.
        max_simultaneous: How many qubits one scan can take. Default: any number.
        max_span: The widest axis of one scan (Hz). Default: any.
        frequency_range: The lowest and highest drive frequency (Hz). Default: any.
        shared_los: The qubits that share an LO, as ``[{"qubits": [...], "band": Hz}, ...]``. An
            entry may add ``max_simultaneous``, ``separation`` and ``role``; see ``SharedLO``.
        seconds_per_step: The time for one frequency step, for the estimate of a dry run.
        retries: How often a scan is repeated after a time-out.
    """

    def __init__(
        self,
        name: str,
        *,
        max_simultaneous: int | None = None,
        max_span: float | None = None,
        frequency_range: Sequence[float] | None = None,
        shared_los: Sequence[Mapping[str, Any] | SharedLO] = (),
        seconds_per_step: float = 0.01,
        retries: int = 2,
        **kwargs: Any,
    ) -> None:
        self.max_simultaneous = (
            None if max_simultaneous is None else count(max_simultaneous, "max_simultaneous", 1)
        )
        self.max_span = None if max_span is None else scan_width(max_span, "max_span")
        self.shared_los = checked_los(shared_los)
        self.frequency_range = frequency_range
        self.seconds_per_step = positive_number(
            seconds_per_step, "seconds_per_step", SECONDS, or_zero=True
        )
        self.retries = count(retries, "retries", 0)
        super().__init__(name, **kwargs)

    @property
    def frequency_range(self) -> tuple[float, float] | None:
        """The lowest and highest drive frequency (Hz), if there are such."""
        return self._reachable(self._frequency_range)

    @frequency_range.setter
    def frequency_range(self, value: Sequence[float] | None) -> None:
        self._frequency_range = None if value is None else interval(value, "frequency_range", HERTZ)
        if self._frequency_range is not None:
            check_qubit_frequency(self._frequency_range[1], "The top of frequency_range")

    def _reachable(self, stated: tuple[float, float] | None) -> tuple[float, float] | None:
        """Narrow the stated frequency range to what the hardware is known to allow."""
        return stated

    @property
    def supports_ramsey(self) -> bool:
        """Whether ``ramsey`` is available."""
        return type(self).measure_ramsey is not Readout.measure_ramsey

    @property
    def supports_resonators(self) -> bool:
        """Whether ``scan_resonators`` is available."""
        return type(self).measure_resonators is not Readout.measure_resonators

    def measure(self, axes: Mapping[str, Floats]) -> Mapping[str, Any]:
        """Drive the qubits along their axes (Hz) at once; return a real or complex trace of each.

        Axes are uniform and ascending. They may name only some qubits and differ in length.
        """
        raise InputError(f"{type(self).__name__} must implement measure(axes).")

    def prepare(self, voltages: Mapping[str, float]) -> None:
        """Get ready for a bias setting, which has settled; for example, retune resonator tones."""

    def measure_ramsey(
        self, drives: Mapping[str, float], delays: Mapping[str, Floats]
    ) -> Mapping[str, Any]:
        """Return each qubit's Ramsey fringe over its delays (s), at its drive frequency (Hz)."""
        raise InputError(
            f"The readout {self.name} cannot measure Ramsey fringes. Implement "
            "measure_ramsey(drives, delays), or pass ramsey= to FunctionReadout."
        )

    def measure_resonators(self, axes: Mapping[str, Floats]) -> Mapping[str, Any]:
        """Sweep each qubit's readout tone along its axis (Hz), with no drive; return the traces."""
        raise InputError(
            f"The readout {self.name} cannot scan resonators. Implement measure_resonators(axes), "
            "or pass measure_resonators= to FunctionReadout."
        )

    def set_tones(self, tones: Mapping[str, float]) -> None:
        """Read these qubits out at these frequencies (Hz) from now on."""

    def known_tones(self) -> Mapping[str, float]:
        """Return the present readout tones (Hz), so that those of one LO are kept in its band."""
        return {}

    def require_qubits(self, qubits: Collection[str]) -> None:
        """Raise if it is known that one of these qubits cannot be measured."""

    def shares(self, spans: Mapping[str, Span], *, resonators: bool = False) -> list[Share[str]]:
        """Return what a scan of these drives, or resonators, asks of each of ``shared_los``."""
        tones = {qubit: (tone, tone) for qubit, tone in self.known_tones().items()}
        played: dict[str, Mapping[str, Span | None]] = {
            "drive": {} if resonators else spans,
            "readout": spans if resonators else {qubit: tones.get(qubit) for qubit in spans},
        }
        return [
            Share({q: played[lo.role][q] for q in lo.qubits if q in played[lo.role]}, *lo.limits)
            for lo in self.shared_los
        ]

    @contextmanager
    def blaming(self, hook: str) -> Iterator[None]:
        """Turn an error in the block into an ``InstrumentError`` with the user's file and line."""
        try:
            yield
        except FluxcalError:
            raise
        except Exception as error:
            raise self._failure(f"failed in {hook}", error) from error

    def scan_resonators(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """Call ``measure_resonators`` with the retries and checks of ``scan``."""
        axes = _as_axes(axes, "frequencies")
        self._check_los(axes, resonators=True)
        return self._acquire(self.measure_resonators, axes)

    def scan(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """Call ``measure``, again after a time-out, and return its traces once they are checked."""
        axes = _as_axes(axes, "frequencies")
        self._check_drives(axes)
        return self._acquire(self.measure, axes)

    def ramsey(
        self, drives: Mapping[str, float], delays: Mapping[str, Floats]
    ) -> dict[str, Signal]:
        """Call ``measure_ramsey`` with the retries and checks of ``scan``."""
        delays = _as_axes(delays, "delays")
        if drives.keys() != delays.keys() or any(axis.min() < 0 for axis in delays.values()):
            raise InputError("Each qubit needs one drive frequency, and delays of zero or more.")
        tones = {qubit: finite_number(drives[qubit], f"The drive of {qubit}") for qubit in delays}
        self._check_drives({qubit: np.array([tone]) for qubit, tone in tones.items()})
        return self._acquire(lambda copies: self.measure_ramsey(dict(tones), copies), delays)

    def snapshot_base(
        self, update: Any = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Add the stated settings. Measures nothing."""
        settings = ("max_simultaneous", "max_span", "seconds_per_step", "retries")
        return (
            super().snapshot_base(update, params_to_skip_update)
            | {setting: getattr(self, setting) for setting in settings}
            | {"frequency_range": self._frequency_range}
            | {"shared_los": [lo._asdict() for lo in self.shared_los]}
        )

    def _check_los(self, axes: Mapping[str, Floats], *, resonators: bool = False) -> None:
        spans = {qubit: (axis.min(), axis.max()) for qubit, axis in axes.items()}
        for lo, share in zip(
            self.shared_los, self.shares(spans, resonators=resonators), strict=True
        ):
            if not share.takes(axes):
                raise LimitError(
                    f"In the readout {self.name}, the LO of {list_names(share.spans)} "
                    f"{lo.describe()}, and this scan asks for more. Scan it in parts, as "
                    "experiments do."
                )

    def _check_drives(self, axes: Mapping[str, Floats]) -> None:
        self._check_los(axes)
        if (reach := self.frequency_range) is None:
            return
        for qubit, axis in axes.items():
            # The slack is for an axis that was built up to the very edge.
            if axis.min() < reach[0] - 1e-3 or axis.max() > reach[1] + 1e-3:
                raise LimitError(
                    f"The readout {self.name} reaches {' to '.join(map(format_frequency, reach))}, "
                    f"and {qubit} needs {format_frequency(axis.min())} to "
                    f"{format_frequency(axis.max())}. Choose frequencies inside its range."
                )

    def _acquire(self, measure: Measure, axes: dict[str, Floats]) -> dict[str, Signal]:
        attempt = 0
        while axes:
            attempt += 1
            try:
                # Copies, so that a function that turns Hz into GHz in place spoils nothing.
                traces = measure({qubit: axis.copy() for qubit, axis in axes.items()})
            except FluxcalError:
                raise
            except Exception as error:
                timed_out = _is_timeout(error)
                if timed_out and attempt <= self.retries:
                    self.log.warning("The scan timed out and is repeated: %r", error)
                    continue
                what = f"timed out in each of {attempt} tries" if timed_out else "failed"
                raise self._failure(f"{what} on {list_names(axes)}", error) from error
            return {qubit: self._checked(traces, qubit, len(axes[qubit])) for qubit in axes}
        return {}

    def _failure(self, what: str, error: Exception) -> InstrumentError:
        return InstrumentError(
            f"The readout {self.name} {what}: {error!r}{where(error)}. Check the instruments and "
            "the readout's code, then resume."
        )

    def _checked(self, traces: Any, qubit: str, length: int) -> Signal:
        def fault(what: str) -> InstrumentError:
            return InstrumentError(
                f"The readout {self.name} returned {what} for {qubit}. It must return "
                f"{{qubit: array}}, here with {length} finite real or complex numbers."
            )

        if not isinstance(traces, Mapping):
            raise fault(f"a {type(traces).__name__}, not a mapping,")
        if qubit not in traces:
            raise fault("no trace")
        try:
            # A copy, since drivers reuse their buffers.
            trace = np.array(traces[qubit])
        except (TypeError, ValueError):
            raise fault("a ragged trace") from None
        if trace.dtype.kind not in "iufc":
            raise fault("something other than numbers")
        if trace.shape != (length,):
            raise fault(f"an array of shape {trace.shape}")
        if not np.isfinite(trace).all() or np.ma.is_masked(traces[qubit]):
            raise fault("NaN, infinite or masked values")
        return trace.astype(complex if trace.dtype.kind == "c" else float, copy=False)


class FunctionReadout(Readout):
    """A readout made of plain functions.

    Args:
        name: The instrument's name.
        measure: ``measure({qubit: Hz array}) -> {qubit: real or complex array}``.
        prepare: Called with ``{line: value}`` once per bias setting.
        ramsey: ``ramsey({qubit: Hz}, {qubit: seconds array}) -> {qubit: array}``.
        measure_resonators: Like ``measure``, but it sweeps the readout tones, with no drive.
        set_tones: Called with ``{qubit: Hz}``, the readout tones, before qubits are scanned.
        **kwargs: The settings of ``Readout``.
    """

    def __init__(
        self,
        name: str,
        measure: Measure,
        *,
        prepare: Prepare | None = None,
        ramsey: Ramsey | None = None,
        measure_resonators: Measure | None = None,
        set_tones: SetTones | None = None,
        **kwargs: Any,
    ) -> None:
        if not callable(measure):
            raise InputError(f"measure must be a Python function, got {measure!r}.")
        require_functions(prepare=prepare, ramsey=ramsey)
        require_functions(measure_resonators=measure_resonators, set_tones=set_tones)
        self._measure_resonators, self._set_tones = measure_resonators, set_tones
        self._measure, self._prepare, self._ramsey = measure, prepare, ramsey
        self._tones: dict[str, float] = {}
        super().__init__(name, **kwargs)

    @property
    def supports_ramsey(self) -> bool:
        """Whether a ``ramsey`` function was given."""
        return self._ramsey is not None

    @property
    def supports_resonators(self) -> bool:
        """Whether a ``measure_resonators`` function was given."""
        return self._measure_resonators is not None

    def measure(self, axes: Mapping[str, Floats]) -> Mapping[str, Any]:
        """Call the ``measure`` function."""
        return self._measure(axes)

    def prepare(self, voltages: Mapping[str, float]) -> None:
        """Call the ``prepare`` function, if there is one."""
        if self._prepare is not None:
            self._prepare(dict(voltages))

    def measure_ramsey(
        self, drives: Mapping[str, float], delays: Mapping[str, Floats]
    ) -> Mapping[str, Any]:
        """Call the ``ramsey`` function."""
        return (self._ramsey or super().measure_ramsey)(drives, delays)

    def measure_resonators(self, axes: Mapping[str, Floats]) -> Mapping[str, Any]:
        """Call the ``measure_resonators`` function."""
        return (self._measure_resonators or super().measure_resonators)(axes)

    def set_tones(self, tones: Mapping[str, float]) -> None:
        """Call the ``set_tones`` function, if there is one."""
        if self._set_tones is not None:
            self._set_tones(dict(tones))
        self._tones.update(tones)

    def known_tones(self) -> Mapping[str, float]:
        """Return the tones that were last set."""
        return self._tones


def require_functions(**functions: Any) -> None:
    """Raise for the first of ``functions`` that is neither callable nor None."""
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a Python function, got {function!r}.")


def _as_axes(axes: Mapping[str, Floats], what: str) -> dict[str, Floats]:
    arrays = {qubit: np.asarray(axis) for qubit, axis in axes.items()}
    for qubit, axis in arrays.items():
        numeric = axis.dtype.kind in "iuf" and np.isfinite(axis).all()
        if not numeric or axis.ndim != 1 or not axis.size:
            raise InputError(f"The {what} of {qubit} must be one row of finite numbers.")
    return {qubit: axis.astype(float, copy=False) for qubit, axis in arrays.items()}


def _is_timeout(error: BaseException) -> bool:
    visa = getattr(error, "error_code", None) == StatusCode.error_timeout
    wrapped = error.__cause__ is not None and _is_timeout(error.__cause__)
    return isinstance(error, TimeoutError) or visa or wrapped
