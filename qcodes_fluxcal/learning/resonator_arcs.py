"""A qubit's period and sweet spot from its resonator alone, weighed on a grid.

The resonator traces a small copy of the qubit's arc. For each slope, offset and asymmetry on the
grid, its level and depth are fitted linearly.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..model.arrays import Floats
from ..model.transmon import transmon_frequency

# Slopes are relative to the guess: a factor of four either way, and crosstalk on top. Most lie near
# a little more than one, since crosstalk tends to add.
_SLOPES, _USUAL_SLOPE, _USUAL_SPREAD, _UNUSUAL_SHARE = (0.12, 8.0), 1.15, 0.35, 0.3
# The grid's steps: in flux (Φ0) at the farthest point, at most in log slope, and the offsets.
_FLUX_STEP, _LOG_STEP, _OFFSETS = 0.04, 0.08, np.arange(-25, 25) / 50
_ASYMMETRIES, _TABLE = np.array([[0.05], [0.35], [0.65]]), 400
# The grid, and crosstalk from lines at their limits, leave this much error in flux (Φ0). The shape
# of an arc is good to this share of the depth covered.
_FLUX_ERROR, _SHAPE_ERROR = 0.012, 0.015
# A typical coupling rounds off the pole where a qubit crosses its resonator, and any other lies in
# this range (Hz).
_COUPLING, _COUPLINGS = 1.5e8, (1.5e7, 5e8)
# The degrees of freedom of a point's error, so that a stray one decides nothing.
_TAILS = 5
# An arc is identified if this much probability lies within a factor of its slope and a flux (Φ0) of
# its offset. That is close enough for the search for the qubit to do the rest.
_SURE, _SLOPE_FACTOR, _OFFSET_RANGE = 0.97, 1.8, 0.1
# A resonator moves if its points scatter by this many errors.
_MOVES = 3.0


class ResonatorArc(NamedTuple):
    """Flux = ``offset`` + ``slope`` × place, where a place is a bias in guessed periods."""

    slope: float
    offset: float
    identified: bool


def weigh_arcs(
    places: Floats, centres: Floats, errors: Floats, f_max: float, charging_energy: float
) -> ResonatorArc | None:
    """Return the most probable arc through a resonator's centres (Hz); None if it stays put."""
    seen = np.isfinite(centres)
    places, centres, errors = places[seen], centres[seen], errors[seen]
    if len(places) < 5 or centres.std() < _MOVES * np.median(errors):
        return None
    slopes, prior = _slope_grid(float(np.abs(places).max()))
    flux = _OFFSETS[:, None] + slopes[:, None, None] * places
    index = np.rint(flux * _TABLE).astype(np.intp) % _TABLE
    pull, blur = (each[:, index] for each in _shapes(float(centres.mean()), f_max, charging_energy))
    rise = centres - centres.mean()
    depth = pull.std(axis=-1, keepdims=True).clip(min=1e-30)
    # A short sweep is shifted as a whole by the grid, and its level absorbs that.
    blur = blur * (slopes * np.ptp(places)).clip(max=1)[:, None, None]
    weight = 1 / (errors**2 + rise.var() * ((blur / depth) ** 2 + (3 * _SHAPE_ERROR) ** 2))
    total = weight.sum(axis=-1, keepdims=True)
    lever, rise = (each - (weight * each).sum(-1, keepdims=True) / total for each in (pull, rise))
    moment = (weight * lever**2).sum(axis=-1, keepdims=True).clip(min=1e-300)
    squared = (weight * lever * rise).sum(axis=-1, keepdims=True) / moment
    squared = squared.clip(*np.square(_COUPLINGS))
    misfit = (_TAILS + 1) * np.log1p(weight * (rise - squared * lever) ** 2 / _TAILS)
    # -2 log evidence, with a prior on g² that is flat in its logarithm.
    cost = (misfit - np.log(weight)).sum(axis=-1) + np.log(total * moment * squared**2)[..., 0]
    belief = np.exp((cost.min() - cost) / 2).sum(axis=0) * prior[:, None]
    belief /= belief.sum()
    row, column = np.unravel_index(belief.argmax(), belief.shape)
    ratio, gap = np.log(slopes / slopes[row]), (_OFFSETS - _OFFSETS[column] + 0.5) % 1 - 0.5
    near = belief * np.outer(np.abs(ratio) < np.log(_SLOPE_FACTOR), np.abs(gap) < _OFFSET_RANGE)
    share = near.sum()
    slope = slopes[row] * np.exp(near.sum(axis=1) @ ratio / share)
    return ResonatorArc(slope, _OFFSETS[column] + near.sum(axis=0) @ gap / share, share > _SURE)


def _slope_grid(farthest: float) -> tuple[Floats, Floats]:
    """Return the slopes, and the prior probability of each."""
    step = _FLUX_STEP / farthest
    knee = np.clip(step / _LOG_STEP, *_SLOPES)
    logs = np.arange(np.log(_SLOPES[0]), np.log(knee), _LOG_STEP)
    logs = np.append(logs, np.log(np.arange(knee, _SLOPES[1], step)))
    usual = np.exp(-0.5 * ((logs - np.log(_USUAL_SLOPE)) / _USUAL_SPREAD) ** 2)
    usual *= (1 - _UNUSUAL_SHARE) / (_USUAL_SPREAD * np.sqrt(2 * np.pi))
    return np.exp(logs), (usual + _UNUSUAL_SHARE / np.ptp(logs)) * np.gradient(logs)


def _shapes(resonator: float, f_max: float, charging_energy: float) -> tuple[Floats, Floats]:
    """Return the (asymmetry, flux) pull over g², and how far an error in flux changes it."""
    qubit = transmon_frequency(np.arange(_TABLE) / _TABLE, f_max, charging_energy, _ASYMMETRIES)
    detuning = resonator - qubit
    pull = qubit / resonator * detuning / (detuning**2 + _COUPLING**2)
    size = 1 + 2 * round(_FLUX_ERROR * _TABLE)
    blur = maximum_filter1d(pull, size, mode="wrap") - minimum_filter1d(pull, size, mode="wrap")
    return pull, blur / 2
