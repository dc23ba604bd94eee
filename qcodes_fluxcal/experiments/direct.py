"""The direct run: one element of the crosstalk matrix at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..learning.checking import Checker
from ..model.alignment import aligned
from ..model.arrays import Floats, Integers
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count
from ..planning.direct import direct_sweeps, element_indices
from ..planning.sweeps import require_reach
from ..planning.windows import Windows, known_linewidths, search
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup

_TYPICAL_STEPS = 60


class _Plan(NamedTuple):
    checker: Checker
    elements: Integers
    voltages: Floats


class DirectCrosstalkRun(FluxExperiment):
    """Parks a qubit on a slope and sweeps one other line, as in arXiv:2303.03347's baseline.

    Args:
        setup: What to run on.
        calibration: Its spectra, offsets and periods are held fixed. Arcs alone are enough.
        elements: (qubit, line) pairs to check against the calibration's matrix. Default: measure
            every element, and return a new calibration.
        points: The bias settings of each sweep.
        branch: The side on which to park, as for ``CrosstalkTrainingRun``.
    """

    kind = "direct"

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        elements: Sequence[tuple[str, str]] | None = None,
        *,
        points: int = 10,
        branch: Branch = None,
    ) -> None:
        super().__init__(setup, aligned(calibration, setup.chip), options_of(locals()))

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> _Plan:
        """Return every sweep."""
        start.require_regime("dc", "The direct method")
        require_count("points", options["points"], 3, " to fit a line and check it")
        limits = self.setup.limits()
        require_reach(start, limits)
        checker, elements = Checker(start), element_indices(start, options["elements"])
        sweeps = direct_sweeps(checker, limits, elements, options["points"], options["branch"])
        return _Plan(checker, elements, sweeps)

    def estimate(self, plan: _Plan) -> DryRun:
        """Return the cost of the sweeps."""
        voltages = np.concatenate(plan.voltages)
        return DryRun.of(self.setup, voltages, len(voltages), _TYPICAL_STEPS, 1)

    def acquire(self, plan: _Plan, bench: Bench) -> None:
        """Scan the parked qubit at every point, widening on a miss."""
        checker, start = plan.checker, plan.checker.calibration
        linewidth = known_linewidths(start, self.setup.linewidth)
        for element, point in list(np.ndindex(plan.voltages.shape[:2]))[len(bench.settings) :]:
            voltages = plan.voltages[element, point]
            parked = np.arange(len(linewidth)) == plan.elements[element, 0]
            targets = np.where(parked, checker.predict(voltages[None])[0][0], np.nan)
            centre, error = (values[0] for values in checker.expect(voltages[None], parked))
            likely = Windows.around(centre, error, linewidth).only(parked)
            ladder = [likely, likely.widened(3, 1e8), Windows.everywhere(start.f_max, linewidth)]
            with bench.setting(voltages, targets, element + 1, "element"):
                search(bench.scan, ladder, checker.is_seen, stagger=False)
