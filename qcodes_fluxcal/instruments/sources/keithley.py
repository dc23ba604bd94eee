"""Keithley's source-measure units: the 2400, the 2450 and the 2600 series."""

from .base import Source, SourceState

_IN_COMPLIANCE = "it is in compliance. Raise its limit, or narrow the line's"


def _within(reach: float, automatic: object) -> SourceState:
    return SourceState() if automatic else SourceState(span=(-abs(reach), abs(reach)))


class Keithley2400(Source):
    """``get`` measures, and the driver's ``rangev`` and ``rangei`` read the meter's range."""

    outputs = "volt|curr"
    needs = ("output", "mode", "rangev", "compliancev", "sense")

    def state(self) -> SourceState:
        """Return the mode, the output switch and the source's range."""
        if (mode := self.ask("mode")) != self.parameter.name.upper():
            return self.wrong_mode("mode", mode)
        if not self.ask("output"):
            return self.switched_off("output")
        return _within(self._query("RANG"), self._query("RANG:AUTO"))

    def level(self) -> float:
        """Ask for the programmed level."""
        return self._query("LEV")

    def _query(self, setting: str) -> float:
        return float(self.channel.ask(f":SOUR:{self.parameter.name.upper()}:{setting}?"))


class Keithley2450(Source):
    """``source.voltage`` and ``source.current`` read back the programmed level."""

    outputs = "voltage|current"
    needs = ("range", "auto_range", "limit_tripped")
    reads_level = True

    def state(self) -> SourceState:
        """Return the mode, the output switch and the range."""
        if (mode := self.channel.parent.source_function()) != self.parameter.name:
            return self.wrong_mode("source_function", mode)
        if not self.channel.parent.output_enabled():
            return self.switched_off("output_enabled")
        return _within(self.ask("range"), self.ask("auto_range"))

    def fault(self) -> str:
        """Report compliance, which the level does not show."""
        return _IN_COMPLIANCE if self.ask("limit_tripped") else ""


class Keithley2600(Source):
    """``get`` measures; the driver has no Parameter that reads the level."""

    outputs = "volt|curr"
    needs = ("output", "mode", "sourcerange_v", "sourcerange_i")

    @property
    def _letter(self) -> str:
        return "v" if self.parameter.name == "volt" else "i"

    def state(self) -> SourceState:
        """Return the mode, the output switch and the range."""
        if not self.ask("output"):
            return self.switched_off("output")
        # No unit has a range of zero. QCoDeS's simulator does, and its mode means nothing either.
        if not (reach := self.ask(f"sourcerange_{self._letter}")):
            return SourceState()
        if not (mode := self.ask("mode")).startswith(self.parameter.name):
            return self.wrong_mode("mode", mode)
        return _within(reach, self.ask(f"source_autorange_{self._letter}_enabled"))

    def level(self) -> float:
        """Ask for the programmed level."""
        return float(self.channel.ask(f"{self.channel.channel}.source.level{self._letter}"))

    def fault(self) -> str:
        """Report compliance, which the driver notes with each measurement."""
        status = getattr(self.parameter, "measurement_status", None)
        return _IN_COMPLIANCE if "COMPLIANCE" in getattr(status, "name", "") else ""
