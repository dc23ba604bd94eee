"""The training run: simultaneous spectroscopy at one layout after another."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..learning.estimator import DEFAULT_TOLERANCE
from ..model.calibration import Branch, Calibration
from ..model.region import PAPER_BAND
from ..planning.options import TrainingOptions
from ..planning.training import Trainer
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup


class CrosstalkTrainingRun(FluxExperiment):
    """Learns the crosstalk matrix; with ``method="joint"``, each qubit's spectrum and offset too.

    Args:
        setup: What to run on.
        calibration: Where to start. A measured one is trusted up to its error bars and some drift.
            None, or one from ``Calibration.from_chip``, counts as rough guesses.
        layouts: The bias settings to spend. Default: from the chip's size.
        method: "joint", or "paper", which holds the spectra and offsets as they are given.
        seed: Fixes the layouts. Default: a random one, which is stored.
        retrain: "all", or some of "spectrum", "offsets", "periods" and "matrix".
        qubits: Train only these rows. The other lines still take random values.
        branch: The sides to be accurate on: "positive", "negative", or by qubit.
        one_sided: Keep to that side of the guessed sweet spot, as hysteretic chips need.
        band: The least and the most detuning below f_max (Hz) to be accurate in.
        around: Train close to this layout, {qubit: Hz}, instead of over the band.
        target_error: Stop once the predicted median error (Hz) is this small.
        batch: The layouts between updates of the estimate.
        zz: The ZZ shift to correct: "auto" fits its strength, True is the paper's, False none.
        optimizer: For "paper": "lbfgs", "sgd" or "adam".
        warm: Override whether ``calibration`` is trusted (True) or only a guess (False).
        tolerance: The median error (Hz) that the verdict is judged against.
    """

    kind = "training"

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        layouts: int | None = None,
        *,
        method: str = "joint",
        seed: int | None = None,
        retrain: str | Sequence[str] = "all",
        qubits: Sequence[str] | None = None,
        branch: Branch = None,
        one_sided: bool = False,
        band: tuple[float, float] = PAPER_BAND,
        around: Mapping[str, float] | None = None,
        target_error: float | None = None,
        batch: int | None = None,
        zz: str | float = "auto",
        optimizer: str = "lbfgs",
        warm: bool | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        super().__init__(setup, calibration, options_of(locals()))

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> Trainer:
        """Return a trainer that has seen nothing yet."""
        checked = TrainingOptions.from_dict(options)
        return Trainer(start, self.setup.limits(), checked, self.setup.linewidth)

    def estimate(self, plan: Trainer) -> DryRun:
        """Return the cost of typical layouts."""
        voltages, steps = plan.preview()
        return DryRun.of(self.setup, voltages, plan.layouts, steps, int(plan.tracker.wanted.sum()))

    def acquire(self, plan: Trainer, bench: Bench) -> Trainer:
        """Measure layouts until the trainer asks for no more."""
        for setting in bench.settings:
            plan.observe(setting.voltages, setting.group, setting.sightings())
        while (request := plan.next_request()) is not None:
            with bench.setting(*request) as setting:
                plan.search(request, bench.scan, share_length=bench.simultaneous)
            plan.observe(setting.voltages, setting.group, setting.sightings())
        return plan
