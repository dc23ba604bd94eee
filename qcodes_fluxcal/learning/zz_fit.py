"""How strong the ZZ shift is on this chip, and where its poles lie.

Both depend on things that a chip file seldom states: how far the drive excites the neighbours,
and the anharmonicities. The poles give the likelihood many maxima, so the posterior is evaluated
on a grid, with Student's t for the residuals.
"""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..model.terms.base import State
from ..model.terms.zz import UNKNOWN_CORRECTION, ZZShift

_STRENGTHS = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1, 1.15, 1.3, 1.5, 1.75, 2])
# Neighbours are usually either barely excited (0) or saturated (1), so both get extra weight.
_STRENGTH_PRIOR = 0.02 + 0.45 * (_STRENGTHS == 0) + 0.3 * (_STRENGTHS == 1)
# In Hz: anharmonicities from 170 to 345 MHz, in steps of about the pole's width.
_CORRECTION_STEP = 8e6
_CORRECTIONS = np.arange(-14, 9) * _CORRECTION_STEP
_SCATTERS = (7e6, 1.4e7, 2.8e7)
_DEGREES_OF_FREEDOM = 8
# The formula for the shift is itself good to about this share.
_MODEL_ERROR = 0.08


def fit_zz(term: ZZShift, state: State, miss: Floats, variance: Floats, depth: Floats) -> ZZShift:
    """Return the term at its posterior mean. A strength that has no error is held.

    Args:
        term: As it was in the fit.
        state: The chip at some settings.
        miss: Each (setting, qubit) residual (Hz) from a fit without that point, or NaN.
        variance: The variance of that, were the ZZ shift known exactly.
        depth: How far below f_max each point lies (Hz).
    """
    usable, free = np.isfinite(miss), term.strength_error > 0
    strengths = _STRENGTHS if free else np.array([term.zz_strength])
    grid = [(correction, scatter) for correction in _CORRECTIONS for scatter in _SCATTERS]
    corrections, scatters = np.transpose(grid if term.guessed.any() else [(0.0, 0.0)])
    scale, present = strengths[:, None], term.unit_shift(state)

    # A refit would take up whatever is a quadratic in a qubit's own frequency.
    root_weight = np.sqrt(np.where(usable, 1 / (variance + present.variance), 0)).T[..., None]
    basis = (depth.T / 1e9)[..., None] ** np.arange(3)
    taken_up = np.linalg.pinv(basis * root_weight, rcond=1e-6) * root_weight.swapaxes(1, 2)

    def left_over(shift: Floats) -> Floats:
        return np.asarray((shift - (basis @ (taken_up @ shift.T[..., None]))[..., 0].T)[usable])

    miss = miss[usable] + left_over(term.zz_strength * present.value)
    cost = np.empty((len(corrections), len(strengths)))
    for index, (correction, scatter) in enumerate(zip(corrections, scatters, strict=True)):
        shift = replace(
            term, anharmonicity_correction=correction, correction_error=0.0, scatter=scatter
        ).unit_shift(state)
        total = variance[usable] + scale**2 * shift.variance[usable]
        size = (miss - scale * left_over(shift.value)) ** 2 / (total * _DEGREES_OF_FREEDOM)
        cost[index] = ((_DEGREES_OF_FREEDOM + 1) * np.log1p(size) + np.log(total)).sum(axis=1)
    cost += (corrections[:, None] / UNKNOWN_CORRECTION) ** 2
    posterior = np.exp((cost.min() - cost) / 2) * (_STRENGTH_PRIOR if free else 1)
    strength, error = _moments(strengths, posterior.sum(axis=0))
    correction, correction_error = _moments(corrections, posterior.sum(axis=1))
    return replace(
        term,
        zz_strength=strength,
        # Above zero, so that a strength that was free stays so.
        strength_error=free * max(float(np.hypot(error, _MODEL_ERROR * strength)), 1e-9),
        anharmonicity_correction=correction,
        correction_error=float(np.hypot(correction_error, _CORRECTION_STEP / np.sqrt(12))),
        scatter=_moments(scatters, posterior.sum(axis=1))[0],
    )


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
