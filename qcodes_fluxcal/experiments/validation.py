"""The validation run: fresh layouts, to see where the qubits land."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..learning.checking import Checker
from ..learning.estimator import DEFAULT_TOLERANCE, zz_option
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count, require_hertz, selected
from ..model.region import PAPER_BAND, Reach
from ..planning.detuning import DetuningRules
from ..planning.layouts import validation_layouts
from ..planning.options import make_region
from ..planning.sweeps import require_reach
from ..planning.validation import Validator
from ..planning.windows import known_linewidths
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup


class ValidationRun(FluxExperiment):
    """Measures a calibration's error on layouts that it has not seen.

    From six layouts on, each qubit is at least twice in the upper, middle and lower band. The
    measured error includes the noise of the measurement, so the true error is smaller.
    The first layout also looks for stronger lines nearby, and from five layouts on every qubit is
    scanned alone once.

    Args:
        setup: What to run on.
        calibration: What to check.
        layouts: How many.
        seed: Fixes the layouts. Default: a random one, which is stored.
        tolerance: The largest median error (Hz) for a good verdict.
        qubits: Measure only these. All are still placed.
        branch: As for ``CrosstalkTrainingRun``.
        band: Likewise.
        around: Likewise.
        zz: The ZZ shift to correct. "auto" is the strength that the training found.
    """

    kind = "validation"

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        layouts: int = 10,
        *,
        seed: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        qubits: Sequence[str] | None = None,
        branch: Branch = None,
        band: tuple[float, float] = PAPER_BAND,
        around: Mapping[str, float] | None = None,
        zz: str | float = "auto",
    ) -> None:
        super().__init__(setup, calibration, options_of(locals()))

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> Validator:
        """Return every layout."""
        start.require_regime("dc", "Validation")
        require_count("layouts", options["layouts"], 1)
        require_count("seed", options["seed"], 0)
        require_hertz("tolerance", options["tolerance"], 1e2, "1e6")
        limits = self.setup.limits()
        require_reach(start, limits)
        wanted = selected(start.chip, options["qubits"]) & start.calibrated
        if not wanted.any():
            raise InputError("None of these qubits is calibrated. See the calibration's .excluded.")
        region = make_region(start, limits, options["branch"], options["band"], options["around"])
        checker = Checker(start, zz_option(options["zz"]))
        # The second number keeps these apart from the training layouts of the same seed.
        random = np.random.default_rng([options["seed"], 0, 1])
        voltages = validation_layouts(
            Reach(region, start.parameters, ~start.calibrated),
            DetuningRules(start.chip, start.avoid, pole_shift=checker.neighbours.pole_shift()),
            start.chip.coupling_graph().matrix(),
            options["layouts"],
            random,
        )
        linewidth = known_linewidths(start, self.setup.linewidth)
        return Validator(checker, voltages, wanted, options["tolerance"], linewidth, random)

    def estimate(self, plan: Validator) -> DryRun:
        """Return the cost of the layouts."""
        count = len(plan.voltages)
        return DryRun.of(self.setup, plan.voltages, count, plan.steps(), int(plan.wanted.sum()))

    def acquire(self, plan: Validator, bench: Bench) -> None:
        """Scan around every target, widening on a miss."""
        for index in range(len(bench.settings), len(plan.voltages)):
            with bench.setting(plan.voltages[index], plan.targets(index)):
                plan.search(bench.settings, bench.scan, share_length=bench.simultaneous)
