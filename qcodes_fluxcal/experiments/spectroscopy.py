"""Spectroscopy: a scan at the present bias, or arcs that follow each qubit's line."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..learning.checking import Checker
from ..learning.prior import Prior
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Integers
from ..model.calibration import Calibration
from ..model.checks import require_count, require_hertz, selected
from ..parsing.names import require_known
from ..parsing.units import check_qubit_frequency
from ..planning.sweeps import require_reach, sweep_ends, sweep_ladder
from ..planning.windows import Windows, known_linewidths, search
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup

PAPER_ARC_POINTS = 15
ARC_FLUX = 0.35
_FEWEST_ARC_POINTS = 6
_GUESS_ERROR = 5e7
_ARC_STEPS, _SCAN_STEPS = 220, 400


class _Plan(NamedTuple):
    start: Calibration
    options: Mapping[str, Any]
    rows: Integers
    biases: dict[int, Floats]


class SpectroscopySweep(FluxExperiment):
    """A simultaneous scan at the present bias, or with ``arc=True`` one arc after another.

    Args:
        setup: What to run on.
        calibration: Says where to look. Default: the chip file's guesses.
        qubits: Default: all.
        arc: Sweep each qubit's own line and follow its frequency. ``bias`` implies it.
        points: The bias settings of one arc.
        bias: The arc's biases, for all qubits or by name. Default: ±0.35 flux quanta around the
            guessed sweet spot, within the limits.
        hold: The voltages of the other lines during an arc. Default: where they are.
        center: The middle of the scans (Hz), for all qubits or by name. Default: predicted.
        span: Their width (Hz). Default: from the uncertainty, widened on a miss.
        step: Their step (Hz). Default: from the linewidth, and along arcs at most the paper's.
    """

    kind = "spectroscopy"

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        *,
        qubits: str | Sequence[str] | None = None,
        arc: bool = False,
        points: int = PAPER_ARC_POINTS,
        bias: Any = None,
        hold: Mapping[str, float] | None = None,
        center: float | Mapping[str, float] | None = None,
        span: float | None = None,
        step: float | None = None,
    ) -> None:
        arc = arc or bias is not None
        super().__init__(setup, calibration, options_of(locals()))

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> _Plan:
        """Return the biases of every arc, in the order in which they are measured."""
        start.require_regime("dc", "Spectroscopy")
        rows = np.flatnonzero(selected(start.chip, options["qubits"]))
        for name, example in (("span", "60e6"), ("step", "0.5e6")):
            if options[name] is not None:
                require_hertz(name, options[name], 1e2, example)
        for row in rows.tolist() if options["center"] is not None else ():
            check_qubit_frequency(_of_qubit(options["center"], start, row, "center"), "center")
        if not options["arc"]:
            return _Plan(start, options, rows, {})
        limits = self.setup.limits()
        require_reach(start, limits)
        require_count("points", options["points"], _FEWEST_ARC_POINTS, " for an arc")
        require_known(options["hold"] or {}, start.lines, "line")
        self.setup.rack.check(options["hold"] or {})
        ends = sweep_ends(start, limits, ARC_FLUX)
        biases = {}
        for row in rows.tolist():
            bias = np.linspace(ends[0][row], ends[1][row], options["points"])
            if options["bias"] is not None:
                bias = np.ravel(_of_qubit(options["bias"], start, row, "bias")).astype(float)
                require_count("the length of bias", len(bias), _FEWEST_ARC_POINTS, " for an arc")
            for value in (bias.min(), bias.max()):
                self.setup.rack.check({start.lines[row]: value})
            # Outwards from the sweet spot, each point predicts the next.
            sweet_spot = -start.offset[row] * start.period[row]
            biases[row] = bias[np.argsort(np.abs(bias - sweet_spot), kind="stable")]
        return _Plan(start, options, rows, biases)

    def _resting(self, plan: _Plan) -> Floats:
        voltages = self.setup.rack.setpoints() | dict(plan.options["hold"] or {})
        return np.array([voltages[line] for line in plan.start.lines])

    def estimate(self, plan: _Plan) -> DryRun:
        """Return the cost of the scan or the arcs."""
        resting = self._resting(plan)
        if not plan.biases:
            present = resting.clip(*self.setup.limits().T)
            return DryRun.of(self.setup, present[None], 1, _SCAN_STEPS, len(plan.rows))
        voltages = np.tile(resting, (2, 1))
        for row, bias in plan.biases.items():
            voltages[:, row] = bias.min(), bias.max()
        return DryRun.of(self.setup, voltages, sum(map(len, plan.biases.values())), _ARC_STEPS, 1)

    def acquire(self, plan: _Plan, bench: Bench) -> None:
        """Measure the scan, or what is left of the arcs."""
        if not plan.biases and not bench.settings:
            self._scan_here(plan, bench)
        resting = self._resting(plan)
        if plan.biases and bench.settings:
            # After a crash the lines may be anywhere; the first arc shows where they rested.
            first = next(iter(plan.biases))
            later = next((s for s in bench.settings if s.group != first + 1), None)
            own = resting[first] if later is None else later.voltages[first]
            resting = bench.settings[0].voltages.copy()
            resting[first] = own
        for row, biases in plan.biases.items():
            self._follow_arc(plan, bench, row, biases, resting)

    def _scan_here(self, plan: _Plan, bench: Bench) -> None:
        start, checker = plan.start, Checker(plan.start)
        wanted = np.isin(np.arange(len(start.qubits)), plan.rows)
        linewidth = known_linewidths(start, self.setup.linewidth)
        with bench.setting(None, purpose="scan") as setting:
            centre, error = (values[0] for values in checker.expect(setting.voltages[None], wanted))
            if start.uncertainty is None:
                error = np.full(len(wanted), _GUESS_ERROR)
            likely = Windows.around(centre, error, linewidth).only(wanted)
            ladder = [likely, likely.widened(3, 6e7), Windows.everywhere(start.f_max, linewidth)]
            search(bench.scan, _as_asked(ladder, plan), checker.is_seen, stagger=False)

    def _follow_arc(
        self, plan: _Plan, bench: Bench, row: int, biases: Floats, resting: Floats
    ) -> None:
        done = [setting for setting in bench.settings if setting.group == row + 1]
        if len(done) == len(biases):
            return
        start = plan.start
        wanted = np.arange(len(start.qubits)) == row
        tracker = Tracker(
            start.chip, Prior(start, self.setup.limits(), warm=False), wanted, cold=True
        )
        tracker.open_sweep(row + 1, np.array([row]))
        for setting in done:
            tracker.observe(setting.voltages, row + 1, setting.sightings())
        for bias in biases[len(done) :]:
            voltages = np.where(np.arange(len(resting)) == row, bias, resting)
            linewidth = tracker.linewidths(known_linewidths(start, self.setup.linewidth))
            ladder = sweep_ladder(tracker, voltages, linewidth)
            ladder[0] = ladder[0].as_in_paper()
            with bench.setting(voltages, group=row + 1, purpose="arc") as setting:
                search(bench.scan, _as_asked(ladder, plan), tracker.is_seen, stagger=False)
            tracker.observe(setting.voltages, row + 1, setting.sightings())


def _of_qubit(option: Any, start: Calibration, row: int, name: str) -> Any:
    if not isinstance(option, Mapping):
        return option
    require_known(option, start.qubits, "qubit")
    if start.qubits[row] not in option:
        raise InputError(f"{name} has no entry for {start.qubits[row]}. Add one, or set qubits.")
    return option[start.qubits[row]]


def _as_asked(ladder: list[Windows], plan: _Plan) -> list[Windows]:
    """Return the scans with the user's centre, span and step. A fixed window is not widened."""
    center, span, step = (plan.options[name] for name in ("center", "span", "step"))
    if center is not None or span is not None:
        low, high, spacing = ladder[0]
        middle, half = (low + high) / 2, (high - low if span is None else span) / 2
        for row in np.flatnonzero(np.isfinite(low)).tolist() if center is not None else ():
            middle[row] = _of_qubit(center, plan.start, row, "center")
        ladder = [Windows(middle - half, middle + half, spacing)]
    if step is not None:
        ladder = [rung._replace(step=np.full(len(rung.step), step)) for rung in ladder]
    return ladder
