"""The top of a report: the verdict in a sentence, the few figures that matter, and what to do."""

import math
from typing import NamedTuple

from ..model.calibration import Calibration
from ..model.names import list_names
from ..model.units import format_frequency
from .report_runs import Subject


class Headline(NamedTuple):
    """A verdict in words. ``tone`` is "good", "unchecked" or "bad"."""

    tone: str
    text: str


class Step(NamedTuple):
    """Something to do next, with the line of Python that does it."""

    text: str
    code: str = ""


def headline(subject: Subject) -> Headline:
    """Return the verdict. A fit that nothing has checked is not called ready."""
    calibration = subject.calibration
    if not subject.verdict.good:
        what = "calibration" if calibration else "result"
        return Headline("bad", f"Bad: do not rely on this {what}")
    if calibration is None:
        return Headline("good", "Good: every check passed")
    if calibration.method == "arcs":
        return Headline("unchecked", "Good arcs, but no crosstalk has been measured")
    if calibration.regime == "dc" and "median_error" not in calibration.summary:
        fitted = calibration.uncertainty is not None
        return Headline("unchecked", "Good fit, not yet validated" if fitted else "Not validated")
    ready, count = int(calibration.calibrated.sum()), len(calibration.qubits)
    if ready < count:
        return Headline("good", f"Good for {ready} of {count} qubits")
    return Headline("good", "Good: ready to use")


def key_figures(subject: Subject) -> list[tuple[str, str]]:
    """Return the few (value, meaning) pairs that show at a glance how good the result is."""
    summary = subject.summary
    figures = [
        (format_frequency(summary[key]), text)
        for key, text in (
            ("median_error", "measured median error, measurement noise included"),
            ("uncompensated_error", "median error without compensation"),
            ("predicted_error", "predicted by the fit, for the calibration alone"),
        )
        if math.isfinite(summary.get(key, math.nan))
    ]
    if calibration := subject.calibration:
        figures.append(
            (f"{calibration.calibrated.sum()} of {len(calibration.qubits)}", "qubits calibrated")
        )
    if "bias_settings" in summary:
        figures.append((f"{summary['bias_settings']:,.0f}", "bias settings measured"))
    return figures


def next_steps(subject: Subject) -> list[Step]:
    """Return what to do next, the most urgent first."""
    calibration, tone = subject.calibration, headline(subject).tone
    steps = []
    measurements = [run for run in subject.runs if run.header.role == "measurement"]
    if measurements and measurements[-1].header.status != "finished":
        code = f"fc.resume({measurements[-1].run_id}, setup)"
        steps.append(Step("Finish the measurement, which stopped early.", code))
    if tone == "bad":
        return steps + _remedies(subject)
    if calibration is None:
        return steps or [Step("Nothing needs attention. The numbers are in the result's .data.")]
    steps += _cautions(calibration)
    if calibration.method == "arcs":
        steps.append(Step("Train the matrix.", "fc.CrosstalkTrainingRun(setup, calibration).run()"))
    elif tone == "unchecked":
        code = "fc.ValidationRun(setup, calibration).run()"
        steps.append(Step("Measure its error on fresh layouts before relying on it.", code))
    elif calibration.regime == "pulsed":
        steps.append(Step("Use it for flux pulses, at the DC operating point it was measured at."))
    else:
        steps.append(Step("Ask for frequencies (Hz).", "calibration.voltages({qubit: frequency})"))
        steps.append(Step("When the offsets have drifted, update them.", "fc.recalibrate(setup)"))
    return steps


def _cautions(calibration: Calibration) -> list[Step]:
    steps = []
    if calibration.excluded:
        names = list_names(calibration.excluded)
        steps.append(Step(f"Leave out {names}: not calibrated. Check the drive and the readout."))
    if zoned := {zone.qubit for zone in calibration.zones}:
        names = list_names(name for name in calibration.qubits if name in zoned)
        steps.append(Step(f"Keep {names} out of the avoid zones.", "calibration.avoid"))
    return steps


def _remedies(subject: Subject) -> list[Step]:
    calibration = subject.calibration
    look = Step("Look at the figures below for the cause, and mend what the reasons above name.")
    if calibration is None or calibration.regime != "dc" or calibration.method == "arcs":
        run = subject.results[-1].run_id if subject.results else None
        return [look, Step("Then measure again.", f"fc.rerun({run}, setup)" if run else "")]
    training = subject.result("training")
    check = subject.result("validation")
    jobs = {run.header.job for run in subject.runs}
    # It was good once if it failed only in a call of its own.
    drifted = (
        training and training.verdict.good and (len(jobs) > 1 or (check and check.verdict.good))
    )
    if drifted:
        cheap = "fc.recalibrate(setup, calibration)"
        return [
            Step("It fitted well when it was made, so try the cheap cure: new offsets.", cheap),
            Step("If that is bad too, retrain everything.", cheap[:-1] + ', retrain="all")'),
        ]
    return [look, Step("Then learn it again.", "fc.calibrate(setup, start=calibration)")]
