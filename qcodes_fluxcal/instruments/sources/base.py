"""The interface for what a source's output Parameter does not show."""

import math
import re
from collections.abc import Hashable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

from qcodes.parameters import ParameterBase

# What drivers call the switch of an output.
_SWITCHES = ("output", "output_enabled", "output_state", "enable", "enabled", "status")

_adapters: list[type["Source"]] = []


@dataclass(frozen=True, kw_only=True)
class SourceState:
    """A source's present settings, in the hardware's unit: before any ``scale`` or ``offset``.

    Attributes:
        refusal: Why the output would not follow a move, and the remedy. Empty if it would.
        span: (low, high) of the present range.
        resolution: The DAC's step; zero if unknown.
        rate: The slew rate, per second.
        set_waits: Whether ``set`` returns only once the slew has ended.
        ramp_step: The size of the steps of the source's own ramp.
        cutoff: The corner frequency (Hz) of the output's low-pass filter.
        generators: For a slew that needs a shared ramp generator: what shares them, and how many
            there are to use.
    """

    refusal: str = ""
    span: tuple[float, float] = (-math.inf, math.inf)
    resolution: float = 0.0
    rate: float = math.inf
    set_waits: bool = False
    ramp_step: float = 0.0
    cutoff: float = math.inf
    generators: tuple[Hashable, int] | None = None


class Source:
    """An adapter for one family of drivers. This base class serves every other Parameter.

    Defining a subclass puts it to use, ahead of those defined earlier. The rack makes a new
    instance at every look, and does all the writing itself, through the Parameter.

    Attributes:
        outputs: A regular expression for the names of the Parameters that it serves.
        needs: Other Parameters of the same channel, which tell this driver from others.
        reads_level: Whether ``get`` is known to return the level that the source holds, with the
            DAC's rounding. Otherwise it may be a meter's reading, and serves as a check alone.
        parameter: The driver's own Parameter, inside any that wrap it.
        channel: The instrument or channel that it belongs to.
    """

    outputs: ClassVar[str] = ""
    needs: ClassVar[tuple[str, ...]] = ()
    reads_level: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _adapters.insert(0, cls)

    def __init__(self, parameter: ParameterBase) -> None:
        self.parameter = parameter
        self.channel: Any = parameter.instrument

    @classmethod
    def serves(cls, parameter: ParameterBase) -> bool:
        """Return whether this is the adapter for ``parameter``. Talks to no hardware."""
        if not cls.outputs or not re.fullmatch(cls.outputs, parameter.name):
            return False
        return all(name in _siblings(parameter) for name in cls.needs)

    def state(self) -> SourceState:
        """Ask for the settings, before every move. By default: is an output switch off?"""
        for name in _SWITCHES:
            switch = _siblings(self.parameter).get(name)
            is_switch = switch is not None and switch is not self.parameter and switch.settable
            if is_switch and _says_off(switch, self.ask(name)):
                return self.switched_off(name)
        return SourceState()

    def level(self) -> float:
        """Ask for the level that is set. Implement it if the Parameter's ``get`` measures."""
        raise NotImplementedError

    def is_ramping(self) -> bool:
        """Return whether a ramp of the source's own is under way."""
        return bool(self.ask("is_ramping"))

    def fault(self) -> str:
        """Say, after a move, why the output is not at its level, such as compliance; or nothing."""
        return ""

    def writing(self, size: float) -> AbstractContextManager[Any]:
        """Return a context for one write that changes the level by ``size``."""
        return nullcontext()

    def ask(self, name: str) -> Any:
        """Return the value of another Parameter of the channel; None if it has no such one."""
        sibling = _siblings(self.parameter).get(name)
        return sibling.get() if sibling is not None and sibling.gettable else None

    def switched_off(self, switch: str) -> SourceState:
        """Return the state of an output that its Parameter ``switch`` has turned off."""
        return SourceState(
            refusal=f"its output is off (see {switch!r}), and switching it on "
            "later would step the chip. Set its level to zero, then switch it on"
        )

    def wrong_mode(self, setting: str, mode: object) -> SourceState:
        """Return the state of a source whose ``setting`` makes it ignore the Parameter."""
        return SourceState(
            refusal=f"its {setting} is {mode!r}, in which the output does not "
            f"follow {self.parameter.name}. Change the mode at zero level, or wire the line to the "
            "Parameter of this mode"
        )


def source_of(parameter: ParameterBase) -> Source:
    """Return the adapter for a driver's own Parameter."""
    return next((kind for kind in _adapters if kind.serves(parameter)), Source)(parameter)


def _siblings(parameter: ParameterBase) -> dict[str, Any]:
    return getattr(parameter.instrument, "parameters", {})


def _says_off(switch: Any, value: Any) -> bool:
    # A bare zero could be any number, unless it is one of two choices.
    choices = getattr(switch.vals, "valid_values", ())
    is_zero = isinstance(value, int) and value == 0 and tuple(choices) in ((0, 1), (1, 0))
    return value is False or is_zero or str(value).strip().lower() == "off"
