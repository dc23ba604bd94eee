"""Lines that are not the qubit's, and frequencies at which the qubit strays from its spectrum."""

from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..model.arrays import Floats, Mask
from ..model.dressing import repulsion

_TLS_COUPLINGS = np.geomspace(1.5e6, 2.5e7, 11)
_TLS_EVIDENCE = 17.0
_TLS_HALF_WIDTHS = (1.5e7, 1.5e8)
LARGEST_TLS_SHIFT = 3e7


class FixedMode(NamedTuple):
    """Something at a fixed frequency in one qubit's band (Hz)."""

    qubit: int
    centre: float
    half_width: float


def find_spurs(observations: Observations, unexplained: Mask, *, least: int = 3) -> list[FixedMode]:
    """Return the lines that stay put whatever the bias, among ``unexplained`` candidates.

    It takes ``least`` observations, or one fewer when each came with a second line.
    """
    spurs = []
    accompanied = np.isfinite(observations.centre).sum(axis=-1) > 1
    for qubit in np.flatnonzero(unexplained.sum(axis=(0, 2)) >= max(least - 1, 1)):
        settings, slots = np.nonzero(unexplained[:, qubit])
        centre, error, width = (
            values[settings, qubit, slots]
            for values in (observations.centre, observations.error, observations.width)
        )
        tolerance = np.fmax(4 * error, width / 3)
        left = np.ones(len(centre), dtype=bool)
        for index in np.argsort(error):
            same = left & (np.abs(centre - centre[index]) < np.hypot(tolerance, tolerance[index]))
            seen = np.unique(settings[same])
            if not left[index] or len(seen) < least - accompanied[seen, qubit].all():
                continue
            where, size = float(np.median(centre[same])), float(np.median(width[same]))
            low, high = observations.low[:, qubit], observations.high[:, qubit]
            if len(seen) > 0.55 * ((low + size < where) & (where < high - size)).sum():
                spurs.append(FixedMode(int(qubit), where, size))
                left &= ~same
    return spurs


def find_tls(predicted: Floats, residual: Floats, error: Floats) -> list[FixedMode]:
    """Return avoided crossings that explain (layout, qubit) residuals, at most three a qubit."""
    usable = np.abs(residual) < LARGEST_TLS_SHIFT
    size = np.where(usable, np.abs(residual / error), 0)
    striking = np.sqrt(2 * np.log(max(len(residual), 30)))
    found = []
    for qubit in np.flatnonzero(size.max(axis=0, initial=0) > striking + len(residual) / 1500):
        keep = usable[:, qubit]
        frequency, left, scale = (v[keep, qubit] for v in (predicted, residual, error))
        for _ in range(3):
            crossing = _best_crossing(frequency, left, scale)
            if crossing is None:
                break
            found.append(FixedMode(int(qubit), *crossing))
            outside = np.abs(frequency - crossing[0]) > 2 * crossing[1]
            frequency, left, scale = frequency[outside], left[outside], scale[outside]
    return found


def _best_crossing(
    frequency: Floats, residual: Floats, error: Floats
) -> tuple[float, float] | None:
    if len(frequency) < 8:
        return None
    worst = np.argsort(-np.abs(residual / error))[:3]
    centres = (frequency[worst, None] + np.arange(-4e7, 4.1e7, 1.5e6)).ravel()
    near = np.argsort(np.abs(frequency[:, None] - frequency[worst]).min(axis=1))[:150]
    frequency, residual, error = frequency[near], residual[near], error[near]
    shift = repulsion(frequency - centres[:, None], _TLS_COUPLINGS[:, None, None])

    def cost(miss: Floats) -> Floats:
        # Heavy tails, so that one wild point is no proof.
        return np.asarray(16 * np.log1p((miss / error) ** 2 / 15).sum(axis=-1))

    evidence = cost(residual) - cost(residual - shift)
    if evidence.max() < _TLS_EVIDENCE:
        return None
    strength, place = np.unravel_index(evidence.argmax(), evidence.shape)
    doubt = np.abs(centres[evidence.max(axis=0) > evidence.max() - 4] - centres[place]).max()
    reach = _TLS_COUPLINGS[strength] ** 2 / (1.5 * np.median(error))
    return float(centres[place]), float(np.clip(reach + doubt, *_TLS_HALF_WIDTHS))
