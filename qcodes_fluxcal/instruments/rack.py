"""The flux rack. This is the only module that writes voltages."""

import logging
import math
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from qcodes.parameters import ParameterBase
from qcodes.utils import DelayedKeyboardInterrupt

from ..errors import FluxcalWarning, InputError, InstrumentError
from ..model.biases import Biases, in_units
from ..parsing.bias_units import written_unit
from ..parsing.names import list_names, require_known
from ..parsing.units import BIAS, SECONDS
from .arrival import await_arrival, await_rest, confirm_output
from .base import SoftwareInstrument, finite_number, positive_number
from .lines import Failures, Line, Stated, each_line, per_line, still_sound
from .ramps import count_steps, in_turns, ramp_time

log = logging.getLogger(__name__)

# Useful limits span a third of a period or more, which looks like this many if a prefix is lost.
_MOST_PERIODS = 300

Setting = float | str
"""A number in the line's own unit, or text with a unit."""


class _Found(NamedTuple):
    """A line before a run. ``reading`` is kept where the level is only known through it."""

    level: float
    reading: float | None
    writes: int


class FluxRack(SoftwareInstrument):
    """Flux lines that move together, inside limits, over any settable QCoDeS Parameters.

    Values are in each line's own unit; settings may also be text, such as "10 V" or "1 mA/s".
    Creating a rack moves nothing. A line found outside its limits is never moved, because the
    first steps back would lie outside too.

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
        limits: Sequence[Setting] | Mapping[str, Sequence[Setting]],
        max_step: Setting | Mapping[str, Setting],
        settle: float | str = 0.0,
        *,
        ramp_rate: Setting | Mapping[str, Setting] | None = None,
        start: Setting | Mapping[str, Setting] | None = None,
        tolerance: Setting | Mapping[str, Setting] | None = None,
        patience: float | str = 1.0,
        **kwargs: Any,
    ) -> None:
        if not isinstance(lines, Mapping) or not lines:
            raise InputError("lines maps each line's name to its Parameter: {'q0': dac.ch01.v}.")
        references = {str(line): reference for line, reference in lines.items()}
        if len(references) < len(lines):
            raise InputError("Two lines have the same name, once as a number and once as text.")
        settings = [
            per_line(limits, references, "limits", required=True),
            per_line(max_step, references, "max_step", required=True),
            per_line(ramp_rate, references, "ramp_rate"),
            per_line(tolerance, references, "tolerance"),
            per_line(start, references, "start"),
        ]
        self._lines = {
            line: Line(line, reference, Stated(*(setting[line] for setting in settings)))
            for line, reference in references.items()
        }
        shared = [max_step, *(() if isinstance(limits, Mapping) else limits)]
        self._needs_one_unit = not (isinstance(max_step, Mapping) or all(map(written_unit, shared)))
        self.settle = positive_number(settle, "settle", SECONDS, or_zero=True)
        self.patience = positive_number(patience, "patience", SECONDS)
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
        return {line.name: line.unit or "V" for line in self._connect()}

    def known_units(self) -> dict[str, str]:
        """Return ``units`` without the lines whose Parameter has none, or is not loaded yet."""
        for line in self._lines.values():
            with suppress(InputError):
                line.connect()
        return self._units()

    def warn_of_lost_prefix(
        self, periods: Mapping[str, float], with_units: Collection[str], origin: str
    ) -> None:
        """Warn of periods with no unit that seem to be in V or A, on lines in mV or mA."""
        suspects = [
            f"{name} ({periods[name]:g} {unit})"
            for name, unit in self.known_units().items()
            if name in periods and name not in with_units and unit not in BIAS
            if np.ptp(self._lines[name].stated.limits) > _MOST_PERIODS * abs(periods[name])
        ]
        if suspects:
            warnings.warn(
                f"The {origin} states no unit for the periods of {list_names(suspects)}, so they "
                "are taken in the line's own. The limits span hundreds of them: state the unit.",
                FluxcalWarning,
                stacklevel=3,
            )

    def wiring(self) -> dict[str, str]:
        """Return the full name of each line's Parameter."""
        return {line.name: line.driver.name for line in self._connect()}

    def check_wiring(self) -> None:
        """Raise unless every line's Parameter can be found, set and used inside the limits."""
        self._inspect(self._lines)

    def read(self) -> dict[str, float]:
        """Return every line's present value, asked of the source."""
        return Biases({line.name: line.read() for line in self._connect()}, self._units())

    def setpoints(self) -> dict[str, float]:
        """Return ``read()`` without the DACs' rounding or a meter's error: the values last set.

        Small moves relative to these values do not pile up errors.
        """
        return Biases({line.name: line.setpoint() for line in self._connect()}, self._units())

    @property
    def levels(self) -> dict[str, float]:
        """What the lines were set to at the last ``read`` or ``apply``. Experiments learn on these.

        They include the DAC's rounding where a source is known to report it, and never a meter.
        """
        return Biases({name: line.level for name, line in self._lines.items()}, self._units())

    def check(self, voltages: Mapping[str, float]) -> None:
        """Raise if the limits or the sources' settings forbid ``voltages``. Moves nothing."""
        self._targets(voltages)

    def apply(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Ramp the named lines together to ``voltages``; return all lines as read back.

        Every step is checked before the first write, and read back before the next. The voltages
        of a calibration in other units are converted.
        """
        targets = self._targets(voltages)
        for line in self._lines.values():
            if line not in targets:
                line.read()  # A line that cannot be read should stop the move before it begins.
        moved = self._ramp(targets)
        self._settle(moved)
        readings = {name: line.read() for name, line in self._lines.items()}
        for line in moved:
            line.settle_at(targets[line])
        for line in targets:
            confirm_output(line, self.patience)
        return Biases(readings, self._units())

    def duration(self, start: Mapping[str, float], end: Mapping[str, float]) -> float:
        """Estimate the seconds for a move: ramps, delays and settling, without communication.

        A line missing from ``start`` begins at zero; one missing from ``end`` stays.
        """
        require_known(start, self._lines, "line")
        units = self.known_units()
        start, end = in_units(start, units), in_units(end, units)
        distances = {
            line: abs(finite_number(end[line.name], line.name) - start.get(line.name, 0.0))
            for line in self._inspect(end)
        }
        distances = {line: distance for line, distance in distances.items() if distance}
        return ramp_time(distances) + self._settling_time(distances)

    @contextmanager
    def restoring(self) -> Iterator[dict[str, float]]:
        """Yield the present voltages, and ramp back to them however the block ends.

        A line that fails does not keep the others from going back. If the block raised, that
        error reaches the caller, with a note on any line left behind.
        """
        await_rest(self._inspect(self._lines), self.patience)
        self.read()
        found = {
            line: _Found(
                line.level, line.value if line.may_measure and not line.settled else None, count
            )
            for line, count in self._writes.items()
        }
        try:
            yield self.levels
        except BaseException as error:
            try:
                problem = self._restore(found)
            except Exception as second:
                problem = f"The rack could not ramp back: {second!r}"
            if problem:
                log.error(problem)
                error.add_note(problem)
            raise
        if problem := self._restore(found):
            raise InstrumentError(problem)

    def snapshot_base(
        self, update: Any = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Add the settings and the latest readings, as lists in the lines' order."""
        snapshot = super().snapshot_base(update, params_to_skip_update)
        lines = self._lines.values()
        columns: dict[str, list[Any]] = {
            "limits": [line.stated.limits for line in lines],
            "max_step": [line.stated.max_step for line in lines],
            "ramp_rate": [line.stated.ramp_rate for line in lines],
            "units": [line.unit for line in lines],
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
        if self._needs_one_unit and len(units := {line.unit for line in lines} - {""}) > 1:
            raise InputError(
                f"One max_step cannot serve lines in {' and '.join(sorted(units))}. Give max_step "
                "and limits by line, or with their units."
            )
        return lines

    def _units(self) -> dict[str, str]:
        return {name: line.unit for name, line in self._lines.items() if line.unit}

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
        lines = self._inspect(voltages)
        voltages = in_units(voltages, self._units())
        targets = {
            line: finite_number(voltages[line.name], f"The target of line {line.name}")
            for line in lines
        }
        for line, target in targets.items():
            line.check_state()
            line.check([target])
        return targets

    def _settling_time(self, moved: Iterable[Line]) -> float:
        return self.settle + max((line.filter_time for line in moved), default=0.0)

    def _settle(self, moved: Iterable[Line]) -> None:
        time.sleep(self._settling_time(moved))

    def _ramp(self, targets: dict[Line, float], failures: Failures | None = None) -> list[Line]:
        """Move lines together; return those moved. ``failures`` collects lines that drop out."""
        await_rest(targets, self.patience, failures)
        starts = {line: line.level for line in each_line(targets, Line.read, failures)}
        # A source that cannot be read is always written: its last write may have failed.
        starts = {k: start for k, start in starts.items() if start != targets[k] or not k.readable}
        each_line(starts, lambda line: line.check_start(starts[line]), failures)
        distances = {
            line: abs(targets[line] - starts[line]) for line in still_sound(starts, failures)
        }
        if not distances:
            return []
        steps = max(count_steps(distances), 1)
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
            for turn in in_turns(still_sound(paths, failures)):
                self._step({line: paths[line][step] for line in turn}, failures)
        return list(still_sound(paths, failures))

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
            if not line.readable or line.driver.has_meter:
                # A Parameter with a ``step`` of its own ramps from its cache.
                line.driver.set_cache(before)
            with line.driver.source.writing(size * line.driver.gain):
                parameter.set(value)
        except Exception as error:
            raise line.fault(f"did not take {line.format(value)}", error) from error
        finally:
            if line.state.rate < math.inf and not line.state.set_waits:
                line.busy_until = time.monotonic() + size / line.state.rate
        if not line.readable:
            line.value = value

    def _restore(self, found: dict[Line, _Found]) -> str | None:
        """Ramp back as many lines as possible. Return a message if some are left behind."""

        def level_found(line: Line) -> float | None:
            line.connect()
            line.inspect()
            level, _, writes = found[line]
            if self._writes[line] == writes and abs(line.setpoint() - level) <= line.tolerance:
                return None
            line.check_start(level)
            return level

        def level_that_reads_as_found(line: Line) -> float | None:
            # Setting a meter's reading as the level would move the line by the meter's error.
            reading = found[line].reading
            return None if reading is None else line.level + (reading - (line.value or 0.0))

        def go_to(
            lines: Iterable[Line], aim: Callable[[Line], float | None], failures: Failures
        ) -> list[Line]:
            targets = {
                line: min(max(target, line.low), line.high)
                for line, target in each_line(lines, aim, failures).items()
                if target is not None
            }
            if moved := self._ramp(targets, failures):
                self._settle(moved)
            for line in each_line(moved, Line.read, failures):
                line.settle_at(targets[line])
            return list(targets)

        lines, failures = list(found), Failures()
        with DelayedKeyboardInterrupt():
            for _ in range(2):  # The second pass is for lines whose fault was a passing one.
                failures = {}
                go_to(go_to(lines, level_found, failures), level_that_reads_as_found, failures)
                lines = list(failures)
        if not failures:
            return None
        left = (
            f"{line.name} (last at {line.value}, found at {found[line].level})" for line in lines
        )
        return f"The rack could not ramp back {list_names(left)}. {failures[lines[0]]}"
