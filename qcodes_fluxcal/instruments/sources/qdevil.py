"""QDevil's QDAC-I and QDAC-II."""

import math
import time

from .base import Source, SourceState

_GENERATORS = 8
# The QDAC-I's driver waits this long (seconds) for a generator before it gives up.
_GENERATOR_WAIT = 2.0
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
