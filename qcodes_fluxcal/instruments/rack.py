"""The flux rack. This is the only module that writes voltages."""

import logging
import math
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from qcodes.parameters import ParameterBase
from qcodes.utils import DelayedKeyboardInterrupt

from ..errors import InputError, InstrumentError
from ..parsing.names import list_names, require_known
from .arrival import await_arrival, await_rest
from .base import SoftwareInstrument, finite_number, interval, positive_number
from .lines import Failures, Line, each_line, per_line, still_sound

log = logging.getLogger(__name__)

_MOST_STEPS = 1_000_000


class FluxRack(SoftwareInstrument):
    """Flux lines that move together, inside limits, over any settable QCoDeS Parameters.

    Values are in each line's own unit, volts or amperes. Creating a rack moves nothing. A line
    found outside its limits is never moved, because the first steps back would lie outside too.

    Args:
        name: The instrument's name.
        lines: By line name, a Parameter or its path as text (``"dac.ch01.voltage"``).
        limits: (low, high), for all lines or by line.
        max_step: The largest change in one write, for all lines or by line.
        settle: Seconds to wait once after each move.
        ramp_rate: The largest change per second, for all lines or by line.
        start: The present output of sources that cannot be read, for all of them or by line.
        tolerance: How far a read-back may lie from the value set, for all lines or by line.
            Default: 1/4000 of the limits' width, or more if the driver implies a coarser DAC.
        patience: Seconds for which a source may stall short of its target before that is an error.
    """

    def __init__(
        self,
        name: str,
        lines: Mapping[str, ParameterBase | str],
        limits: Sequence[float] | Mapping[str, Sequence[float]],
        max_step: float | Mapping[str, float],
        settle: float = 0.0,
        *,
        ramp_rate: float | Mapping[str, float] | None = None,
        start: float | Mapping[str, float] | None = None,
        tolerance: float | Mapping[str, float] | None = None,
        patience: float = 1.0,
        **kwargs: Any,
    ) -> None:
        if not isinstance(lines, Mapping) or not lines:
            raise InputError("lines maps each line's name to its Parameter: {'q0': dac.ch01.v}.")
        references = {str(line): reference for line, reference in lines.items()}
        if len(references) < len(lines):
            raise InputError("Two lines have the same name, once as a number and once as text.")
        settings = [
            per_line(limits, references, "limits", interval, required=True),
            per_line(max_step, references, "max_step", positive_number, required=True),
            per_line(ramp_rate, references, "ramp_rate", positive_number, required=False),
            per_line(tolerance, references, "tolerance", positive_number, required=False),
            per_line(start, references, "start", finite_number, required=False),
        ]
        self._lines = {
            line: Line(line, reference, *(setting[line] for setting in settings))
            for line, reference in references.items()
        }
        self._one_step_size = not isinstance(max_step, Mapping)
        self.settle = positive_number(settle, "settle", or_zero=True)
        self.patience = positive_number(patience, "patience")
        self._writes = dict.fromkeys(self._lines.values(), 0)
        self._connect(line for line in self._lines.values() if not isinstance(line.reference, str))
        for line in self._lines.values():
            # A path's instrument may be loaded later; an early look dates its cache.
            if isinstance(line.reference, str):
                with suppress(InputError):
                    line.connect()
        super().__init__(name, **kwargs)

    @property
    def line_names(self) -> tuple[str, ...]:
        """The lines, in the order given."""
        return tuple(self._lines)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """(low, high) by line: the stated limits, narrowed to the driver's validator and span."""
        return {line.name: (line.low, line.high) for line in self._inspect(self._lines)}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each line's Parameter; volts if it has none."""
        return {line.name: line.driver.unit or "V" for line in self._connect()}

    def known_units(self) -> dict[str, str]:
        """Return ``units`` without the lines whose Parameter has none, or is not loaded yet."""
        units = {}
        for line in self._lines.values():
            with suppress(InputError):
                line.connect()
                units[line.name] = line.driver.unit
        return {name: unit for name, unit in units.items() if unit}

    def wiring(self) -> dict[str, str]:
        """Return the full name of each line's Parameter."""
        return {line.name: line.driver.name for line in self._connect()}

    def check_wiring(self) -> None:
        """Raise unless every line's Parameter can be found, set and used inside the limits."""
        self._inspect(self._lines)

    def read(self) -> dict[str, float]:
        """Return every line's present value, asked of the source."""
        return {line.name: line.read() for line in self._connect()}

    def setpoints(self) -> dict[str, float]:
        """Return ``read()`` without the DACs' rounding, for lines still where ``apply`` left them.

        Small moves relative to these values do not pile up rounding errors.
        """
        return {line.name: line.setpoint() for line in self._connect()}

    def check(self, voltages: Mapping[str, float]) -> None:
        """Raise if the limits or a driver's validator forbid ``voltages``. Moves nothing."""
        self._targets(voltages)

    def apply(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Ramp the named lines together to ``voltages``; return all lines as read back.

        Every step is checked before the first write, and read back before the next.
        """
        targets = self._targets(voltages)
        for line in self._lines.values():
            if line not in targets:
                line.read()  # A line that cannot be read should stop the move before it begins.
        self._ramp(targets)
        time.sleep(self.settle)
        readings = {name: line.read() for name, line in self._lines.items()}
        for line, target in targets.items():
            line.settled = target, readings[line.name]
        return readings

    def duration(self, start: Mapping[str, float], end: Mapping[str, float]) -> float:
        """Estimate the seconds for a move: ramps, delays and settling, without communication.

        A line missing from ``start`` begins at zero; one missing from ``end`` stays.
        """
        require_known(start, self._lines, "line")
        distances = {
            line: abs(finite_number(end[line.name], line.name) - start.get(line.name, 0.0))
            for line in self._inspect(end)
        }
        distances = {line: distance for line, distance in distances.items() if distance}
        steps = _count_steps(distances)
        paced = slewed = delays = spacing = 0.0
        for line, distance in distances.items():
            paced = max(paced, distance / line.rate)
            slewed = max(slewed, distance / line.hardware_rate)
            for link in line.driver.chain:
                parts = math.ceil(distance / steps / link.step) if link.step else 1
                delays += steps * (parts * link.post_delay + (parts - 1) * link.inter_delay)
                spacing = max(spacing, steps * parts * link.inter_delay)
        return max(paced + slewed + delays, spacing) + self.settle

    @contextmanager
    def restoring(self) -> Iterator[dict[str, float]]:
        """Yield the present voltages, and ramp back to them however the block ends.

        A line that fails does not keep the others from going back. If the block raised, that
        error reaches the caller, with a note on any line left behind.
        """
        await_rest(self._inspect(self._lines), self.patience)
        found, writes = self.read(), dict(self._writes)
        try:
            yield dict(found)
        except BaseException as error:
            try:
                problem = self._restore(found, writes)
            except Exception as second:
                problem = f"The rack could not ramp back: {second!r}"
            if problem:
                log.error(problem)
                error.add_note(problem)
            raise
        if problem := self._restore(found, writes):
            raise InstrumentError(problem)

    def snapshot_base(
        self, update: Any = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Add the settings and the latest readings, as lists in the lines' order."""
        snapshot = super().snapshot_base(update, params_to_skip_update)
        lines = self._lines.values()
        columns: dict[str, list[Any]] = {
            "limits": [line.stated_limits for line in lines],
            "max_step": [line.max_step for line in lines],
            "ramp_rate": [line.ramp_rate for line in lines],
        }
        return snapshot | {
            "lines": list(self._lines),
            "sources": [getattr(line.reference, "full_name", line.reference) for line in lines],
            "latest": [line.value for line in lines],
            "settle": self.settle,
            **{key: each[0] if len(set(each)) == 1 else each for key, each in columns.items()},
        }

    def _connect(self, lines: Iterable[Line] | None = None) -> list[Line]:
        """Find the lines' Parameters, and refuse wiring that cannot be meant."""
        lines = list(self._lines.values() if lines is None else lines)
        owners: dict[int, Line] = {}
        for line in lines:
            line.connect()
            if (owner := owners.setdefault(id(line.driver.root), line)) is not line:
                raise InputError(
                    f"Lines {owner.name} and {line.name} are both wired to "
                    f"{line.driver.root.full_name}. Give each line its own source."
                )
        if self._one_step_size and len(units := {line.driver.unit for line in lines} - {""}) > 1:
            raise InputError(
                f"One max_step cannot serve lines in {' and '.join(sorted(units))}. Give max_step "
                "and limits by line."
            )
        return lines

    def _inspect(self, names: Collection[str]) -> list[Line]:
        require_known(names, self._lines, "line")
        self._connect()
        lines = [self._lines[name] for name in names]
        for line in lines:
            line.inspect()
        return lines

    def _targets(self, voltages: Mapping[str, float]) -> dict[Line, float]:
        if not isinstance(voltages, Mapping):
            raise InputError(f"Give voltages by line name, not as a {type(voltages).__name__}.")
        targets = {
            line: finite_number(voltages[line.name], f"The target of line {line.name}")
            for line in self._inspect(voltages)
        }
        for line, target in targets.items():
            line.check([target])
        return targets

    def _ramp(self, targets: dict[Line, float], failures: Failures | None = None) -> None:
        """Move lines together. With ``failures``, a line that fails is noted there and dropped."""
        await_rest(targets, self.patience, failures)
        starts = each_line(targets, Line.read, failures)
        # A source that cannot be read is always written: its last write may have failed.
        starts = {k: start for k, start in starts.items() if start != targets[k] or not k.readable}
        each_line(starts, lambda line: line.check_start(starts[line]), failures)
        distances = {
            line: abs(targets[line] - starts[line]) for line in still_sound(starts, failures)
        }
        if not distances:
            return
        steps = max(_count_steps(distances), 1)
        fractions = np.arange(1, steps + 1) / steps

        def plan(line: Line) -> list[float]:
            start, target = starts[line], targets[line]
            path = (start + (target - start) * fractions).clip(line.low, line.high).tolist()
            path[-1] = target
            line.check(path)
            return path

        paths = each_line(distances, plan, failures)
        pause = max(distance / line.rate for line, distance in distances.items()) / steps
        for step in range(steps):
            if pause:
                time.sleep(pause)
            self._step({line: paths[line][step] for line in still_sound(paths, failures)}, failures)

    def _step(self, values: dict[Line, float], failures: Failures | None) -> None:
        # Ctrl-C in the middle of a message would leave the source's replies out of step.
        with DelayedKeyboardInterrupt():
            each_line(values, lambda line: self._write(line, values[line]), failures)
        await_arrival(values, self.patience, failures)

    def _write(self, line: Line, value: float) -> None:
        parameter, before = line.parameter, line.value or 0.0
        size = abs(value - before)
        self._writes[line] += 1
        line.unconfirmed, line.settled = value, None
        try:
            if not line.readable:
                # A Parameter with a ``step`` of its own ramps from its cache.
                line.driver.set_cache(before)
            if line.dropped_step and size <= line.dropped_step * (1 + 1e-6):
                with line.driver.ramp_switch().set_to(False):
                    parameter.set(value)
            else:
                parameter.set(value)
        except Exception as error:
            raise line.fault(f"did not take {line.format(value)}", error) from error
        finally:
            if line.hardware_rate < math.inf:
                line.busy_until = time.monotonic() + size / line.hardware_rate
        if not line.readable:
            line.value = value

    def _restore(self, found: dict[str, float], writes: dict[Line, int]) -> str | None:
        """Ramp back as many lines as possible. Return a message if some are left behind."""

        def target(line: Line) -> float | None:
            line.connect()
            line.inspect()
            value = found[line.name]
            if self._writes[line] == writes[line] and abs(line.read() - value) <= line.tolerance:
                return None
            line.check_start(value)
            return min(max(value, line.low), line.high)

        lines, failures = list(self._lines.values()), Failures()
        with DelayedKeyboardInterrupt():
            for _ in range(2):  # The second pass is for lines whose fault was a passing one.
                failures = {}
                targets = each_line(lines, target, failures)
                self._ramp({k: v for k, v in targets.items() if v is not None}, failures)
                lines = list(failures)
        if self._writes != writes:
            time.sleep(self.settle)
        if not failures:
            return None
        left = (
            f"{line.name} (last at {line.value}, found at {found[line.name]})" for line in lines
        )
        return f"The rack could not ramp back {list_names(left)}. {failures[lines[0]]}"


def _count_steps(distances: Mapping[Line, float]) -> int:
    steps = math.ceil(max((size / line.step for line, size in distances.items()), default=0))
    if steps > _MOST_STEPS:
        raise InputError(f"This move takes {steps:,} steps. Check max_step and ramp_rate.")
    return steps
