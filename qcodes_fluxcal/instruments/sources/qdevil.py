"""QDevil's QDAC-I and QDAC-II."""

import math
import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from qcodes.parameters import ParameterBase

from .base import Source, SourceState

_GENERATORS = 8
# The QDAC-I's driver waits this long (seconds) for a generator before it gives up.
_GENERATOR_WAIT = 2.0
# QCoDeS's own driver drops a ramp of 2 ms or less, and takes no slope below this one (V/s).
_SHORTEST_RAMP, _LEAST_SLOPE = 4e-3, 1e-3
_FILTERS = {"dc": 10.0, "med": 1e4, "medium": 1e4}  # Hz


class QDac1(Source):
    """A channel with a ``slope`` ramps on one of eight generators. Validators follow the range."""

    outputs = "v"
    needs = ("slope",)
    reads_level = True

    def state(self) -> SourceState:
        """Return the slope, and the generators that no other channel's waveform holds."""
        slope = self.ask("slope")
        if not isinstance(slope, int | float):
            return SourceState()
        qdac = self.channel.root_instrument
        held = sum(
            getattr(generator, "t_end", 0) > time.time() + _GENERATOR_WAIT
            for number, generator in getattr(qdac, "_assigned_fgs", {}).items()
            if qdac.channels[number - 1] is not self.channel
        )
        if held == _GENERATORS:
            return SourceState(
                refusal="other channels hold all eight ramp generators. Let their ramps end, or "
                "set this channel's slope to 'Inf'",
                rate=slope,
            )
        return SourceState(rate=slope, generators=(qdac, _GENERATORS - held))


class QDevQDac(Source):
    """A QDAC-I under QCoDeS's own driver, which needs a spare generator for every write."""

    outputs = "v"
    needs = ("slope", "vrange")
    reads_level = True

    def state(self) -> SourceState:
        """Return the slope, unless so many channels have one that no generator is spare."""
        slope = self.ask("slope")
        if not isinstance(slope, int | float):
            return SourceState()
        if sum(each.slope() != "Inf" for each in self.channel.parent.channels) >= _GENERATORS:
            return SourceState(
                refusal="this driver fails with a slope on all eight ramp generators. Give at most "
                "seven channels a slope, and use the rack's ramp_rate"
            )
        return SourceState(rate=slope)

    def writing(self, size: float) -> AbstractContextManager[Any]:
        """Lower the slope for a move that would be over too soon for the driver to make it."""
        slope: ParameterBase = self.channel.slope
        if slope() == "Inf" or size >= slope() * _SHORTEST_RAMP:
            return nullcontext()
        return slope.set_to(max(size / _SHORTEST_RAMP, _LEAST_SLOPE))


class QDac2(Source):
    """The read-back is at the level at once, while the output slews and its filter settles."""

    outputs = "dc_constant_V"
    reads_level = True

    def state(self) -> SourceState:
        """Return the range, the slew rate and the filter."""
        span = SourceState.span
        # The validator allows ±10 V in the low range too. The simulator reports no ends.
        if str(self.ask("output_range")).strip().lower() == "low":
            low, high = (self.ask(f"output_low_range_{end}_V") for end in ("minimum", "maximum"))
            span = (low, high) if low < high else span
        return SourceState(
            span=span,
            rate=self.ask("dc_slew_rate_V_per_s") or math.inf,
            cutoff=_FILTERS.get(str(self.ask("output_filter")).strip().lower(), math.inf),
        )
