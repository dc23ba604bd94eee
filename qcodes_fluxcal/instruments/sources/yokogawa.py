"""Yokogawa's GS200 and GS210."""

import math

from .base import Source, SourceState

# By Parameter: its mode, and its highest range (V, A).
_MODES = {"voltage": ("VOLT", 30.0), "current": ("CURR", 0.2)}


class Gs200(Source):
    """The output Parameters have no validator; a level beyond the range fails as it is written."""

    outputs = "voltage|current"
    needs = ("output", "source_mode", "auto_range", "voltage_range", "current_range")
    reads_level = True

    def state(self) -> SourceState:
        """Return the mode, the output switch, the range and the driver's ramp."""
        wanted, highest = _MODES[self.parameter.name]
        if (mode := self.ask("source_mode")) != wanted:
            return self.wrong_mode("source_mode", mode)
        if self.ask("output") == "off":
            return self.switched_off("output")
        ramp = self.ask("ramp_mode") or "JUMP"
        # A hardware ramp keeps to the present range, whatever auto_range says.
        free = self.ask("auto_range") and ramp != "HARDWARE"
        reach = highest if free else self.ask(f"{self.parameter.name}_range")
        return SourceState(
            span=(-reach, reach),
            rate=math.inf if ramp == "JUMP" else self.ask("ramp_rate"),
            set_waits=ramp == "SOFTWARE" or bool(self.ask("ramp_blocking")),
        )
