"""What a Parameter and its driver tell about a source. Nothing here writes."""

import math
from typing import Any

from qcodes.parameters import DelegateParameter, ParameterBase, ScaledParameter
from qcodes.validators import Numbers

from ..parsing.bias_units import standard_unit

# The values of the ``span`` parameter of Qblox D5a (volts) and S4g (amperes) channels. These
# sources accept more than their span, and clip.
_SPANS = {
    "range_4V_uni": (0.0, 4.0),
    "range_8V_uni": (0.0, 8.0),
    "range_2V_bi": (-2.0, 2.0),
    "range_4V_bi": (-4.0, 4.0),
    "range_8V_bi": (-8.0, 8.0),
    "range_max_uni": (0.0, 0.05),
    "range_max_bi": (-0.05, 0.05),
    "range_min_bi": (-0.025, 0.025),
}
# The output Parameters of a QDAC-II and a QDAC channel, each with its slew rate.
_SLEW_RATES = {"dc_constant_V": "dc_slew_rate_V_per_s", "v": "slope"}


class Driver:
    """One look at a Parameter, through any that it wraps, in that Parameter's own unit."""

    def __init__(self, parameter: ParameterBase) -> None:
        self.parameter = parameter
        self.chain = [parameter]
        while (inner := _wrapped(self.chain[-1])) is not None:
            self.chain.append(inner)
        self.root = self.chain[-1]
        self._siblings = getattr(self.root.instrument, "parameters", {})

    @property
    def name(self) -> str:
        """The Parameter's full name, followed by those of the Parameters that it wraps."""
        return " <- ".join(link.full_name for link in self.chain)

    @property
    def unit(self) -> str:
        """The Parameter's unit; empty if it has none."""
        return standard_unit(str(getattr(self.parameter, "unit", None) or ""))

    @property
    def readable(self) -> bool:
        """Whether ``get`` asks the source. With ``get_cmd=None`` it only repeats the cache."""
        getter = getattr(self.root.get_raw, "__name__", "")
        return self.root.gettable and getter != "_get_manual_parameter"

    def bounds(self) -> tuple[float, float]:
        """Return the range that the validators and the hardware's span allow; may be infinite."""
        low, high = self._span()
        inherited = 0
        for link in reversed(self.chain):
            scale, offset = _scale(link), float(link.offset or 0)
            if scale != 1 or offset:
                low, high = sorted(((low - offset) / scale, (high - offset) / scale))
                # Scaled back, the ends must not round to outside the driver's validator.
                low, high = (_nudge(end, inward) for end, inward in ((low, 1), (high, -1)))
            validators = link.validators
            # A DelegateParameter lists its source's validators after its own.
            inherited *= isinstance(link, DelegateParameter)
            for validator in validators[: len(validators) - inherited]:
                if isinstance(validator, Numbers):
                    low, high = max(low, validator.min_value), min(high, validator.max_value)
            inherited = len(validators)
        return float(low), float(high)

    def resolution(self) -> float:
        """Return the DAC's step, or zero if the driver does not give it."""
        return self._converted(self._ask("stepsize"), 0.0) if "span" in self._siblings else 0.0

    def hardware_rate(self) -> float:
        """Return the rate (unit per second) of a ramp that goes on after ``set`` has returned."""
        if self._ask("ramping_enabled"):
            return self._converted(self._ask("ramp_rate"), math.inf)
        return self._converted(self._ask(_SLEW_RATES.get(self.root.name, "")), math.inf)

    def is_ramping(self) -> bool:
        """Return whether the driver says that a ramp is under way."""
        return "is_ramping" in self._siblings and bool(self._siblings["is_ramping"].get())

    def dropped_step(self) -> float:
        """Return the largest move that the driver's ramp would drop; zero for most drivers.

        A Qblox ramp of a single step ends where it began.
        """
        if self._ask("ramping_enabled"):
            return self._converted(self._ask("ramp_max_step"), 0.0)
        return 0.0

    def ramp_switch(self) -> ParameterBase:
        """Return the switch of the ramp that ``dropped_step`` describes."""
        return self._siblings["ramping_enabled"]

    def set_cache(self, value: float) -> None:
        """Tell the Parameters, not the source, that the output is at ``value``."""
        for link in self.chain:
            link.cache.set(value)
            value = link.cache.raw_value
            if isinstance(link, ScaledParameter):
                value *= link.division

    def _span(self) -> tuple[float, float]:
        # A QDAC-II's validator allows ±10 V in its low range too. The simulator reports no ends.
        if self.root.name == "dc_constant_V" and str(self._ask("output_range")).lower() == "low":
            low, high = (self._ask(f"output_low_range_{end}_V") for end in ("minimum", "maximum"))
            if low < high:
                return low, high
        if self.root.name in ("voltage", "current") and (span := self._ask("span")) in _SPANS:
            return _SPANS[span]
        return -math.inf, math.inf

    def _ask(self, name: str) -> Any:
        sibling = self._siblings.get(name)
        return sibling.get() if sibling is not None and sibling.gettable else None

    def _converted(self, size: Any, unknown: float) -> float:
        """Return a size in the hardware's unit as one in the Parameter's."""
        if not isinstance(size, int | float) or not size > 0:
            return unknown
        return size / abs(math.prod(map(_scale, self.chain)))


def _wrapped(parameter: ParameterBase) -> ParameterBase | None:
    if isinstance(parameter, ScaledParameter):
        return parameter.wrapped_parameter
    return parameter.source if isinstance(parameter, DelegateParameter) else None


def _scale(parameter: ParameterBase) -> float:
    if isinstance(parameter, ScaledParameter):
        return float(parameter.division)
    return float(parameter.scale or 1)  # type: ignore[arg-type]


def _nudge(end: float, inward: int) -> float:
    return end + inward * 1e-12 * max(abs(end), 1e-3) if math.isfinite(end) else end
