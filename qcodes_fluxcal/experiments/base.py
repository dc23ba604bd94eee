"""The experiment base class: check, measure, store, restore the rack, analyse."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any, ClassVar

from qiskit_experiments.framework import BaseExperiment
from tqdm.auto import tqdm

from ..analysis.reanalyse import ANALYSES
from ..errors import FluxcalWarning, StorageError
from ..fitting.scans import BiasSetting
from ..instruments.rack import FluxRack
from ..model.alignment import aligned
from ..model.biases import Biases, in_units
from ..model.calibration import Calibration
from ..model.conversion import converted
from ..storage.database import RunKey, open_database
from ..storage.measurements import Measurement, MeasurementWriter, load_measurement
from ..storage.recipes import Recipe
from ..storage.results import Result, analyses_of, load_result, save_result
from ..storage.runs import Header
from .arguments import KnowsArguments, require_as_started
from .bench import Bench
from .dry_run import DryRun
from .jobs import Job, open_job, with_seed
from .setup import Setup, require_setup


class FluxExperiment(KnowsArguments, BaseExperiment):
    """A measurement through QCoDeS instruments. It has no circuits and needs no backend.

    Subclasses pass their keyword arguments on as ``options``, which become the recipe, and
    implement ``plan``, ``estimate`` and ``acquire``.
    """

    kind: ClassVar[str]
    ramsey: ClassVar[bool] = False

    def __init__(
        self, setup: Setup, calibration: Calibration | None, options: Mapping[str, Any]
    ) -> None:
        require_setup(setup)
        super().__init__(range(len(setup.chip.qubits)), analysis=ANALYSES[self.kind]())
        self.setup = setup
        self.calibration = None if calibration is None else _on_setup(calibration, setup)
        # Options are stored as plain numbers, so those that know their units convert now.
        biases = {
            k: in_units(v, setup.units()) for k, v in options.items() if isinstance(v, Biases)
        }
        self._experiment_options.update_options(**{**options, **biases})
        self._option_names = tuple(options)
        self.plan(self.start, with_seed(self.options))

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments, as ``set_experiment_options`` has left them."""
        return {name: self.experiment_options[name] for name in self._option_names}

    def set_experiment_options(self, **fields: Any) -> None:
        """Change keyword arguments."""
        super().set_experiment_options(**fields)
        self.given = self.given | fields.keys()

    @property
    def start(self) -> Calibration:
        """The calibration given, or the chip file's guesses."""
        return self.calibration or Calibration.from_chip(self.setup.chip)

    @property
    def racks(self) -> tuple[FluxRack, ...]:
        """The racks that this experiment moves. The last one holds the lines that it records."""
        return (self.setup.rack,)

    @abstractmethod
    def plan(self, start: Calibration, options: Mapping[str, Any]) -> Any:
        """Check the options, and return what ``estimate`` and ``acquire`` need. Moves nothing."""

    @abstractmethod
    def estimate(self, plan: Any) -> DryRun:
        """Return what carrying out the plan would take."""

    @abstractmethod
    def acquire(self, plan: Any, bench: Bench) -> Any:
        """Measure what ``bench.settings`` still lacks. What it returns goes to the analysis."""

    def circuits(self) -> list[Any]:
        """Return no circuits."""
        return []

    def dry_run(self) -> DryRun:
        """Return the voltage range, the number of scans and the time expected. Moves nothing."""
        return self.estimate(self.plan(self.start, with_seed(self.options)))

    def run(
        self, *, resume: bool | RunKey = False, restore: bool = True, progress: bool = False
    ) -> Result:
        """Measure, store and analyse.

        Args:
            resume: Continue this chip's newest run of this kind, or the run with a given id or
                GUID. If there is none, start anew.
            restore: Ramp the rack back to where it was found, however the run ends.
            progress: Show a progress bar.
        """
        job = open_job(self.kind, self.setup, self.options, resume)
        given = {name: value for name, value in self.options.items() if name in self.given}
        require_as_started(job, given, self.calibration)
        warn_if_complete(job, self.kind)
        return self.run_in(job, restore=restore, progress=progress)

    def run_in(self, job: Job, *, restore: bool, progress: bool) -> Result:
        """Run as a part of ``job``, doing only what its runs in the database still lack."""
        setup = self.setup
        setup.check()
        earlier = job.last_measurement(self.kind)
        if earlier is None:
            alone = job.name == self.kind
            recipe = Recipe(
                self.kind,
                setup.chip,
                job.options if alone else with_seed(self.options),
                self.calibration,
                self.wiring(),
                dict(
                    zip(setup.chip.line_names, setup.limits(self.racks[-1]).tolist(), strict=True)
                ),
                None if alone else job.options,
                {line: unit for line, unit in setup.units(self.racks[-1]).items() if unit},
            )
            measurement, state = self._measure(job, recipe, None, restore, progress)
        elif earlier.header.status == "finished" and (done := analyses_of(earlier.guid, job.runs)):
            return load_result(done[-1].run_id, setup.database)
        else:
            measurement, state = load_measurement(earlier.run_id, setup.database), None
            if earlier.header.status != "finished":
                recipe = measurement.recipe
                measurement, state = self._measure(job, recipe, measurement, restore, progress)
        try:
            result = self.analysis.result_of(measurement, self, state)
        except Exception as error:
            error.add_note(f"The traces are kept in run {measurement.run_id} of {setup.path}.")
            raise
        return save_result(result, measurement, setup.database)

    def wiring(self) -> dict[str, str]:
        """Return the Parameters that a resumed run must find unchanged."""
        return self.setup.wiring()

    def _measure(
        self, job: Job, recipe: Recipe, earlier: Measurement | None, restore: bool, progress: bool
    ) -> tuple[Measurement, Any]:
        setup = self.setup
        recipe.require_same_bench(setup.chip, self.wiring())
        plan = self.plan(recipe.calibration or Calibration.from_chip(setup.chip), recipe.options)
        total = self.estimate(plan).bias_settings
        done: list[BiasSetting] = earlier.settings if earlier else []
        parent = earlier.guid if earlier else None
        header = Header("measurement", self.kind, setup.chip.name, job.identifier, parent=parent)
        units = set(self.racks[-1].units.values())
        unit = units.pop() if len(units) == 1 else ""
        with open_database(setup.database) as connection, ExitStack() as stack:
            for rack in self.racks:
                rack.read()  # A source that cannot be read should fail before a run is made.
                if restore:
                    stack.enter_context(rack.restoring())
            writer = MeasurementWriter(
                connection, header, recipe, setup.snapshot(), unit=unit, ramsey=self.ramsey
            )
            bar = tqdm(
                desc=self.kind,
                total=total,
                initial=len(done),
                unit=" settings",
                disable=not progress,
            )
            bench = Bench(setup, writer, done, stack.enter_context(bar))
            try:
                state = self.acquire(plan, bench)
            except BaseException as error:
                # If the database is what failed, the first error is the one to report.
                with suppress(StorageError):
                    writer.close("interrupted")
                error.add_note(
                    f"Run {writer.run_id} of {setup.path} keeps {len(bench.settings)} bias "
                    "settings. Continue with resume=True or --resume."
                )
                raise
            header = writer.close("finished")
        return Measurement(recipe, bench.settings, header, writer.run_id, writer.guid), state


def _on_setup(calibration: Calibration, setup: Setup) -> Calibration:
    """Return the calibration in the chip's order and the rack's units."""
    calibration = aligned(calibration, setup.chip)
    units = setup.units(setup.pulses if calibration.regime == "pulsed" else None)
    return aligned(converted(calibration, units), setup.chip)


def warn_if_complete(job: Job, last_kind: str) -> None:
    """Say so if a resumed job has nothing left to measure."""
    last = job.last_measurement(last_kind)
    if last is not None and last.header.status == "finished":
        warnings.warn(
            f"Nothing is left to resume: this is the result of run {last.run_id}, started "
            f"{last.started:%Y-%m-%d %H:%M}. Leave out resume to measure afresh.",
            FluxcalWarning,
            stacklevel=3,
        )


def options_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options among the ``locals()`` at the top of a call."""
    others = ("self", "__class__", "setup", "calibration", "start", "resume", "restore", "progress")
    return {name: value for name, value in arguments.items() if name not in others}
