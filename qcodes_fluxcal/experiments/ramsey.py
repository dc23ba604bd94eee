"""The Ramsey run: precise frequencies, to trim one layout or to refine a calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.ramsey import learner_for, readings_of
from ..errors import InputError
from ..model.alignment import aligned
from ..model.calibration import Branch, Calibration
from ..model.region import PAPER_BAND
from ..planning.fine_training import FineTrainer
from ..planning.ramsey import FringeSearch, Readings
from ..planning.trimming import Trimmer
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup

_TYPICAL_ROUNDS, _TYPICAL_FRINGES = 3, 3


class _Plan(NamedTuple):
    learner: Trimmer | FineTrainer
    search: FringeSearch


class RamseyRun(FluxExperiment):
    """Trims the layout ``frequencies``; without one, trains the whole calibration more finely.

    Coupled qubits are never driven together, so every frequency is free of the ZZ shift.

    Args:
        setup: What to run on. Its readout must measure Ramsey fringes.
        calibration: It must place each qubit within the reach of a π/2 pulse, some 20 MHz.
        frequencies: The layout to trim, {qubit: Hz}.
        dressed: Trim the frequencies as observed, instead of the uncoupled ones.
        hold: In a trim, the voltages of lines whose qubits are left out. Default: zero.
        tolerance: A trim ends once every qubit is measured this close to its target (Hz).
        rounds: The most bias settings of a trim.
        layouts: The bias settings of fine training. Default: from the chip's size.
        seed: For fine training, as for ``CrosstalkTrainingRun``.
        retrain: Likewise.
        qubits: Likewise.
        one_sided: Likewise.
        band: Likewise.
        target_error: Likewise.
        branch: The sides of the sweet spots: "positive", "negative", or by qubit.
        points: The delays of one fringe.
        max_delay: The longest delay (s). Fringes that decay sooner are cut shorter.
    """

    kind = "ramsey"
    ramsey = True

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        *,
        frequencies: Mapping[str, float] | None = None,
        dressed: bool = False,
        hold: Mapping[str, float] | None = None,
        tolerance: float = 15e3,
        rounds: int = 6,
        layouts: int | None = None,
        seed: int | None = None,
        retrain: str | Sequence[str] = "all",
        qubits: Sequence[str] | None = None,
        one_sided: bool = False,
        band: tuple[float, float] = PAPER_BAND,
        target_error: float | None = None,
        branch: Branch = None,
        points: int = 51,
        max_delay: float = 10e-6,
    ) -> None:
        super().__init__(setup, aligned(calibration, setup.chip), options_of(locals()))

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> _Plan:
        """Return a trimmer or a trainer that has seen nothing yet."""
        readout = self.setup.readout
        if not readout.supports_ramsey:
            raise InputError(
                f"The readout {readout.name} cannot measure Ramsey fringes. Implement "
                "measure_ramsey(drives, delays), or pass ramsey= to FunctionReadout."
            )
        trims = options["frequencies"] is not None
        for name in ("layouts", "qubits", "target_error") if trims else ("hold", "dressed"):
            if options[name]:
                use = "fine training, not a trim" if trims else "a trim, which needs frequencies"
                raise InputError(f"{name} is for {use}. Leave it out.")
        drives = readout.frequency_range or (0.0, np.inf)
        graph = start.chip.coupling_graph()
        search = FringeSearch(graph, options["points"], options["max_delay"], drives)
        return _Plan(learner_for(start, self.setup.limits(), options), search)

    def estimate(self, plan: _Plan) -> DryRun:
        """Return the cost of typical settings, each delay counted as a step."""
        learner, search = plan
        if isinstance(learner, Trimmer):
            settings = min(_TYPICAL_ROUNDS, learner.options["rounds"])
            voltages = np.tile(learner.voltages(), (settings, 1))
        else:
            voltages, settings = learner.trainer.preview()[0], learner.trainer.layouts
        most = self.setup.scan_limits[0]
        parts = sum(max(1, np.ceil(len(group) / most)) for group in search.groups(learner.wanted))
        scans = int(_TYPICAL_FRINGES * parts)
        cost = DryRun.of(self.setup, voltages, settings, scans * search.points, 1)
        return replace(cost, scans=settings * scans)

    def acquire(self, plan: _Plan, bench: Bench) -> tuple[Trimmer | FineTrainer, list[Readings]]:
        """Measure settings until the trimmer or the trainer asks for no more."""
        learner, search = plan
        readings = [readings_of(setting) for setting in bench.settings]
        for setting, reading in zip(bench.settings, readings, strict=True):
            learner.observe(setting.voltages, reading)
        while (request := learner.next_request()) is not None:
            with bench.setting(*request) as setting:
                readings.append(search.run(bench.ramsey, learner.expect(setting.voltages)))
            learner.observe(setting.voltages, readings[-1])
        return learner, readings
