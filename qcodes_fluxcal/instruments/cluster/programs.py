"""Q1ASM for one sequencer. Times are whole nanoseconds, and amplitudes shares of full scale."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...errors import LimitError

ACQUISITION = "scan"
SHORTEST_WAIT = 4
SWITCH_TIME = 1000
"""Allowed for an RF switch to close, before the first shot. It takes about 15 ns."""
_NCO_STEPS_PER_HERTZ = 4
_FULL_SCALE = 32767
_MOST_INSTRUCTIONS = 12288  # A QRM's; a QCM takes more.
# One instruction waits 65,535 ns at most. More than a few such waits become a loop.
_LONG_WAIT, _MOST_UNROLLED = 60_000, 4
_FREQUENCY, _BIN, _FIRST_COUNTER = "R0", "R1", 2


class Event(NamedTuple):
    """At one time: a setting that takes effect, and the instruction that applies it."""

    setting: str = ""
    action: str = "upd_param "


class Sweep(NamedTuple):
    """NCO frequencies (Hz). After ``points`` steps the last one is held."""

    start: float
    step: float = 0.0
    points: int = 1


class Shots(NamedTuple):
    """What all sequencers of a scan share: ``steps`` shots of one length, repeated."""

    length: int
    steps: int
    averages: int

    @property
    def seconds(self) -> float:
        """How long the scan takes."""
        return 1e-9 * self.length * self.steps * self.averages


def square(amplitude: float, start: int, duration: int) -> dict[int, Event]:
    """Return a constant pulse. It is made of offsets, and so needs no waveform memory."""
    level = round(amplitude * _FULL_SCALE)
    return {start: Event(f"set_awg_offs {level},0"), start + duration: Event("set_awg_offs 0,0")}


def measurement(amplitude: float, start: int, duration: int, delay: int) -> dict[int, Event]:
    """Return a readout pulse, with an acquisition that begins ``delay`` after it does."""
    events = square(amplitude, start, duration)
    setting = events.get(start + delay, Event()).setting
    return events | {start + delay: Event(setting, f"acquire 0,{_BIN},")}


class Program:
    """Writes the sequence of one sequencer.

    It waits for the others, closes its RF switch, plays, and opens the switch again, so that the
    output also goes quiet when the computer is lost.

    Args:
        switch: The marker bit of the output's RF switch.
        instruction_set: The major version of the sequencer's instruction set.
    """

    def __init__(self, shots: Shots, switch: int, instruction_set: int) -> None:
        self._shots, self._has_loop = shots, instruction_set < 2
        self._depth = 0
        self._lines = ["set_awg_offs 0,0", "set_mrk 0", "upd_param 4", "wait_sync 4"]
        self._lines += [f"set_mrk {switch}", f"upd_param {SWITCH_TIME}"]

    def swept(self, events: Mapping[int, Event], sweep: Sweep, *, acquires: bool) -> dict[str, Any]:
        """Return the sequence that plays ``events`` at each frequency of ``sweep``."""
        held = self._shots.steps - sweep.points + 1
        # Averages are the outer loop, so that a slow drift does not tilt the trace.
        with self._loop(self._shots.averages):
            self._lines += [f"move {_nco(sweep.start)},{_FREQUENCY}", f"move 0,{_BIN}"]
            for count, step in ((sweep.points - 1, _nco(sweep.step)), (held, 0)):
                if count:
                    with self._loop(count):
                        self._lines.append(f"set_freq {_FREQUENCY}")
                        self._shot(events)
                        self._lines += [f"add {_FREQUENCY},{step},{_FREQUENCY}"] * bool(step)
                        self._lines += [f"add {_BIN},1,{_BIN}"] * acquires
        bins = {ACQUISITION: {"num_bins": self._shots.steps, "index": 0}}
        return self._finished({}, bins if acquires else {})

    def ramsey(
        self, frequency: float, amplitude: float, duration: int, delays: Sequence[int], end: int
    ) -> dict[str, Any]:
        """Return the sequence of two cosine pulses a shot, of which the second stops at ``end``."""
        self._lines += [f"move {_nco(frequency)},{_FREQUENCY}", f"set_awg_gain {_FULL_SCALE},0"]
        self._lines += [f"set_freq {_FREQUENCY}"]
        pulse, second = Event(action="play 0,0,"), end - duration
        with self._loop(self._shots.averages):
            for delay in [*delays, *[delays[-1]] * (self._shots.steps - len(delays))]:
                self._shot({second - delay - duration: pulse, second: pulse})
        envelope = amplitude * np.sin(np.pi * (np.arange(duration) + 0.5) / duration) ** 2
        return self._finished({"half_pi": {"data": envelope.tolist(), "index": 0}}, {})

    def _shot(self, events: Mapping[int, Event]) -> None:
        times = sorted({0, *events})
        for time, following in zip(times, [*times[1:], self._shots.length], strict=True):
            setting, action = events.get(time, Event())
            waits, rest = divmod(following - time - SHORTEST_WAIT, _LONG_WAIT)
            self._lines += filter(None, (setting, f"{action}{rest + SHORTEST_WAIT}"))
            if waits <= _MOST_UNROLLED:
                self._lines += [f"wait {_LONG_WAIT}"] * waits
            else:
                with self._loop(waits):
                    self._lines.append(f"wait {_LONG_WAIT}")

    @contextmanager
    def _loop(self, count: int) -> Iterator[None]:
        counter, label = f"R{_FIRST_COUNTER + self._depth}", f"loop{len(self._lines)}"
        self._lines += [f"move {count},{counter}", f"{label}:"]
        self._depth += 1
        yield
        self._depth -= 1
        if self._has_loop:
            self._lines.append(f"loop {counter},@{label}")
        else:
            self._lines += [f"sub {counter},1,{counter}", f"jnz @{label}"]

    def _finished(self, waveforms: dict[str, Any], acquisitions: dict[str, Any]) -> dict[str, Any]:
        lines = [*self._lines, "set_mrk 0", "upd_param 4", "stop"]
        if len(lines) > _MOST_INSTRUCTIONS:
            raise LimitError(
                f"A scan of {self._shots.steps} delays does not fit a sequencer's "
                f"{_MOST_INSTRUCTIONS} instructions. Take fewer points."
            )
        return {
            "program": "\n".join(lines),
            "waveforms": waveforms,
            "weights": {},
            "acquisitions": acquisitions,
        }


def _nco(frequency: float) -> int:
    """Return a register's value. It is rounded towards zero, so no sweep overshoots its end."""
    return int(frequency * _NCO_STEPS_PER_HERTZ) % 2**32
