"""What a training takes over from its start: the rows and the findings that it did not measure."""

import numpy as np

from ..model.arrays import Floats, Integers, Mask
from ..model.calibration import NOT_TRAINED, Calibration
from ..model.parameters import FIRST_LINE, LINES
from ..model.provenance import DETERMINED_SHARE, Provenance
from ..model.uncertainty import Uncertainty
from ..model.verdict import Finding, Findings, Verdict
from .prior import Prior

RIVAL_LINE, DIFFERS_ALONE = "rival_line", "differs_alone"
"""Codes of what narrow scans cannot see, and therefore only a validation can clear."""
_UNTRAINED = "it was not trained"


def is_lasting(finding: Finding) -> bool:
    """Return whether a finding outlives a training that starts from its calibration."""
    return finding.code in (RIVAL_LINE, DIFFERS_ALONE)


def left_out(start: Calibration, wanted: Mask, warm: bool) -> tuple[dict[str, str], Verdict]:
    """Return the exclusions and the findings that stand after training the ``wanted`` qubits."""
    names = np.array(start.qubits)
    verdict = start.verdict.cleared_for(
        set(names[wanted]),
        bool((wanted | ~start.calibrated).all()),
        lambda finding: not (warm and is_lasting(finding)),
    )
    excluded = {name: why for name, why in start.excluded.items() if name in names[~wanted]}
    findings, mentioned = Findings("training"), {q for f in verdict.findings for q in f.qubits}
    for name in (name for name in excluded if name not in mentioned):
        findings.note("excluded", [name], f"{excluded[name]}.")
    if (untrained := names[~wanted & start.calibrated & ~start.tested]).size:
        findings.note(NOT_TRAINED, untrained, "not trained, and therefore not calibrated.")
    return excluded | dict.fromkeys(untrained.tolist(), _UNTRAINED), verdict + findings.verdict


def provenance_after(
    start: Calibration, prior: Prior, voltages: Floats, uncertainty: Uncertainty, rows: Mask
) -> Integers:
    """Return what each parameter rests on, once ``rows`` were fitted to these (setting, line)."""
    before = start.provenance if prior.warm else np.full(prior.free.shape, Provenance.GUESSED)
    tested = np.append(np.ones(FIRST_LINE, dtype=bool), np.ptp(voltages, axis=0) > 0)
    determined = uncertainty.variances() < (1 - DETERMINED_SHARE) * prior.total_variance()
    # The crosstalk's prior shrinks to what the data show, so it is no yardstick.
    determined[:, LINES] = True
    now = np.where(determined & prior.free, Provenance.MEASURED, Provenance.ASSUMED)
    return np.where(rows[:, None], np.maximum(before, now * tested), start.provenance)


def keep_rows(new: Uncertainty, old: Uncertainty | None, rows: Mask) -> Uncertainty:
    """Return ``new``, with the covariance of ``rows`` as it was."""
    width = max(new.factors.shape[2], 0 if old is None else old.factors.shape[2])
    factors = np.zeros((*new.factors.shape[:2], width))
    factors[~rows, :, : new.factors.shape[2]] = new.factors[~rows]
    if old is None:
        return Uncertainty(factors, new.shared, new.scale)
    factors[rows, :, : old.factors.shape[2]] = old.factors[rows]
    if new.shared is None or new.scale is None or old.shared is None or old.scale is None:
        return Uncertainty(factors, new.shared, new.scale)
    ratio = np.trace(old.shared[1:, 1:]) / np.trace(new.shared[1:, 1:])
    return Uncertainty(factors, new.shared, np.where(rows, old.scale * ratio, new.scale))
