"""One flux line: its present level and what may be written to it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qcodes.parameters import ParameterBase

from ..errors import FluxcalError, InputError, InstrumentError, LimitError
from ..parsing.bias_units import convert, written_unit
from ..parsing.names import list_names, require_known
from ..parsing.units import BIAS
from .base import find_parameter, finite_number, interval, positive_number
from .drivers import Driver

# A ramp with a stated rate takes a step at least this often (seconds), so it is nearly smooth.
_RAMP_TICK = 0.05
# A first-order filter is left with this share of a move: 30 kHz of 3 GHz.
_FILTER_RESIDUE = 1e-5
# Noise is told from a move by this many more readings, and may reach this many times their spread.
_NOISE_READINGS = 4
_NOISE_MARGIN = 4


def per_line(
    value: Any,
    names: Iterable[str],
    what: str,
    parse: Callable[[Any, str], Any] = lambda value, _: value,
    required: bool = False,
) -> dict[str, Any]:
    """Return a setting by line, from one value or a mapping. What is left out becomes None."""
    settings = dict.fromkeys(names)
    if isinstance(value, Mapping):
        require_known(map(str, value), settings, f"line in {what}:")
        given = {str(name): item for name, item in value.items() if item is not None}
        settings |= {name: parse(item, f"{what} of {name}") for name, item in given.items()}
    elif value is not None:
        settings = dict.fromkeys(settings, parse(value, what))
    if required and (missing := [name for name, item in settings.items() if item is None]):
        raise InputError(f"Every line needs {what}. Add it for {list_names(missing)}.")
    return settings


@dataclass(frozen=True)
class Stated:
    """A line's settings as the user wrote them: plain numbers, or text with a unit."""

    limits: Any
    max_step: Any
    ramp_rate: Any
    tolerance: Any
    start: Any

    def in_unit(self, unit: str, line: str) -> "Stated":
        """Return the settings as numbers in ``unit``, once they are checked."""

        def number(value: Any, setting: str, check: Callable[..., float]) -> float | None:
            if value is None:
                return None
            what = f"{setting} of line {line}"
            if setting == "ramp_rate" and isinstance(value, str):
                value = value.strip().removesuffix("/s")
            return convert(check(value, what, BIAS), written_unit(value), unit, what)

        interval(self.limits, f"limits of line {line}")
        ends = [number(end, "limits", finite_number) for end in self.limits]
        return Stated(
            interval(ends, f"limits of line {line}"),
            number(self.max_step, "max_step", positive_number),
            number(self.ramp_rate, "ramp_rate", positive_number),
            number(self.tolerance, "tolerance", positive_number),
            number(self.start, "start", finite_number),
        )


class Line:
    """A line, in its own unit. ``connect``, ``inspect`` and ``read`` bring it up to date.

    Attributes:
        value: The latest reading; for a source that cannot be read, the last value set.
        level: The value that is set, going by the latest reading.
        unconfirmed: A value written whose arrival has not been seen yet.
        settled: The last target reached, and what the source read then, for as long as that holds.
        busy_until: When the hardware's own ramp should end, on the monotonic clock.
    """

    def __init__(self, name: str, reference: ParameterBase | str, written: Stated) -> None:
        self.name, self.reference, self._written = name, reference, written
        self.unit = ""
        self.stated = written.in_unit(self.unit, name)
        self.value: float | None = None
        self.level = math.nan
        self.unconfirmed: float | None = None
        self.settled: tuple[float, float] | None = None
        self.busy_until = 0.0
        self._meter_error = self._noise = 0.0
        self._cache_seen: tuple[Any, Any] | None = None

    def connect(self) -> None:
        """Find the Parameter. Talks to no hardware."""
        self.parameter = find_parameter(self.reference, f"line {self.name}")
        if not self.parameter.settable:
            raise InputError(
                f"{self.parameter.full_name} cannot be set. Give line {self.name} the source's "
                "output Parameter, not one that measures."
            )
        self.driver = Driver(self.parameter)
        self.readable = self.driver.readable
        self._adopt(self.driver.unit)
        if not self.readable:
            if self.value is None:
                self.value = self.stated.start
            self._follow_cache()

    def _adopt(self, unit: str) -> None:
        if self.unit not in ("", unit):
            raise InputError(
                f"Line {self.name} ({self.driver.name}) was in {self.unit} and is now in "
                f"{unit or 'no unit'}, so its limits no longer hold. Create the rack again."
            )
        if unit != self.unit:
            self.stated, self.unit = self._written.in_unit(unit, self.name), unit

    def inspect(self) -> None:
        """Ask the source for its settings, which can change at any time."""
        try:
            self.state = self.driver.state()
        except Exception as error:
            raise self.fault("did not give its settings", error) from error
        lowest, highest = self.state.span
        self.low = max(self.stated.limits[0], lowest)
        self.high = min(self.stated.limits[1], highest)
        if self.low >= self.high:
            raise LimitError(
                f"The limits of line {self.name}, {self.stated.limits}, lie outside what "
                f"{self.driver.name} can give, {(lowest, highest)}. Check the unit and the span."
            )
        # Enough for 12 bits across the limits, or 15 across the source's own range.
        own_range = highest - lowest if highest - lowest < 1e3 * (self.high - self.low) else 0.0
        rounding = min(
            max((self.high - self.low) / 4000, own_range / 2**15), self.stated.max_step / 2
        )
        self.tolerance = self.stated.tolerance or max(rounding, self.state.resolution)
        # Room is left for rounding. After a failed write, a source that cannot be read is at
        # either of two values; with half steps the next write is safe from both.
        room = (
            min(self.tolerance, self.stated.max_step / 2)
            if self.readable
            else self.stated.max_step / 2
        )
        self.step = min((self.stated.max_step - room) * (1 - 1e-9), self.rate * _RAMP_TICK)

    @property
    def rate(self) -> float:
        """The stated ramp rate; infinite if there is none."""
        return self.stated.ramp_rate or math.inf

    @property
    def filter_time(self) -> float:
        """The seconds that the output filter takes to settle: ln(1 / residue) / (2π cutoff)."""
        return -math.log(_FILTER_RESIDUE) / (2 * math.pi * self.state.cutoff)

    @property
    def may_measure(self) -> bool:
        """Whether a reading could be a meter's, and so differ from the level."""
        return self.readable and not (self.driver.source.reads_level or self.driver.has_meter)

    def read(self) -> float:
        """Return the source's present reading, and work out the level from it."""
        value = self._ask()
        if self.settled and not self._still_settled(value, *self.settled):
            self.settled = None
        if not self.may_measure:
            self.level = value
        else:
            self.level = self.settled[0] if self.settled else value - self._meter_error
        return value

    def _ask(self) -> float:
        if not self.readable:
            self._follow_cache()
            if self.value is None:
                raise InputError(
                    f"Line {self.name} ({self.driver.name}) cannot be read, so a ramp has nowhere "
                    f"to start. State its present output: start={{{self.name!r}: ...}}."
                )
            return self.value
        try:
            self.value = finite_number(self.driver.read(), "Its reading")
        except Exception as error:
            raise self.fault("cannot be read", error) from error
        return self.value

    def _still_settled(self, value: float, target: float, then: float) -> bool:
        """Whether only noise, or a meter catching up, sets ``value`` apart from ``then``."""
        if value == then or not self.may_measure:
            return value == then
        if abs(value - target) > self.tolerance + self._noise:
            return False
        beyond = max(min(target, then) - value, value - max(target, then))
        if beyond > self._noise:
            readings = [value, *(self._ask() for _ in range(_NOISE_READINGS))]
            spread = max(readings) - min(readings)
            self._noise = min(max(self._noise, _NOISE_MARGIN * spread), self.tolerance)
        return beyond <= self._noise

    def settle_at(self, target: float) -> None:
        """Note that the latest reading is what the level ``target`` reads as."""
        reading = target if self.value is None else self.value
        if abs(reading - target) > self.tolerance:
            return  # Something else has moved the line since it arrived.
        self.settled = target, reading
        if self.may_measure:
            self.level, self._meter_error = target, reading - target

    def setpoint(self) -> float:
        """Return the last target if the source is still there, else its level."""
        self.read()
        return self.settled[0] if self.settled else self.level

    def is_ramping(self) -> bool:
        """Return whether the driver says that a ramp is under way."""
        try:
            return self.driver.source.is_ramping()
        except Exception as error:
            raise self.fault("does not say whether it is ramping", error) from error

    def _follow_cache(self) -> None:
        """Believe the Parameter's cache once it has changed; what it held before may be stale."""
        cache = self.parameter.cache
        cached = cache.get(get_if_invalid=False)
        # With get_cmd=None a mere ``get`` renews the time stamp, so only the value tells.
        seen = cached, None if self.parameter.gettable else cache.timestamp
        changed = self._cache_seen is not None and seen != self._cache_seen
        if cached is not None and (changed or (self.value is None and self.parameter.gettable)):
            self.value = finite_number(cached, f"The value of {self.driver.name}")
        self._cache_seen = seen

    def check(self, values: Iterable[float]) -> None:
        """Raise unless the limits and the driver's validators allow all ``values``."""
        for value in values:
            if not self.low <= value <= self.high:
                raise LimitError(
                    f"Line {self.name} would go to {self.format(value)}, outside its limits "
                    f"({self._range()}). Nothing was moved. Choose a target inside them."
                )
            try:
                self.parameter.validate(value)
            except (TypeError, ValueError) as error:
                raise LimitError(
                    f"The driver refuses {self.format(value)} on line {self.name}: {error}. "
                    "Nothing was moved."
                ) from None

    def check_state(self) -> None:
        """Raise if the source's settings would keep its output from following a move."""
        if self.state.refusal:
            raise InstrumentError(
                f"Line {self.name} ({self.driver.name}) cannot be moved: {self.state.refusal}. "
                "Nothing was moved."
            )

    def check_start(self, value: float) -> None:
        """Raise if a ramp from ``value`` would begin with writes outside the limits."""
        slack = min(self.tolerance, self.stated.max_step / 2)
        if not self.low - slack <= value <= self.high + slack:
            raise LimitError(
                f"Line {self.name} was found at {self.format(value)}, outside its limits "
                f"({self._range()}). Nothing was moved. Check the wiring and the unit, then widen "
                f"the limits or bring {self.driver.name} inside them yourself."
            )

    def fault(self, what: str, cause: Exception) -> FluxcalError:
        """Return the error for a source that raised ``cause``."""
        return InstrumentError(
            f"Line {self.name} ({self.driver.name}) {what}: {cause!r}. Check the source and its "
            "connection."
        )

    def format(self, value: float) -> str:
        """Return ``value`` with the line's unit."""
        return f"{value:.9g} {self.driver.unit}".strip()

    def _range(self) -> str:
        narrowed = ", narrowed by the driver" * ((self.low, self.high) != self.stated.limits)
        return f"{self.format(self.low)} to {self.format(self.high)}{narrowed}"


Failures = dict[Line, FluxcalError]
"""The lines that have dropped out of a move, each with its error."""


def still_sound(lines: Iterable[Line], failures: Failures | None) -> Iterable[Line]:
    """Return the lines that have not failed."""
    return [line for line in lines if line not in failures] if failures else lines


def each_line(
    lines: Iterable[Line], action: Callable[[Line], Any], failures: Failures | None
) -> dict[Line, Any]:
    """Return ``action`` by line. With ``failures``, errors are collected there, not raised."""
    results = {}
    for line in still_sound(lines, failures):
        try:
            results[line] = action(line)
        except FluxcalError as error:
            if failures is None:
                raise
            failures[line] = error
    return results
