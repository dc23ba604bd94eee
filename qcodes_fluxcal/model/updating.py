"""A calibration brought up to date from the lines of one bias setting."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..parsing.units import format_frequency
from .arrays import Floats
from .drift_filter import DriftFilter
from .parameters import OFFSET
from .policy import DEFAULT_POLICY
from .uncertainty import Uncertainty
from .verdict import Findings

STAGE = "tracking"


def filter_of(calibration: Any) -> DriftFilter:
    """Return a filter that starts from a ``Calibration``. With no error bars, offsets are vague."""
    uncertainty = calibration.uncertainty
    if uncertainty is None:
        factors = np.zeros((*calibration.parameters.shape, 1))
        factors[:, OFFSET] = DEFAULT_POLICY.priors.drift.offset
        uncertainty = Uncertainty(factors)
    return DriftFilter(calibration.qubits, calibration.parameters, uncertainty, calibration.drift)


def filtered(calibration: Any, followed: DriftFilter, time: float) -> Any:
    """Return the calibration as the filter has it at ``time`` (s), which may be NaN."""
    return calibration.with_parameters(
        followed.rows,
        uncertainty=calibration.uncertainty and followed.uncertainty().rounded(),
        drift=followed.drift(time if np.isfinite(time) else None),
        guid=None,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def update(
    calibration: Any,
    voltages: Floats,
    frequencies: Floats,
    errors: Floats,
    time: float,
    dressed: bool,
) -> Any:
    """Return the calibration after lines (Hz; NaN if none) that were seen at these voltages.

    They are uncoupled frequencies, or if ``dressed`` those of qubits that are driven one at a time.
    """
    followed, drift = filter_of(calibration), calibration.drift
    if np.isnan(time) and drift.time is not None and drift.interval is not None:
        time = drift.time + drift.interval
    # However little time the clock shows, the offsets have had one setting's chance to move.
    followed.advance(np.fmax(drift.settings_until(time) or 1.0, 1.0))
    followed.forget()
    model = replace(calibration.model, rows=followed.rows)
    spread = followed.spread(voltages)
    prediction = model.predict(model.state(voltages[None], spread))
    observed = prediction.observed, prediction.shift.variance
    expected, variance = observed if dressed else prediction.alone
    miss = frequencies - expected[0]
    error = np.sqrt(errors**2 + variance + np.zeros_like(expected))[0]
    jump, refused = followed.absorb(voltages, miss, error)

    names, findings = np.array(calibration.qubits), Findings(STAGE)
    if jump.any():
        findings.note(
            "jump",
            names[jump != 0],
            f"moved by up to {format_frequency(np.abs(miss[jump != 0]).max())}, which was taken "
            "for a jump of the offset. One layout cannot tell that from a TLS or a changed "
            "spectrum: validate before you move far from it.",
        )
    if refused.any():
        findings.fault(
            "unexplained",
            names[refused],
            f"the line lies up to {format_frequency(np.abs(miss[refused]).max())} off, and no "
            "small move of the offset explains that here. It was left out: recalibrate.",
        )
    measured = set(names[np.isfinite(frequencies)])
    verdict = calibration.verdict.cleared_for(
        # One line that fits the moved offset says nothing of other layouts, so that note stays.
        measured,
        False,
        lambda each: each.stage == STAGE and (each.code != "jump" or jump.any()),
    )
    return filtered(calibration, followed, time).replace(verdict=verdict + findings.verdict)
