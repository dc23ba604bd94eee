"""One flux line: its settings, its present value and what may be written to it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qcodes.parameters import ParameterBase

from ..errors import FluxcalError, InputError, InstrumentError, LimitError
from ..parsing.names import list_names, require_known
from .base import find_parameter, finite_number
from .drivers import Driver

# A ramp with a stated rate takes a step at least this often (seconds), so it is nearly smooth.
_RAMP_TICK = 0.05


def per_line(
    value: Any, names: Iterable[str], what: str, convert: Callable[[Any, str], Any], required: bool
) -> dict[str, Any]:
    """Return a setting by line, from one value or a mapping. What is left out becomes None."""
    settings = dict.fromkeys(names)
    if isinstance(value, Mapping):
        require_known(map(str, value), settings, f"line in {what}:")
        given = {str(name): item for name, item in value.items() if item is not None}
        settings |= {name: convert(item, f"{what} of {name}") for name, item in given.items()}
    elif value is not None:
        settings = dict.fromkeys(settings, convert(value, what))
    if required and (missing := [name for name, item in settings.items() if item is None]):
        raise InputError(f"Every line needs {what}. Add it for {list_names(missing)}.")
    return settings


@dataclass(eq=False)
class Line:
    """A line's settings, in its own unit. ``connect`` and ``inspect`` bring it up to date.

    Attributes:
        value: The latest reading; for a source that cannot be read, the stated start or the last
            value set.
        unconfirmed: A value written whose arrival has not been seen yet.
        settled: The last target reached, and what the source read then.
        busy_until: When the hardware's own ramp should end, on the monotonic clock.
    """

    name: str
    reference: ParameterBase | str
    stated_limits: tuple[float, float]
    max_step: float
    ramp_rate: float | None
    stated_tolerance: float | None
    value: float | None
    unconfirmed: float | None = None
    settled: tuple[float, float] | None = None
    busy_until: float = 0.0

    def __post_init__(self) -> None:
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
        if not self.readable:
            self._follow_cache()

    def inspect(self) -> None:
        """Ask the driver for its range, resolution and ramp, which can change at any time."""
        try:
            lowest, highest = self.driver.bounds()
            resolution = self.driver.resolution()
            self.hardware_rate = self.driver.hardware_rate()
            self.dropped_step = self.driver.dropped_step()
        except Exception as error:
            raise self.fault("did not give its settings", error) from error
        self.low = max(self.stated_limits[0], lowest)
        self.high = min(self.stated_limits[1], highest)
        if self.low >= self.high:
            raise LimitError(
                f"The limits of line {self.name}, {self.stated_limits}, lie outside what "
                f"{self.driver.name} can give, {(lowest, highest)}. Check the unit and the span."
            )
        # Enough for 12 bits across the limits, or 15 across the source's own range.
        own_range = highest - lowest if highest - lowest < 1e3 * (self.high - self.low) else 0.0
        rounding = min(max((self.high - self.low) / 4000, own_range / 2**15), self.max_step / 2)
        self.tolerance = self.stated_tolerance or max(rounding, resolution)
        # Room is left for rounding. After a failed write, a source that cannot be read is at
        # either of two values; with half steps the next write is safe from both.
        room = min(self.tolerance, self.max_step / 2) if self.readable else self.max_step / 2
        self.step = min((self.max_step - room) * (1 - 1e-9), self.rate * _RAMP_TICK)

    @property
    def rate(self) -> float:
        """The stated ramp rate; infinite if there is none."""
        return self.ramp_rate or math.inf

    def read(self) -> float:
        """Return the source's present value."""
        if not self.readable:
            self._follow_cache()
            if self.value is None:
                raise InputError(
                    f"Line {self.name} ({self.driver.name}) cannot be read, so a ramp has nowhere "
                    f"to start. State its present output: start={{{self.name!r}: ...}}."
                )
            return self.value
        try:
            self.value = finite_number(self.parameter.get(), "Its reading")
        except Exception as error:
            raise self.fault("cannot be read", error) from error
        return self.value

    def setpoint(self) -> float:
        """Return the last target if the source still reads as it did then, else its reading."""
        value = self.read()
        if self.settled and abs(value - self.settled[1]) <= (self.stated_tolerance or 0.0):
            return self.settled[0]
        return value

    def is_ramping(self) -> bool:
        """Return whether the driver says that a ramp is under way."""
        try:
            return self.driver.is_ramping()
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

    def check_start(self, value: float) -> None:
        """Raise if a ramp from ``value`` would begin with writes outside the limits."""
        slack = min(self.tolerance, self.max_step / 2)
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
        narrowed = ", narrowed by the driver" * ((self.low, self.high) != self.stated_limits)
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
