"""A recording voltage source with the faults of real ones, on a clock that tests control."""

import itertools
import math
from typing import NamedTuple

from qcodes.parameters import Parameter

from qcodes_fluxcal.instruments.rack import FluxRack

_counter = itertools.count()


class Clock:
    """Stands in for the ``time`` module: sleeping only moves the clock."""

    def __init__(self):
        self.now = 0.0
        self.sleeps = []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.sleeps.append(seconds)


class Write(NamedTuple):
    order: int
    time: float
    before: float
    value: float


class Source:
    """``fault`` is (writes until it strikes, the exception, whether the write lands first)."""

    def __init__(
        self, value=0.0, *, clock=None, clip=math.inf, lsb=0.0, slew=None, readable=True, **keywords
    ):
        self.clock = clock or Clock()
        self.clip, self.lsb, self.slew = clip, lsb, slew
        self.writes = []
        self.fault = None
        self.broken = False
        self.move_by_hand(value)
        keywords = {"unit": "V", "get_cmd": self._get if readable else False, **keywords}
        self.parameter = Parameter(f"source{next(_counter)}", set_cmd=self._set, **keywords)

    def move_by_hand(self, value):
        self._origin = self._goal = value
        self._since = self.clock.now

    @property
    def output(self):
        distance = self._goal - self._origin
        reach = math.inf if self.slew is None else self.slew * (self.clock.now - self._since)
        if reach >= abs(distance):
            return self._goal
        return self._origin + math.copysign(reach, distance)

    @property
    def values(self):
        return [write.value for write in self.writes]

    @property
    def largest_step(self):
        return max((abs(write.value - write.before) for write in self.writes), default=0)

    def _get(self):
        if self.broken:
            raise OSError("no reply")
        return self.output

    def _set(self, value):
        if self.broken:
            raise OSError("no reply")
        error, lands = None, True
        if self.fault is not None:
            countdown, *fault = self.fault
            self.fault = (countdown - 1, *fault) if countdown else None
            error, lands = (None, True) if countdown else fault
        if lands:
            self.writes.append(Write(next(_counter), self.clock.now, self.output, value))
            rounded = round(value / self.lsb) * self.lsb if self.lsb else value
            self._origin, self._since = self.output, self.clock.now
            self._goal = min(max(rounded, -self.clip), self.clip)
        if error is not None:
            raise error


def unique(name):
    return f"{name}{next(_counter)}"


def rack_over(sources, limits=(-10, 10), max_step=0.5, **keywords):
    lines = {name: source.parameter for name, source in sources.items()}
    return FluxRack(unique("rack"), lines, limits, max_step, **keywords)
