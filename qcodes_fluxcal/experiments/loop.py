"""The one run loop: replay what is stored, then request, measure, store and observe."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch

from ..data.progress import Standing
from ..data.scans import BiasSetting, Purpose
from ..errors import AnalysisError
from ..learning.sightings import Expected, Sightings
from ..model.arrays import Floats
from ..model.calibration import Calibration
from ..planning.windows import DEFAULT_LINEWIDTH, known_linewidths
from ..storage.results import Result
from .bench import Bench
from .dry_run import DryRun
from .options import Options
from .setup import Setup

_Options = TypeVar("_Options", bound=Options)


class Request(NamedTuple):
    """A bias setting to measure, as in ``BiasSetting``. A "scan" is taken where the rack is."""

    voltages: Floats
    targets: Floats | None = None
    sweep: int = 0
    purpose: Purpose = "layout"


class Procedure(ABC, Generic[_Options]):
    """What an experiment measures next, and what it makes of that.

    Its state follows from the settings that it has observed. A resumed run and a reanalysis
    therefore agree with the live run.

    Attributes:
        start: The calibration that was given, or the chip file's guesses.
        limits: The (line, 2) limits of the rack that it moves.
        linewidth: Each qubit's (Hz), as far as it was known at the start.
        sweeps: The ``settings`` that lie along sweeps, by sweep number.
        fringes: Whether it measures Ramsey fringes, and not spectra.
    """

    fringes = False

    def __init__(
        self,
        start: Calibration,
        limits: Floats,
        options: _Options,
        linewidth: float = DEFAULT_LINEWIDTH,
    ) -> None:
        self.start, self.limits, self.options = start, limits, options
        self.linewidth = known_linewidths(start, linewidth)
        self.settings: list[BiasSetting] = []
        self.sweeps: dict[int, list[BiasSetting]] = {}
        self.begin()

    @abstractmethod
    def begin(self) -> None:
        """Build the state before the first setting."""

    @abstractmethod
    def check(self, setup: Setup) -> None:
        """Raise if this cannot be measured on ``setup``. A reanalysis does not ask."""

    @abstractmethod
    def estimate(self, setup: Setup) -> DryRun:
        """Return what the whole run would take."""

    def prepared(self, bench: Bench) -> AbstractContextManager[object]:
        """Return what must hold from the first request to the last."""
        return nullcontext()

    @abstractmethod
    def next_request(self) -> Request | None:
        """Return the next bias setting, or None when the run is over."""

    @abstractmethod
    def measure(self, request: Request, bench: Bench) -> None:
        """Take the scans of a setting whose voltages the bench has reached."""

    def observe(self, setting: BiasSetting) -> None:
        """Take in one bias setting, fresh or stored."""
        self.settings.append(setting)
        self.sightings.observe(setting, self.dc_voltages(setting.voltages))
        if setting.sweep:
            self.sweeps.setdefault(setting.sweep, []).append(setting)

    @cached_property
    def sightings(self) -> Sightings:
        """The resonators of the start and of its chip file, and where they have been seen."""
        return Sightings(self.start)

    def dc_voltages(self, voltages: Floats) -> Floats:
        """Return the DC voltages during a setting, which are what the resonators follow."""
        return voltages

    def expected_resonators(self, voltages: Floats) -> Expected:
        """Return where the resonators should be at a setting. The bench sets the tones by it."""
        return self.sightings.expect(self.dc_voltages(voltages))

    def standing(self) -> Standing:
        """Return what the progress bar and the live view show of the fit. It must be quick."""
        return Standing()

    def result(self) -> Result:
        """Return what the settings so far give. This changes nothing, so the run may go on."""
        if not self.settings:
            raise AnalysisError("The run holds no complete bias setting. Resume or rerun it.")
        with numerics():
            result = self.analyse()
        return replace(result, verdict=result.verdict + self.sightings.verdict(result.kind))

    @abstractmethod
    def analyse(self) -> Result:
        """Return the result of one setting or more, and leave the state as it is."""

    @property
    def voltages(self) -> Floats:
        """The (setting, line) voltages observed so far."""
        return np.reshape([each.voltages for each in self.settings], (-1, len(self.limits)))

    def new_sweep(self) -> int:
        """Return a sweep number that no setting has yet."""
        return max(self.sweeps, default=0) + 1


def drive(procedure: Procedure, stored: Iterable[BiasSetting], bench: Bench | None = None) -> None:
    """Replay the ``stored`` settings, then measure the rest. A reanalysis has no ``bench``."""
    with numerics():
        for setting in stored:
            procedure.observe(setting)
    if bench is None:
        return
    bench.guide = procedure
    with procedure.prepared(bench):
        while True:
            with numerics():
                if (request := procedure.next_request()) is None:
                    return
            # The user's code runs before the guard, or in a scan, whose errors are the readout's.
            with bench.setting(*request) as setting, numerics():
                procedure.measure(request, bench)
            with numerics():
                procedure.observe(setting)


@contextmanager
def numerics() -> Iterator[None]:
    """Turn a breakdown of the linear algebra into an error that says what to do."""
    try:
        yield
    except (np.linalg.LinAlgError, torch.linalg.LinAlgError, FloatingPointError) as error:
        raise AnalysisError(
            f"The fit broke down numerically ({error}). Check f_max and the periods in the chip "
            "file, and look for flat or saturated traces. Then resume, reanalyse without the "
            "qubit at fault, or rerun with another seed."
        ) from error
