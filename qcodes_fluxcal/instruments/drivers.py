"""A Parameter seen through those that it wraps, down to the source. Nothing here writes."""

import math
from dataclasses import replace
from typing import Any

from qcodes.parameters import DelegateParameter, ParameterBase, ScaledParameter
from qcodes.validators import Numbers

from ..parsing.bias_units import standard_unit
from .sources.base import Source, SourceState, source_of


class Driver:
    """One look at a Parameter, through any that it wraps, in that Parameter's own unit."""

    def __init__(self, parameter: ParameterBase) -> None:
        self.parameter = parameter
        self.chain = [parameter]
        while (inner := _wrapped(self.chain[-1])) is not None:
            self.chain.append(inner)
        self.root = self.chain[-1]
        self.source = source_of(self.root)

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

    @property
    def has_meter(self) -> bool:
        """Whether ``get`` is known to measure, so that the level is asked for apart from it."""
        return type(self.source).level is not Source.level

    @property
    def gain(self) -> float:
        """The hardware's change for a unit change of the Parameter, without its sign."""
        return abs(math.prod(map(_scale, self.chain)))

    def read(self) -> Any:
        """Return the level if the adapter can ask for it, and else what ``get`` returns."""
        if not self.has_meter:
            return self.parameter.get()
        value = self.source.level()
        for link in reversed(self.chain):
            if link is not self.root and link.get_parser is not None:
                value = link.get_parser(value)
            value = (value - float(link.offset or 0)) / _scale(link)
        return value

    def state(self) -> SourceState:
        """Return the source's settings in the Parameter's unit, the span narrowed by validators."""
        state, gain = self.source.state(), self.gain
        sizes = {name: getattr(state, name) / gain for name in ("resolution", "rate", "ramp_step")}
        return replace(state, span=self.bounds(state.span), **sizes)

    def bounds(self, span: tuple[float, float] = SourceState.span) -> tuple[float, float]:
        """Return the range that the validators and the hardware's span allow; may be infinite."""
        low, high = span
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

    def set_cache(self, value: float) -> None:
        """Tell the Parameters, not the source, that the output is at ``value``."""
        for link in self.chain:
            link.cache.set(value)
            value = link.cache.raw_value
            if isinstance(link, ScaledParameter):
                value *= link.division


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
