"""Waiting for sources to reach the value written, and noticing when they do not."""

import math
import time
from collections.abc import Iterable

from qcodes.utils import DelayedKeyboardInterrupt

from ..errors import InstrumentError
from .lines import Failures, Line, each_line

_POLL = 0.01
# Where the level is known, a meter only has to show that the output follows. This share of the
# limits' width leaves room for a source-measure unit's errors on a range far too wide.
_METER_SHARE = 1 / 200


def await_arrival(lines: Iterable[Line], patience: float, failures: Failures | None = None) -> None:
    """Wait until the lines are at rest at the value written; stalling short of it is an error."""
    _wait(lines, patience, failures, strict=True)


def await_rest(lines: Iterable[Line], patience: float, failures: Failures | None = None) -> None:
    """Let ramps end that an interrupted move, or somebody else, has left running."""
    _wait(lines, patience, failures, strict=False)


def confirm_output(line: Line, patience: float) -> None:
    """Raise if the source's meter or status says that the output is not at the level."""
    allowed = line.stated.tolerance or max(line.tolerance, _METER_SHARE * (line.high - line.low))
    deadline = time.monotonic() + patience
    while True:
        try:
            with DelayedKeyboardInterrupt():
                measured = float(line.parameter.get()) if line.driver.has_meter else line.level
                fault = line.driver.source.fault()
        except Exception as error:
            raise line.fault("cannot be read", error) from error
        if not fault and abs(measured - line.level) <= allowed:
            return
        if time.monotonic() >= deadline:
            break
        time.sleep(_POLL)
    if not fault:
        raise _stalled(line, measured, line.level)
    raise InstrumentError(
        f"Line {line.name} ({line.driver.name}) is not at {line.format(line.level)}: {fault}."
    )


def _wait(lines: Iterable[Line], patience: float, failures: Failures | None, strict: bool) -> None:
    watches: dict[Line, _Watch] = {}

    def is_moving(line: Line) -> bool:
        ramping = line.is_ramping()
        if line.unconfirmed is None and not ramping:
            return False
        now, value = time.monotonic(), line.read()
        miss = abs(value - line.unconfirmed) if line.unconfirmed is not None else 0.0
        arrived = not ramping and (miss <= line.tolerance or not line.readable)
        if line in watches or not arrived or now < line.busy_until:
            watch = watches.setdefault(line, _Watch(value))
            if watch.shows_progress(value, miss, line.tolerance):
                # A ramp in steps may stand still for as long as two of them take.
                pause = patience + 2 * line.state.ramp_step / line.state.rate
                watch.deadline = max(now, line.busy_until) + pause
                return True
            if now < (line.busy_until if arrived else watch.deadline):
                return True
        wanted, line.unconfirmed = line.unconfirmed, None
        if ramping or (strict and not arrived):
            raise _stalled(line, value, None if ramping else wanted)
        return False

    while True:
        with DelayedKeyboardInterrupt():
            lines = [line for line, moves in each_line(lines, is_moving, failures).items() if moves]
        if not lines:
            return
        time.sleep(_POLL)


class _Watch:
    """One line's progress. Only a new record counts, so noise is not waited on for ever."""

    def __init__(self, origin: float) -> None:
        self.origin = origin
        self.closest = self.deadline = math.inf
        self.farthest = 0.0

    def shows_progress(self, value: float, miss: float, tolerance: float) -> bool:
        travelled = abs(value - self.origin)
        if miss < self.closest - tolerance / 100:
            self.closest = miss
        elif not miss and travelled > self.farthest + tolerance:
            self.farthest = travelled  # Somebody else's ramp, whose target is unknown.
        else:
            return False
        return True


def _stalled(line: Line, value: float, wanted: float | None) -> InstrumentError:
    which = f"Line {line.name} ({line.driver.name})"
    if wanted is None:
        return InstrumentError(
            f"{which} says that it is ramping but stays at {line.format(value)}. Check the source."
        )
    return InstrumentError(
        f"{which} was set to {line.format(wanted)} but reads {line.format(value)}: the source "
        "clips or does not follow. Check its range and output switch, or narrow the limits. For a "
        "coarse or noisy source raise the rack's tolerance; for a slow one, its patience."
    )
