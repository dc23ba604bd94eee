"""A resonator's frequency against its qubit's flux, and the search for that curve through points.

With e(flux) the Josephson energy over its largest value, the resonator's shift δ from its bare
frequency solves

    δ · (pole − e + 2 · pole · δ / bare) = strength

where ``pole`` is (bare / f_max)²: above 1 for a resonator above its qubit, and below 1 where the
qubit crosses it or stays above it. The shift rises with e in every case, so a sweet spot is a top.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..model.arrays import Floats

# Cycles over the sweep that are always tried. More than these stand out in a periodogram.
_FEW_CYCLES = np.geomspace(0.25, 2.2, 17)
_PERIODOGRAM_STEP, _PERIODOGRAM_TOPS, _BESIDE_A_TOP = 0.05, 3, np.array([-0.1, 0, 0.1])
# The grid's sweet spots in a period, its d², and its poles beside the one that the points suggest.
_PHASES, _ASYMMETRIES, _POLES = 40, (0.01, 0.25), (0.05, 1.3, 4.0)
# The grid misses by about this share of the points' spread, and looks at so many points at most.
_GRID_MISS, _GRID_POINTS = 0.05, 120
# Within this distance of the pole, a point says little about the rest of the curve.
_NEAR_POLE = 0.15
# The bounds of ``pole`` (f_max from seven times the resonator's frequency to a third) and of d².
_POLE_RANGE, _ASYMMETRY_RANGE = (0.02, 10.0), (1e-4, 0.8)
# Flux noise and the formula's own error (Φ0). It matters beside a crossing alone.
_FLUX_ERROR = 5e-4
HALF_WEIGHT = 2.5
"""The miss, in standard errors, at which a point's weight is halved."""
_MOST_EVALUATIONS = 25


class Curve(NamedTuple):
    """A curve in scaled units: x is the bias, from -0.5 to 0.5, and y the frequency.

    Attributes:
        rate: Periods per unit of x.
        top: The x of a sweet spot.
        level: The y of the bare resonator.
    """

    rate: float
    top: float
    asymmetry_squared: float
    log_pole: float
    level: float
    log_strength: float

    def flux(self, x: Floats) -> Floats:
        """Return the flux in Φ0."""
        return (x - self.top) * self.rate

    def branches(self, x: Floats, fineness: float) -> Floats:
        """Return the (2, ...) y of the resonator, and of the qubit, which shows beside a crossing.

        ``fineness`` is the unit of y over the resonator's frequency.
        """
        pole, strength = np.exp([self.log_pole, self.log_strength])
        gap, bend = pole - _josephson(self.flux(x), self.asymmetry_squared), 2 * pole * fineness
        far = gap + np.copysign(np.sqrt(gap**2 + 4 * bend * strength), gap)
        return np.asarray(self.level + np.array([2 * strength / far, -far / (2 * bend)]))

    def nearest(self, x: Floats, y: Floats, fineness: float) -> Floats:
        """Return the y of the branch that is nearer to each point."""
        own, other = self.branches(x, fineness)
        return np.where(np.abs(other - y) < np.abs(own - y), other, own)

    def spread(self, x: Floats, y: Floats, error: Floats, fineness: float) -> Floats:
        """Return the points' errors, with what an error in flux adds where the curve is steep."""
        step = _FLUX_ERROR / self.rate
        rise = self.nearest(x + step, y, fineness) - self.nearest(x - step, y, fineness)
        return np.asarray(np.hypot(error, rise / 2))


def _josephson(flux: Floats, asymmetry_squared: float) -> Floats:
    return np.sqrt(asymmetry_squared + (1 - asymmetry_squared) * np.cos(np.pi * flux) ** 2)


def rough_curves(x: Floats, y: Floats, fastest: float) -> list[tuple[float, Curve]]:
    """Return a cost and the grid's best curve for each likely rate up to ``fastest``.

    ``y`` is scaled so that most points lie within a range of 1.
    """
    rates = _likely_rates(x, y, fastest)
    some = np.random.default_rng(0).permutation(len(x))[:_GRID_POINTS]
    x, y = x[some], y[some]
    tops = (np.arange(_PHASES) / _PHASES - 0.5) / rates[:, None]
    flux = (x - tops[..., None]) * rates[:, None, None]
    grids = []
    for asymmetry_squared in _ASYMMETRIES:
        energy = _josephson(flux, asymmetry_squared)
        for pole in (_suggested_pole(energy, y), *(np.full(tops.shape, each) for each in _POLES)):
            cost, level, strength = _regress(pole[..., None] - energy, y)
            columns = rates[:, None], tops, asymmetry_squared, np.log(pole), level, np.log(strength)
            grids.append(np.stack(np.broadcast_arrays(cost, *columns), axis=-1))
    table = np.concatenate(grids, axis=1)
    best = table[np.arange(len(rates)), table[..., 0].argmin(axis=1)]
    return [(row[0] / len(x), Curve(*row[1:])) for row in best.tolist()]


def _likely_rates(x: Floats, y: Floats, fastest: float) -> Floats:
    rates = np.arange(1.5, max(fastest, 1.7), _PERIODOGRAM_STEP)
    # Clipped, since the points beside a crossing would drown the rest.
    values = y.clip(*np.quantile(y, [0.1, 0.9]))
    power = np.abs(np.exp(2j * np.pi * rates[:, None] * x) @ (values - values.mean()))
    is_top = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    tops = rates[np.argsort(-power * is_top)[:_PERIODOGRAM_TOPS]]
    # With a crossing, or with only the tops in the window, an overtone may be the strongest.
    tops = np.append(tops, tops[0] / np.arange(2, 4))
    beside = (tops[tops > 1.5, None] + _BESIDE_A_TOP).ravel()
    return np.concatenate([_FEW_CYCLES, beside])


def _suggested_pole(energy: Floats, y: Floats) -> Floats:
    """Return the pole from y·e = pole·y + level·e + constant, which is linear in all three."""
    design = np.stack(np.broadcast_arrays(y, energy, 1.0), axis=-1)
    weighted = design.swapaxes(-1, -2) / (1 + y**2) ** 2
    solved = np.linalg.solve(
        weighted @ design + 1e-9 * np.eye(3), weighted @ (y * energy)[..., None]
    )
    return np.asarray(solved[..., 0, 0].clip(*_POLE_RANGE))


def _regress(gap: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the robust cost, the level and the strength of y = level + strength / gap."""
    shape = gap / (gap**2 + 1e-5)
    weight = base = np.minimum(1, (gap / _NEAR_POLE) ** 2) ** 2 / (1 + y**4) + 1e-12
    for _ in range(2):
        weight = weight / weight.sum(axis=-1, keepdims=True)
        middle, mean = ((weight * each).sum(axis=-1, keepdims=True) for each in (shape, y))
        centred = shape - middle
        strength = (weight * centred * y).sum(axis=-1) / (
            (weight * centred**2).sum(axis=-1) + 1e-12
        )
        strength = strength.clip(min=1e-6)
        misses = 1 + ((y - mean - strength[..., None] * centred) / _GRID_MISS) ** 2
        weight = base / misses
    return np.log(misses).sum(axis=-1), mean[..., 0] - strength * middle[..., 0], strength


def refined(curve: Curve, x: Floats, y: Floats, error: Floats, fineness: float) -> Curve:
    """Return the nearby curve that fits the points best, with little regard for outliers."""
    spread = curve.spread(x, y, error, fineness)
    low = [0.05, -np.inf, _ASYMMETRY_RANGE[0], np.log(_POLE_RANGE[0]), -np.inf, -20]
    high = [np.inf, np.inf, _ASYMMETRY_RANGE[1], np.log(_POLE_RANGE[1]), np.inf, 20]
    fit = least_squares(
        lambda values: (Curve(*values).nearest(x, y, fineness) - y) / spread,
        np.clip(curve, low, high),
        bounds=(low, high),
        loss="cauchy",
        f_scale=HALF_WEIGHT,
        x_scale="jac",
        ftol=1e-4,
        max_nfev=_MOST_EVALUATIONS,
    )
    return Curve(*fit.x.tolist())
