"""What makes a fit untrustworthy, for one qubit or for the chip."""

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration, Zone
from ..model.parameters import F_MAX, LINES
from ..model.verdict import Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from .joint import GATE, JointFit

# Frequencies are in Hz.
_MOST_UNEXPLAINED = 0.25
_LARGEST_NOISE = 2e6
_LARGEST_PREDICTED_ERROR = 2e6
_LEAST_SPAN = 3e7
_STRONGEST_CROSSTALK = 0.8
_FALSE_ALARM, _NOISE_DOUBT = 0.002, 1.15
_CHEAP_NOISE_RATIO = 1.4

NO_LINE = "no line was found"


def failures(fit: JointFit, start: Calibration, wanted: Mask) -> tuple[Mask, dict[int, str]]:
    """Return the qubits that have no usable fit, and the reason for each."""
    residuals = fit.residuals()
    judged = (residuals.choice >= 0) & ~fit.in_zone()
    judged &= np.arange(len(judged))[:, None] >= fit.judged_from
    wrong = judged & ~fit.admitted & (np.abs(residuals.miss) > GATE * residuals.error)
    frequency = np.where(fit.admitted, fit.solution.predicted, np.nan)
    depth = fit.parameters[:, F_MAX] - np.fmin.reduce(frequency, axis=0)
    span = np.fmax.reduce(frequency, axis=0) - np.fmin.reduce(frequency, axis=0)
    informative = (depth if fit.prior.warm else span) > _LEAST_SPAN
    miswired = _miswired(fit, start)
    faults, counts = {}, np.stack([wrong.sum(axis=0), judged.sum(axis=0)], axis=1)
    unseen, unused = np.array([np.isnan(fit.centres).all(axis=(0, 2)), ~fit.admitted.any(axis=0)])
    for row in np.flatnonzero(wanted).tolist():
        misses, seen = counts[row]
        if unseen[row]:
            faults[row] = NO_LINE
        elif not fit.tracked[row]:
            faults[row] = "its line follows no transmon arc; check its wiring, and state its offset"
        elif row in miswired:
            faults[row] = miswired[row]
        elif misses > max(_MOST_UNEXPLAINED * seen, 1) or unused[row]:
            faults[row] = f"the fit does not explain {misses} of its {seen} points"
        elif not informative[row]:
            faults[row] = "its data are uninformative: they lie at the sweet spot, not on a slope"
    return np.isin(np.arange(len(wanted)), list(faults)), faults


def _miswired(fit: JointFit, start: Calibration) -> dict[int, str]:
    """Return the qubits whose own line is not the one that moves them, however good the fit."""
    count = len(start.qubits)
    # In flux quanta per guessed period of each line, where an own line should give about one.
    effect = np.abs(fit.parameters[:, LINES][:, :count] * start.period)
    own, others = np.diag(effect), effect * (1 - np.eye(count))
    faults = {}
    for row in np.flatnonzero(
        (others.max(axis=1) > _STRONGEST_CROSSTALK * own) | (own < 0.25)
    ).tolist():
        rival = others[row].argmax()
        faults[row] = (
            f"line {start.lines[rival]} moves it as much as its own or more; check for swapped "
            "lines, swapped readout channels or a broken line"
            if others[row, rival] > _STRONGEST_CROSSTALK * own[row]
            else "its own line hardly moves it; check the line, and the period in the chip file"
        )
    return faults


def _strays(fit: JointFit, usual: float) -> Mask:
    """Return the qubits whose residuals are beyond chance, at the ``usual`` scatter (Hz)."""
    from scipy.special import chdtri

    miss, solution = fit.residuals().miss, fit.solution
    variance = (_NOISE_DOUBT * usual) ** 2 + fit.point_variance(fit.choice)
    if fit.prior.earlier is not None:
        variance += fit.prior.earlier.frequency_errors(fit.prior.mean, fit.voltages) ** 2
    squared = np.where(fit.admitted, (miss * (1 - solution.leverage)) ** 2 / variance, 0)
    spare = (fit.admitted - solution.leverage).sum(axis=0).clip(min=1)
    return np.asarray(
        squared.clip(max=GATE**2).sum(axis=0) > chdtri(spare, _FALSE_ALARM / len(spare))
    )


def training_verdict(
    fit: JointFit,
    start: Calibration,
    faults: dict[int, str],
    good: Mask,
    expected: Floats,
    noise: Floats,
) -> Verdict:
    """Return the verdict on the faults, and on the ``good`` qubits' error and noise."""
    names = np.array(start.qubits)
    reasons, notes = [], []
    for why in dict.fromkeys(faults.values()):
        listed = list_names(names[[row for row, fault in faults.items() if fault == why]])
        if why == NO_LINE and len(faults) < good.sum():
            notes.append(f"{listed}: {why}; the other qubits are calibrated.")
        else:
            reasons.append(f"{listed}: {why}. Look at the traces, then retrain.")
    if (refound := good & (fit.judged_from > 0)).any():
        notes.append(
            f"{list_names(names[refound])} had to be found again; the flux may have jumped."
        )
    if (noisy := good & (noise > _LARGEST_NOISE)).any():
        reasons.append(
            f"The residuals of {list_names(names[noisy])} scatter by up to "
            f"{format_frequency(noise[noisy].max())}. Look for drift, hysteresis or a line that "
            "is missing from the chip file."
        )
    if (vague := good & (expected > _LARGEST_PREDICTED_ERROR)).any():
        reasons.append(
            f"The data leave {list_names(names[vague])} uncertain by up to "
            f"{format_frequency(expected[vague].max())}. Measure more layouts."
        )
    if fit.prior.warm and not fit.prior.free.all() and not fit.prior.fresh_arcs:
        usual = np.hypot(
            start.summary.get("noise", np.inf), start.summary.get("predicted_error", 0)
        )
        scatter = np.median(noise[good])
        strays = good & _strays(fit, max(usual, 1.5e5))
        if reasons or scatter > max(
            (_CHEAP_NOISE_RATIO + 2 / np.sqrt(fit.admitted.sum())) * usual, 3e5
        ):
            reasons.append(
                f"What was retrained does not explain the data: they scatter by "
                f"{format_frequency(scatter)}. Retrain more, such as retrain='all'."
            )
        elif strays.any():
            reasons.append(
                f"What was retrained does not explain the data of {list_names(names[strays])}. "
                "Retrain those qubits with retrain='all'."
            )
    return Verdict(tuple(reasons), tuple(notes))


def zone_notes(zones: list[Zone]) -> Verdict:
    """Return a note for each kind of avoid zone."""
    notes = []
    for kind, what in (("tls", "An avoided crossing (TLS)"), ("spur", "A fixed spurious line")):
        if hit := dict.fromkeys(zone.qubit for zone in zones if zone.kind == kind):
            notes.append(f"{what} shows on {list_names(hit)}; see the avoid zones.")
    return Verdict(notes=tuple(notes))
