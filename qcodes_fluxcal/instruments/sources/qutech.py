"""QuTech's IVVI rack and D5a module. Their Parameters ramp by ``step`` and ``inter_delay``."""

from .base import Source, SourceState

_D5A_SPANS = {"4v uni": (0.0, 4.0), "4v bi": (-4.0, 4.0), "2v bi": (-2.0, 2.0)}  # V


class Ivvi(Source):
    """A 16-bit DAC in millivolts, whose range follows the polarity that the driver was told."""

    outputs = r"dac\d+"
    needs = ("dac_voltages", "check_setpoints")
    reads_level = True

    def state(self) -> SourceState:
        """Return the range and the DAC's step."""
        low = float(self.channel.pol_num[int(self.parameter.name[3:]) - 1])
        width = self.channel.full_range
        return SourceState(span=(low, low + width), resolution=width / (2**16 - 1))


class D5a(Source):
    """An 18-bit DAC in volts or millivolts, which clips to its span."""

    outputs = r"dac\d+"
    needs = ("span1", "stepsize1")
    reads_level = True

    def state(self) -> SourceState:
        """Return the span and the DAC's step, which the driver gives in volts in either case."""
        number, per_volt = self.parameter.name[3:], self.channel._gain
        low, high = _D5A_SPANS[self.ask(f"span{number}")]
        return SourceState(
            span=(low * per_volt, high * per_volt),
            resolution=self.ask(f"stepsize{number}") * per_volt,
        )
