"""The result of fitting a qubit's map against a coupler's bias, with its errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats, Mask
from .coupler_curve import Curve
from .coupler_regression import Problem, Solution

_NAMES = ("sweet_spot", "period", "offset", "f_max", "asymmetry", "coupling", "qubit_frequency")
# Another curve is a rival while its χ² is within this of the best: four standard errors.
_RIVAL = 16.0
# The largest error of what is determined. Biases are in periods, and the rest as their names say.
_FLUX, _OFFSET, _RELATIVE_PERIOD, _RELATIVE_COUPLING = 0.01, 0.02, 0.05, 0.1
_F_MAX, _ASYMMETRY, _QUBIT = 5e7, 0.1, 1e6


class Sweep(NamedTuple):
    """The middle and the length of a sweep, in the bias's unit."""

    middle: float
    span: float

    def position(self, bias: Any) -> Floats:
        """Return where biases lie, from -1/2 to 1/2."""
        return (np.asarray(bias, float) - self.middle) / self.span


@dataclass(frozen=True, eq=False)
class CouplerFit:
    """A coupler as one qubit's line shows it, with flux = bias / period + offset.

    Each ``<name>_error`` is one standard deviation. If no coupler was found, the numbers are NaN.

    Attributes:
        found: Whether the line is pushed as a flux-tunable mode pushes it.
        reason: Why not; empty if it is.
        crossings: The biases within the sweep at which the two are resonant, in ascending order.
        sweet_spot: The bias of the coupler's highest frequency.
        period: The bias per flux quantum. Its sign is that of the guess.
        offset: The flux at zero bias, in flux quanta.
        side: Whether the coupler stays "above" or "below" the qubit, or is "crossing" it.
        f_max: The coupler's, in Hz.
        asymmetry: Its junction asymmetry d.
        coupling: g where the two are resonant, in Hz.
        qubit_frequency: The qubit's without the coupler, at the sweet spot, in Hz.
        undetermined: The names above that the data leave open. Do not use their values.
        scatter: The noise on the centres beyond their own errors, in Hz.
        centers: The line centre at each bias, in Hz; NaN where there is none.
        center_errors: Their errors, in Hz.
        used: False where a centre is missing or was rejected.
    """

    found: bool
    reason: str = ""
    crossings: Floats = field(default_factory=lambda: np.empty(0))
    crossings_error: Floats = field(default_factory=lambda: np.empty(0))
    sweet_spot: float = nan
    sweet_spot_error: float = nan
    period: float = nan
    period_error: float = nan
    offset: float = nan
    offset_error: float = nan
    side: str = ""
    f_max: float = nan
    f_max_error: float = nan
    asymmetry: float = nan
    asymmetry_error: float = nan
    coupling: float = nan
    coupling_error: float = nan
    qubit_frequency: float = nan
    qubit_frequency_error: float = nan
    undetermined: tuple[str, ...] = ("crossings", "side", *_NAMES)
    scatter: float = nan
    centers: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    center_errors: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    used: Mask = field(default_factory=lambda: np.empty(0, bool), repr=False)
    _curve: Curve = field(default=Curve(*[nan] * len(Curve._fields)), repr=False)
    _sweep: Sweep = field(default=Sweep(nan, nan), repr=False)

    def frequency(self, bias: Any) -> Floats:
        """Return the qubit's fitted line in Hz at each bias."""
        return self._curve.modes(self._sweep.position(bias))[0]

    def coupler_frequency(self, bias: Any) -> Floats:
        """Return the coupler's own frequency in Hz at each bias; no better known than ``f_max``."""
        return self._curve.uncoupled(self._sweep.position(bias))[1]


def describe(
    problem: Problem, solutions: list[Solution], sweep: Sweep, guess: Mapping[str, float]
) -> CouplerFit:
    """Return the best solution, with errors that reach every other that fits about as well."""
    best, cost = solutions[0]
    sign = np.sign(guess.get("period", 1.0))
    top, crossings = (
        _sweet_spot(best, sweep, sign * guess.get("offset", 0.0)),
        best.crossings_in_sweep(),
    )

    def quantities(curve: Curve) -> Floats:
        own = (np.round(curve.flux + curve.periods * top) - curve.flux) / curve.periods
        sweet_spot, period = sweep.middle + sweep.span * own, sign * sweep.span / curve.periods
        named = sweet_spot, period, -sweet_spot / period, *curve.spectrum[::2]
        qubit = curve.uncoupled(own)[0]
        biases = sweep.middle + sweep.span * curve.crossings(crossings)
        return np.array([*named, np.exp(curve.log_coupling), qubit, *biases])

    values, covariance = quantities(best), problem.covariance(best)
    slopes = problem.slopes(
        lambda rows: np.array([quantities(Curve(*r)) for r in rows]), np.array(best)
    )
    errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
    # The slope of d against d² is endless at zero.
    index = Curve._fields.index("asymmetry_squared")
    reach = min(1.0, np.sqrt(best.asymmetry_squared + np.sqrt(covariance[index, index])))
    errors[_NAMES.index("asymmetry")] = reach - best.spectrum[2]
    redundancy = problem.redundancy(best)
    rivals = [(curve, (own - cost) / redundancy) for curve, own in solutions]
    rivals = [(curve, excess) for curve, excess in rivals if excess < _RIVAL]
    for curve, excess in rivals:
        errors = np.maximum(errors, np.abs(quantities(curve) - values) / np.sqrt(max(excess, 1)))

    count, period = len(_NAMES), abs(values[1])
    coupling = _RELATIVE_COUPLING * np.exp(best.log_coupling)
    limits = (
        _FLUX * period,
        _RELATIVE_PERIOD * period,
        _OFFSET,
        _F_MAX,
        _ASYMMETRY,
        coupling,
        _QUBIT,
    )
    is_open = {
        "crossings": (errors[count:] > _FLUX * period).any()
        or any(len(curve.crossings_in_sweep()) != len(crossings) for curve, _ in rivals),
        "side": any(curve.side != best.side for curve, _ in rivals)
        or (not len(crossings) and _may_change_side(problem, best, covariance)),
        **dict(zip(_NAMES, errors[:count] > limits, strict=True)),
    }
    numbers: dict[str, Any] = {"crossings": values[count:], "crossings_error": errors[count:]}
    for name, value, error in zip(_NAMES, values.tolist(), errors.tolist(), strict=False):
        numbers |= {name: value, f"{name}_error": error}
    return CouplerFit(
        found=True,
        side=best.side,
        undetermined=tuple(name for name, unknown in is_open.items() if unknown),
        scatter=problem.scatter,
        _curve=best,
        _sweep=sweep,
        **numbers,
    )


def _may_change_side(problem: Problem, curve: Curve, covariance: Floats) -> bool:
    """Return whether an end of the coupler's range may lie on the other side of the qubit."""

    def margins(rows: Floats) -> Floats:
        each = Curve(*rows.T[..., None])
        # In squares of squares the lower end is smooth in d², also at zero.
        top, qubit = (value + each.charging_energy for value in (each.f_max, each.qubit))
        upper, lower = top / qubit - 1, each.asymmetry_squared - (qubit / top) ** 4
        return np.hstack({"below": [upper], "above": [lower]}.get(curve.side, [upper, lower]))

    slopes = problem.slopes(margins, np.array(curve))
    variances = np.diag(slopes @ covariance @ slopes.T)
    return bool((margins(np.array([curve]))[0] ** 2 < _RIVAL * variances).any())


def _sweet_spot(curve: Curve, sweep: Sweep, offset: float) -> float:
    """Return the position of the measured sweet spot that is nearest to this flux at zero bias."""
    whole = np.arange(-np.ceil(curve.periods), np.ceil(curve.periods) + 1) + np.round(curve.flux)
    tops = (whole - curve.flux) / curve.periods
    wanted = sweep.position(0.0) - offset / curve.periods
    return float(min(tops, key=lambda top: (max(abs(top), 0.5), abs(top - wanted))))
