"""Qblox's SPI rack (D5a, S4g) and Cluster (QSM, and the offsets of a QCM)."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from qcodes.parameters import ParameterBase

from .base import Source, SourceState

# In volts (D5a) and amperes (S4g). The drivers accept more than the span, and clip.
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


class SpiDac(Source):
    """A D5a or S4g channel, whose driver ramps in a thread of its own."""

    outputs = "voltage|current"
    needs = ("span", "ramping_enabled")
    reads_level = True

    def state(self) -> SourceState:
        """Return the span, the DAC's step and the ramp."""
        ramps = self.ask("ramping_enabled")
        return SourceState(
            span=_SPANS.get(self.ask("span"), SourceState.span),
            resolution=self.ask("stepsize") or 0.0,
            rate=self.ask("ramp_rate") if ramps else math.inf,
            ramp_step=self.ask("ramp_max_step") if ramps else 0.0,
        )

    def is_ramping(self) -> bool:
        """Ask the thread too: one that died of an error leaves the driver's flag set for good."""
        thread = getattr(self.channel, "_ramp_thread", None)
        return super().is_ramping() and (thread is None or thread.is_alive())

    def writing(self, size: float) -> AbstractContextManager[Any]:
        """Go round the driver's ramp if it would have one step, which ends where it began."""
        if self.ask("ramping_enabled") and size <= self.ask("ramp_max_step") * (1 + 1e-6):
            switch: ParameterBase = self.channel.ramping_enabled
            return switch.set_to(False)
        return nullcontext()


class Qsm(Source):
    """A QSM channel. The read-back is the setting, while the output slews towards it."""

    outputs = "(coarse|fine)_voltage"
    needs = ("source_mode", "slew_rate")
    reads_level = True

    def state(self) -> SourceState:
        """Return the mode, the user's safe range, the slew rate and the filter."""
        if (mode := self.ask("source_mode")) != "v_source":
            return self.wrong_mode("source_mode", mode)
        return SourceState(
            span=getattr(self.channel, "_safe_voltage_range", SourceState.span),
            rate=self.ask("slew_rate"),
            cutoff=float(self.ask("low_pass_filter_cutoff") or math.inf),
        )


class QcmOffset(Source):
    """The DC offset of a baseband module's output. It steps at once, within its validator."""

    outputs = r"out\d_offset"
    needs = ("out0_offset", "out1_offset")
    reads_level = True
