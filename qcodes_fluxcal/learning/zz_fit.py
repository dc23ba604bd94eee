"""How strong the ZZ shift is on this chip, and where its poles lie.

Both depend on things that a chip file seldom states: how far the drive excites the neighbours,
and the anharmonicities. A grid over them is weighed by the residuals of the fit.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers
from .shifts import Anharmonicities, Neighbours

_STRENGTHS = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1, 1.15, 1.3, 1.5, 1.75, 2])
# Neighbours are usually either barely excited (0) or saturated (1), so both get extra weight.
_STRENGTH_PRIOR = 0.02 + 0.45 * (_STRENGTHS == 0) + 0.3 * (_STRENGTHS == 1)
_CORRECTION_STEP = 8e6
_CORRECTIONS = np.arange(-14, 9) * _CORRECTION_STEP
_SPREADS = (7e6, 1.4e7, 2.8e7)
_DEGREES_OF_FREEDOM = 8


class Evidence(NamedTuple):
    """(layout, qubit) arrays that bear on the ZZ shift.

    Attributes:
        observed: Where each line is (Hz).
        scan: Which were driven together.
        corrected: The ZZ shift (Hz) that the fit has removed.
        miss: Each point's residual from a fit without it, or NaN.
        variance: The variance of that, were the ZZ shift known exactly.
        depth: How far below f_max each point lies (Hz).
    """

    observed: Floats
    scan: Integers
    corrected: Floats
    miss: Floats
    variance: Floats
    depth: Floats


class ZZFit(NamedTuple):
    """The strength, 1 being the paper's, its error, and the anharmonicities."""

    strength: float
    error: float
    anharmonicities: Anharmonicities


def fit_zz(neighbours: Neighbours, evidence: Evidence, strength: float | None) -> ZZFit:
    """Return the posterior means. A given ``strength`` is held."""
    usable = np.isfinite(evidence.miss)
    strengths = _STRENGTHS if strength is None else np.array([strength])
    grid = [Anharmonicities(0.0, 0.0, 0.0)]
    if neighbours.guessed.any():
        grid = [Anharmonicities(c, 0.0, spread) for c in _CORRECTIONS for spread in _SPREADS]
    scale = strengths[:, None]

    # A refit would take up whatever is a smooth function of a qubit's own frequency.
    present = neighbours.zz(evidence.observed, evidence.scan, neighbours.known)[1]
    weight = np.where(usable, 1 / (evidence.variance + present), 0).T[..., None]
    basis = (evidence.depth.T / 1e9)[..., None] ** np.arange(3)
    taken_up = np.linalg.pinv(basis * np.sqrt(weight), rcond=1e-6) * np.sqrt(weight).swapaxes(1, 2)

    def left_over(shift: Floats) -> Floats:
        return np.asarray((shift - (basis @ (taken_up @ shift.T[..., None]))[..., 0].T)[usable])

    miss, variance = (
        evidence.miss[usable] + left_over(evidence.corrected),
        evidence.variance[usable],
    )
    cost = np.empty((len(grid), len(strengths)))
    for index, known in enumerate(grid):
        shift, doubt = neighbours.zz(evidence.observed, evidence.scan, known)
        total = variance + scale**2 * doubt[usable]
        size = (miss - scale * left_over(shift)) ** 2 / (total * _DEGREES_OF_FREEDOM)
        cost[index] = ((_DEGREES_OF_FREEDOM + 1) * np.log1p(size) + np.log(total)).sum(axis=1)
    corrections, _, spreads = np.transpose(grid)
    cost += (corrections[:, None] / Anharmonicities().error) ** 2
    posterior = np.exp((cost.min() - cost) / 2) * (_STRENGTH_PRIOR if strength is None else 1)
    mean, error = _moments(strengths, posterior.sum(axis=0))
    correction, correction_error = _moments(corrections, posterior.sum(axis=1))
    known = Anharmonicities(
        correction,
        float(np.hypot(correction_error, _CORRECTION_STEP / 3)),
        _moments(spreads, posterior.sum(axis=1))[0],
    )
    # The model of the shift is itself approximate.
    return ZZFit(mean, float(np.hypot(error, 0.08 * mean)) if strength is None else 0.0, known)


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
