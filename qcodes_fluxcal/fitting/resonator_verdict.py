"""What a resonator's track determines, and how well.

A sweet spot and a period are trusted only as far as the points' mirror symmetry fixes them. The
curve's shape would give a period from any dome, but it rests on the formula being exact.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.arrays import Floats, Mask
from .resonator_arc_result import ResonatorArcFit
from .resonator_curve import Curve
from .resonator_tracks import FEWEST_ROWS, Points, Track

FLAT = (
    "the resonator does not move with the bias; check the flux line, lower the readout power, "
    "or sweep further"
)
ASTRAY = "the resonances do not follow a qubit's pull; look for flux jumps, drift or a second line"
NO_TOP = "the sweep does not pass over a sweet spot, where the resonator is highest; extend it"
COARSE = "the biases are too far apart for so short a period; take finer steps"
RIVAL = "curves with different sweet spots fit equally well; take more biases, or average more"
# The χ² by which a curve must beat a constant. The search lets noise gain up to about 25.
_MOVES = 45.0
# The share of the resonances that must lie on the curve, and their largest scatter over its swing.
_LEAST_SHARE, _LARGEST_SCATTER = 0.6, 0.05
# A lone dome is also what drift often looks like, so it must fit better than that.
_LARGEST_SCATTER_OF_A_DOME = 0.03
# To each side of a turning point, so many points must have left it: by so many standard errors,
# and by this share of the swing.
_SIDE_POINTS, _SIDE_ERRORS, _SIDE_SHARE = 2, 5.0, 0.04
_FEWEST_STEPS = 4.0
# What the formula may lack, as shares of the swing: overtones of the flux, and a steady drift.
_OVERTONES, _OVERTONE_SHARE, _DRIFT_SHARE = 4, 0.03, 0.015
# Beyond these errors, a sweet spot (in periods, or else sweeps) and a period are not determined.
_SWEET_SPOT_ERROR, _PERIOD_ERROR = 0.02, 0.03
# Another curve is a rival within this χ², if it differs by so many errors.
_DECISIVE, _DIFFERENT = 16.0, 4.0
# Successive misses may be alike, but count as no fewer than one independent point in so many.
_LONGEST_MEMORY = 12.0


def judged(tracks: list[Track], guess: Mapping[str, float]) -> ResonatorArcFit:
    """Return the fit that the first of these tracks gives, with the others as its rivals."""
    track, points, rows = tracks[0], tracks[0].points(), tracks[0].rows
    used, curve, x = points.used, track.curve, rows.x
    blank = ResonatorArcFit(
        False,
        linewidth=float(np.median(rows.width[np.arange(len(x)), points.candidate][rows.seen])),
        centers=track.zero + track.unit * points.y,
        center_errors=track.unit * points.error,
        used=used,
    )
    swing = float(np.ptp(np.quantile(points.y[used], [0.05, 0.95]))) if used.any() else 0.0
    if reason := _objection(track, points, swing):
        return replace(blank, reason=reason)
    turns = _turning_points(track, points, swing)
    tops = [turn for turn in turns if turn % 2 == 0]
    if not tops and len(turns) < 2:
        return replace(blank, reason=NO_TOP)
    if len(turns) < 2 and track.scatter > _LARGEST_SCATTER_OF_A_DOME * swing:
        return replace(blank, reason=ASTRAY)

    span, sign = np.ptp(rows.bias), np.sign(guess.get("period", 1))
    middle, period = rows.bias[0] + span / 2, span / curve.rate
    if len(turns) > 1:
        tops = list(range(2 * (min(turns) // 2), max(turns) + 2, 2))
        tops = [t for t in tops if abs(curve.top + t / 2 / curve.rate) < 0.5] or tops
    wanted = (-guess.get("offset", 0) * sign * period - middle) / span
    top = min((curve.top + turn / 2 / curve.rate for turn in tops), key=lambda t: abs(t - wanted))
    track = replace(track, curve=curve._replace(top=top))
    covariance, memory = _covariance(track, points, swing)
    rate_error, top_error, level_error = np.sqrt(np.diag(covariance))

    has_period = len(turns) > 1 and rate_error < _PERIOD_ERROR * curve.rate
    for other in tracks[1:]:
        rival = replace(other, scatter=track.scatter * track.unit / other.unit)
        is_same = (rival.points().candidate == points.candidate)[used].mean() > 0.5
        if is_same and rival.cost() < track.cost() + _DECISIVE * memory:
            flux = other.curve.flux(np.array(top))
            apart = abs(flux - np.round(flux)) / other.curve.rate
            if apart > max(_DIFFERENT * top_error, _SWEET_SPOT_ERROR / max(curve.rate, 1)):
                return replace(blank, reason=RIVAL)
            has_period &= abs(other.curve.rate - curve.rate) < _DIFFERENT * rate_error
    if top_error > _SWEET_SPOT_ERROR / (curve.rate if has_period else 1):
        return replace(blank, reason=NO_TOP)

    sweet_spot = middle + span * top
    by_offset = np.array([sweet_spot / span, curve.rate, 0])
    unless_open = 1 if has_period else np.inf
    fitted = track.frequency(np.sort(x[used]))
    return replace(
        blank,
        found=True,
        sweet_spot=float(sweet_spot),
        sweet_spot_error=float(span * top_error),
        period=float(sign * period),
        period_error=float(period * rate_error / curve.rate * unless_open),
        offset=float(-sign * sweet_spot / period),
        offset_error=float(np.sqrt(by_offset @ covariance @ by_offset) * unless_open),
        resonator=float(track.frequency(np.array(top))),
        resonator_error=float(track.unit * level_error),
        swing=float(np.ptp(blank.centers[used])),
        crossing=bool(np.ptp(np.sign(fitted - track.zero - track.unit * curve.level))),
        undetermined=() if has_period else ("period", "offset"),
        _curve=partial(_frequency, track, middle, span),
    )


def _frequency(track: Track, middle: float, span: float, bias: Floats) -> Floats:
    return track.frequency((bias - middle) / span)


def _objection(track: Track, points: Points, swing: float) -> str:
    """Return why the curve is no qubit's pull, if it is not."""
    used, seen = points.used, track.rows.seen
    gain = points.cost(points.y - np.median(points.y[seen])) - points.cost(points.miss)
    if used.sum() < max(FEWEST_ROWS, _LEAST_SHARE * seen.sum()):
        return ASTRAY
    if gain < _MOVES or swing < 2 * np.median(points.spread[used]):
        width = np.nanmedian(track.rows.width) / track.unit
        return FLAT if swing < width else ASTRAY
    # Noise differs from point to point, and a wrong curve misses alike.
    noise = np.mean(np.diff(points.miss[used]) ** 2) / 2
    if np.mean(points.miss[used] ** 2) - 1.5 * noise > (_LARGEST_SCATTER * swing) ** 2:
        return ASTRAY
    step = np.median(np.diff(np.unique(track.rows.x[seen])))
    return COARSE if _FEWEST_STEPS * step * track.curve.rate > 1 else ""


def _turning_points(track: Track, points: Points, swing: float) -> list[int]:
    """Return the fluxes, in half quanta, at which the points themselves turn around.

    A bottom outside the window counts, since the points beside it mirror each other all the same.
    """
    used = points.used
    halves, y, spread = (
        2 * track.curve.flux(track.rows.x[used]),
        points.y[used],
        points.spread[used],
    )
    fitted, turns = y - points.miss[used], []
    for turn in range(int(np.ceil(halves.min())), int(np.floor(halves.max())) + 1):
        at = track.curve.top + turn / 2 / track.curve.rate
        extreme = track.curve.branches(np.array(at), track.fineness)[0]
        sides = [(side * (halves - turn) > 0) & (np.abs(halves - turn) < 1) for side in (-1, 1)]
        least = np.abs(fitted - extreme) > _SIDE_SHARE * swing
        if all(
            _has_left((y - extreme) / spread, (fitted - extreme) / spread, s & least) for s in sides
        ):
            turns.append(turn)
    return turns


def _has_left(seen: Floats, expected: Floats, side: Mask) -> bool:
    """Return whether the points of one side have moved about as the curve says, beyond chance."""
    size = np.linalg.norm(expected[side])
    return bool(
        side.sum() >= _SIDE_POINTS
        and seen[side] @ expected[side] > size * max(_SIDE_ERRORS, size / 2)
    )


def _covariance(track: Track, points: Points, swing: float) -> tuple[Floats, float]:
    """Return that of the rate, the top and the y there; and the points per independent one."""
    used, curve, fineness = points.used, track.curve, track.fineness
    x, y, spread = track.rows.x[used], points.y[used], points.spread[used]

    def values(parameters: Floats) -> Floats:
        moved = Curve(*parameters)
        at_top = moved.branches(np.array([moved.top]), fineness)[0]
        return np.append(moved.nearest(x, y, fineness), at_top)

    steps = 1e-6 * np.eye(len(curve))
    slopes = np.column_stack([values(curve + h) - values(curve - h) for h in steps]) / 2e-6
    phases = 2 * np.pi * np.append(curve.flux(x), 0)[:, None] * np.arange(1, _OVERTONES + 1)
    slopes = np.column_stack([slopes, np.cos(phases), np.append(x, curve.top)])
    # Wide priors keep the parameters that the data leave open from making the matrix singular.
    widths = [
        1e2,
        1e2,
        1,
        10,
        1e4,
        10,
        *[_OVERTONE_SHARE * swing] * _OVERTONES,
        _DRIFT_SHARE * swing,
    ]
    misses = points.miss[used] / spread
    likeness = max(float(misses[1:] @ misses[:-1] / (misses @ misses + 1e-12)), 0)
    memory = min((1 + likeness) / (1 - likeness), _LONGEST_MEMORY)
    variance = memory * max(float(misses @ misses) / (len(x) - len(curve)), 1)
    design = slopes[:-1] * widths / spread[:, None] / np.sqrt(variance)
    root = np.linalg.qr(np.vstack([design, np.eye(len(widths))])).R
    wanted = np.vstack([np.eye(len(widths))[:2], slopes[-1]]) * widths
    factors = np.linalg.solve(root.T, wanted.T)
    return factors.T @ factors, float(memory)
