"""The direct run: one element of the crosstalk matrix from each sweep."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy.special import ndtri

from ..data.observations import Observations
from ..errors import AnalysisError
from ..fitting.observe import observations_of
from ..learning.checking import Checker
from ..learning.direct_matrix import ElementFits, SweepPoints, fit_sweeps, with_elements
from ..model.arrays import Floats, Integers
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count
from ..model.parameters import LINES, predict
from ..model.provenance import Provenance
from ..model.verdict import Finding, Findings, Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from ..planning.direct import direct_sweeps, element_indices
from ..planning.ladder import UNKNOWN_ELEMENT, scan_ladder
from ..planning.sweeps import require_flux_range
from ..planning.windows import Windows, search
from ..storage.results import Result
from .analysis import FluxAnalysis
from .base import FluxExperiment
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .options import Options, checked, notes_arguments, spelled_out
from .results import figures_on, labelled
from .setup import Setup

# The chance that a spot check fails a correct matrix, however many elements it has.
_FALSE_ALARM = 1e-3
# A scatter (Hz) of four times the paper's is more than noise.
_LARGEST_NOISE = 2e6
# For the dry run: the frequency steps of a setting.
_TYPICAL_STEPS = 60


class DirectOptions(Options):
    """The options of ``DirectCrosstalkRun``."""

    kind = "direct"
    elements: Any = None
    points: Annotated[int, checked(require_count, 3, " to fit a line and check it")] = 10
    branch: Any = None


class ElementSweeps(Procedure[DirectOptions]):
    """Measures one sweep for each element, and fits those that are complete."""

    def begin(self) -> None:
        """List the (element, 2) rows and columns to measure."""
        self.start.require_regime("dc", "The direct method")
        self.checker = Checker(self.start)
        self.elements = element_indices(self.start, self.options.elements)

    @cached_property
    def _plan(self) -> Floats:
        """The (element, point, line) voltages."""
        points, branch = self.options.points, self.options.branch
        return direct_sweeps(self.checker, self.limits, self.elements, points, branch)

    def check(self, setup: Setup) -> None:
        """Raise unless every qubit can be parked on a slope."""
        require_flux_range(self.start, self.limits)
        _ = self._plan

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of the sweeps."""
        voltages = np.concatenate(self._plan)
        return DryRun.of(setup, voltages, len(voltages), _TYPICAL_STEPS, 1)

    def next_request(self) -> Request | None:
        """Return the next point. Only the parked qubit has a target."""
        element, point = divmod(len(self.settings), self.options.points)
        if element >= len(self.elements):
            return None
        voltages = self._plan[element, point]
        parked = np.arange(len(self.start.qubits)) == self.elements[element, 0]
        targets = np.where(parked, predict(self.start.parameters, voltages)[0], np.nan)
        sweep = self.settings[-1].sweep if point else self.new_sweep()
        return Request(voltages, targets, sweep, "element")

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan the parked qubit, widening on a miss."""
        parked = np.isfinite(bench.current.targets)
        centre, error = self.checker.expect(request.voltages, parked)
        likely = Windows.around(centre, error, self.linewidth).only(parked)
        everywhere = Windows.everywhere(self.start.f_max, self.linewidth)
        ladder = scan_ladder(likely, everywhere, UNKNOWN_ELEMENT)
        search(bench.scan, ladder, self.checker.is_seen, stagger=False)

    def _complete_sweeps(self) -> SweepPoints:
        """Return them with their elements: the qubit that has a target, and the line that moves."""
        complete = [each for each in self.sweeps.values() if len(each) == self.options.points]
        if not complete:
            raise AnalysisError("The run holds no complete sweep. Resume it.")
        settings = [setting for sweep in complete for setting in sweep]
        voltages = np.array([[setting.voltages for setting in sweep] for sweep in complete])
        rows = np.isfinite([sweep[0].targets for sweep in complete]).argmax(axis=1)
        # As a share of each line's range, since lines may differ in their units.
        columns = (np.ptp(voltages, axis=1) / np.ptp(self.limits, axis=1)).argmax(axis=1)
        observations = Observations.stack([observations_of(setting) for setting in settings])
        seen = self.checker.compare(settings, observations)
        parked = np.arange(len(settings)), np.repeat(rows, self.options.points)
        error = np.sqrt(seen.line_error**2 + seen.prediction.shift.variance)
        uncoupled = seen.prediction.state.uncoupled + seen.miss
        frequency, error = (each[parked].reshape(len(rows), -1) for each in (uncoupled, error))
        return SweepPoints(np.column_stack([rows, columns]), voltages, frequency, error)

    def analyse(self) -> Result:
        """Return the elements, and a calibration if all were asked for."""
        start, sweeps = self.start, self._complete_sweeps()
        fit = fit_sweeps(start, sweeps, self.checker.noise)
        rows, columns = sweeps.elements.T
        learned = start.matrix[rows, columns]
        was_measured = start.provenance[:, LINES] == Provenance.MEASURED
        learned_error = np.where(was_measured, start.crosstalk_error, np.nan)[rows, columns]
        deviation = (fit.value - learned) / np.hypot(fit.error, np.nan_to_num(learned_error))
        matrix, errors = np.full((2, *start.matrix.shape), np.nan)
        matrix[rows, columns], errors[rows, columns] = fit.value, fit.error
        data = labelled(
            start.chip,
            element_qubit=("element", rows.astype(float), ""),
            element_line=("element", columns.astype(float), ""),
            measured=("element", fit.value, ""),
            measured_error=("element", fit.error, ""),
            learned=("element", learned, ""),
            learned_error=("element", learned_error, ""),
            deviation=("element", deviation, ""),
            swept_voltage=("element point", sweeps.voltages[np.arange(len(rows)), :, columns], ""),
            frequency=("element point", sweeps.frequency, "Hz"),
            residual=("element point", fit.residual, "Hz"),
            crosstalk=("qubit line", matrix, ""),
            crosstalk_error=("qubit line", errors, ""),
        )
        missing = self.elements[np.isnan(matrix[tuple(self.elements.T)])]
        verdict, known = _verdict(start, missing, fit), np.isfinite(fit.value)
        summary = {"noise": fit.noise, "elements": float(known.sum())}
        if known.any():
            summary["element_error"] = float(np.median(fit.error[known]))
        if self.options.elements is not None:
            summary["largest_deviation"] = float(np.fmax.reduce(np.abs(deviation)))
            verdict += _agreement(start, sweeps.elements, deviation, fit.value - learned)
            return Result("direct", verdict, data, summary)
        unknown = {start.qubits[row]: "its row was not measured in full" for row in missing[:, 0]}
        calibration = with_elements(start, sweeps.elements, fit).replace(
            # Offsets and spectra are as they were, and so is whatever was wrong with them.
            verdict=verdict + Verdict(findings=filter(_outlives_matrix, start.verdict.findings)),
            excluded={**start.excluded, **unknown},
            summary=figures_on(start.summary, "response") | summary,
        )
        return Result("direct", verdict, data, summary, calibration)


def _outlives_matrix(finding: Finding) -> bool:
    return finding.severity == "fault" and finding.stage != "direct"


def _names(start: Calibration, elements: Integers) -> str:
    return list_names([f"S[{start.qubits[row]}, {start.lines[line]}]" for row, line in elements])


def _verdict(start: Calibration, missing: Integers, fit: ElementFits) -> Verdict:
    findings = Findings("direct")
    if missing.size:
        findings.fault(
            "not_measured",
            _qubits(start, missing),
            f"{_names(start, missing)} could not be measured: too few lines were found on a "
            "smooth curve. Look at the traces.",
        )
    if fit.noise > _LARGEST_NOISE:
        text = f"The sweeps scatter by {format_frequency(fit.noise)}. Look for drift or hysteresis."
        findings.fault("scatter", (), text)
    for name, why in start.excluded.items():
        findings.note("excluded", [name], f"{why}.")
    return findings.verdict


def _qubits(start: Calibration, elements: Integers) -> list[str]:
    return [start.qubits[row] for row in np.unique(elements[:, 0])]


def _agreement(start: Calibration, elements: Integers, deviation: Floats, gap: Floats) -> Verdict:
    findings = Findings("direct")
    if (off := np.abs(deviation) > -ndtri(_FALSE_ALARM / 2 / len(elements))).any():
        findings.fault(
            "element_differs",
            _qubits(start, elements[off]),
            f"measured and learned {_names(start, elements[off])} differ by up to "
            f"{np.abs(gap[off]).max():.3%} ({np.abs(deviation[off]).max():.0f} standard errors). "
            "Retrain the matrix.",
        )
    return findings.verdict


class DirectCrosstalkAnalysis(FluxAnalysis):
    """Measures elements of S. Only a run of all elements gives a ``calibration``.

    ``data`` holds, per element: ``element_qubit`` and ``element_line`` (indices into the
    coordinates ``qubit`` and ``line``), ``measured`` and ``learned`` with their ``_error``, and
    their ``deviation`` in standard errors. Per (element, point): ``swept_voltage``, the uncoupled
    ``frequency`` and its ``residual``. Per (qubit, line): ``crosstalk`` and ``crosstalk_error``,
    NaN where nothing was measured.
    """

    record, procedure = DirectOptions, ElementSweeps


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

    kind, analysis_class = DirectOptions.kind, DirectCrosstalkAnalysis

    @notes_arguments
    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        elements: Sequence[tuple[str, str]] | None = None,
        *,
        points: int = 10,
        branch: Branch = None,
    ) -> None:
        super().__init__(setup, calibration, spelled_out(DirectOptions))
