"""The fit of the model to the lines that were admitted.

The rows are fitted with the model's terms held, and the terms are then evaluated anew (block
coordinate descent). That converges at once, since a neighbour's shift hardly follows the rows.
Drift, arc shapes and TLSs do follow them, so each refit ends with a joint step in those.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations, nearest, pick
from ..model.arrays import Floats, Integers, Mask
from ..model.forward import Model
from ..model.parameters import ASYMMETRY_SQUARED, F_MAX, FIRST_LINE, SPECTRUM, predict, predict_flux
from ..model.terms.base import Shift, State
from ..model.terms.zz import ZZShift
from ..model.uncertainty import Uncertainty, constrained
from .drift import Drift
from .local_blocks import Block, Estimate, LocalFit
from .prior import Prior
from .solver import Points, Solution, solve

UNSEEN_SPREAD = 6e7
"""How far (Hz) an unseen qubit may be from where it was parked, near its sweet spot."""
# So many points stay in the processor's cache.
_CHUNK_POINTS = 16_000
# An arc that fits the band may be this far off below it, in Hz per Hz² of further depth: a second
# harmonic of 1% makes it 7 MHz at 400 MHz. A sweep's deepest lines would bend the whole arc.
_BEYOND_FOOT = 7e6 / 4e8**2
# The Gauss-Newton steps of a refit: in the rows, and at most in the blocks. A step in those is cut
# short where it would bend a prediction by this many errors.
_STEPS, _MOST_STEPS, _BENT = 6, 2, 0.5


class TermPrior(NamedTuple):
    """The (qubit, coefficient) mean and standard deviation of an own term's block."""

    mean: Floats
    deviation: Floats


class Residuals(NamedTuple):
    """The (setting, qubit) candidate nearest to a prediction made without it, and its miss (Hz)."""

    choice: Integers
    miss: Floats
    error: Floats


class ModelFit:
    """Lines at many bias settings, and the present best fit of a model to them.

    Attributes:
        choice: (setting, qubit) index of the admitted candidate, or -1.
        shift: What the model's terms do to each (setting, qubit) line.
        noise: The scatter (Hz) of each qubit's lines, beyond their own errors.
        silent: The qubits that show no line.
        foot: How far (Hz) below f_max the calibration is wanted. Deeper lines count for less.
        drift: How the offsets may move. ``drifted`` is each (setting, qubit) one, less the last.
        free_terms: The own terms that are fitted, by name.
        estimates: What the fit says of those and of the "drift".
        row_solution: The fit of the rows alone, on which ``solution`` builds.
    """

    def __init__(self, prior: Prior, zz: ZZShift, noise: float) -> None:
        count, start = len(prior.mean), prior.start
        self.prior, self.drift, own = prior, Drift(), {}
        if prior.warm:
            zz, own = zz.with_couplings(start.qubits, start.learned_couplings), start.model.own
            zz = replace(zz, scatter=start.model.zz.scatter)
            self.drift = Drift() if prior.learns_matrix else Drift.as_before(start.drift)
        # Diagonalising waits for the last passes.
        self.model = Model.of(prior.mean.copy(), zz, exact=False, **own)
        self.noise, self.silent = np.full(count, noise), np.zeros(count, dtype=bool)
        self.voltages = np.empty((0, prior.mean.shape[1] - FIRST_LINE))
        self.choice = np.empty((0, count), dtype=np.intp)
        self.shift, self.drifted = Shift(*np.zeros((2, 0, count))), np.zeros((0, count))
        self.foot = np.inf
        self.free_terms: dict[str, TermPrior] = {}
        self.estimates: dict[str, Estimate] = {}
        self.observations: Observations
        self.centres: Floats
        nothing = Points(self.voltages, *np.empty((2, 0, count)))
        self.solution: Solution = solve(nothing, prior, self.parameters, 0)
        self.row_solution = self.solution

    @property
    def parameters(self) -> Floats:
        """The (qubit, parameter) rows of the model."""
        return self.model.rows

    @property
    def uncertainty(self) -> Uncertainty:
        """The covariance of what is being fitted."""
        return self.solution.uncertainty

    @property
    def admitted(self) -> Mask:
        """The (setting, qubit) points in the fit."""
        return self.choice >= 0

    def point_variance(self, choice: Integers) -> Floats:
        """Return the variance (Hz²) of chosen candidates, apart from the common ``noise``."""
        return np.nan_to_num(pick(self.observations.error, choice)) ** 2 + self.shift.variance

    def points(self) -> Points:
        """Return what the rows must explain of the admitted lines, the terms being held."""
        error = np.sqrt(self.point_variance(self.choice) + self.noise**2)
        frequency = pick(self.centres, self.choice) - self.shift.value
        return Points(self.voltages, frequency, error, self.drifted if self.drifted.any() else None)

    def misses(self) -> Floats:
        """Return how far (Hz) each admitted line lies from the fit; NaN for the others."""
        return pick(self.centres, self.choice) - self.shift.value - self.solution.predicted

    def fit_rows(self, steps: int = _STEPS, robust: bool = False, tolerance: float = 0.05) -> None:
        """Fit the rows alone, until a step gains under ``tolerance`` in χ²."""
        self.solution = self.row_solution = solve(
            self.points(), self.prior, self.parameters, steps, robust=robust, tolerance=tolerance
        )
        self.model = replace(self.model, rows=self.solution.parameters)

    def blocks(self) -> dict[str, Block]:
        """Return the further parameters of each qubit that are being fitted."""
        blocks = {}
        if self.drift or self.drifted.any():
            blocks["drift"] = self.drift.block(self.solution.slope, self.drifted)
        for name, (mean, deviation) in self.free_terms.items():
            term = self.model.own[name]
            columns = term.columns(self.state())
            present = (columns * (self.model[term.blocks[0]] - mean)).sum(axis=-1)
            blocks[name] = Block(columns, deviation, present, held=True)
        return blocks

    def refit(self, *, steps: int = _STEPS, robust: bool = False, tolerance: float = 0.05) -> None:
        """Fit the rows, and then take a step in the ``blocks``."""
        self.fit_rows(steps, robust, tolerance)
        self.estimates = {}
        for _ in range(_MOST_STEPS if self.blocks() else 0):
            if self.estimates:
                self.fit_rows(steps, robust, tolerance)
            if self._step_in_blocks()[self.admitted.any(axis=0)].min(initial=1) == 1:
                break

    def _step_in_blocks(self) -> Floats:
        """Take as much of a step as the linearised fit holds for; return that share by qubit."""
        solution, _, self.estimates = LocalFit(self.solution, self.misses(), self.blocks()).solve()
        before, by_spectrum, slope = predict(self.parameters, self.voltages, self.drifted)
        change = solution.parameters - self.parameters
        squared = self.parameters[:, ASYMMETRY_SQUARED]
        least = np.maximum(change[:, ASYMMETRY_SQUARED], -squared.clip(min=0))
        change = constrained(
            change, self.row_solution.uncertainty.factors, ASYMMETRY_SQUARED, least
        )
        linear = (by_spectrum * change[:, SPECTRUM]).sum(axis=-1) + slope * predict_flux(
            change, self.voltages
        )
        bent = predict(self.parameters + change, self.voltages, self.drifted)[0] - before - linear
        errors = (np.abs(bent) * np.sqrt(solution.weight)).max(axis=0, initial=0)
        share = np.sqrt(_BENT / errors.clip(min=_BENT))
        self.model = replace(self.model, rows=self.parameters + share[:, None] * change)
        if "drift" in self.estimates:
            path = self.drift.path(self.estimates["drift"], len(self.drifted))
            self.drifted = (1 - share) * self.drifted + share * path
        for name, (mean, _) in self.free_terms.items():
            block = self.model.own[name].blocks[0]
            step = mean + self.estimates[name].values - self.model[block]
            self.model = self.model.with_block(block, self.model[block] + share[:, None] * step)
        predicted = predict(self.parameters, self.voltages, self.drifted)[0]
        self.solution = replace(solution, parameters=self.parameters, predicted=predicted)
        if self.free_terms:
            self.evaluate_terms()
        return np.asarray(share)

    def state(self, settings: Integers | slice = slice(None)) -> State:
        """Return where the qubits were at these settings, and which were driven together."""
        choice, solution = self.choice[settings], self.solution
        variance = solution.variance[settings]
        variance = np.where(self.silent, variance.clip(max=UNSEEN_SPREAD**2), variance)
        # A point that the rows have not been fitted to yet will draw them to it: a Kalman update.
        fresh = (choice >= 0) & (solution.weight[settings] == 0)
        gain = fresh * variance / (variance + self.noise**2)
        uncoupled = solution.predicted[settings]
        miss = pick(self.centres[settings], choice) - uncoupled - self.shift.value[settings]
        driven = np.isfinite(self.observations.low[settings]) & ~self.silent
        scan = np.nan_to_num(pick(self.observations.scan[settings], choice)).astype(np.intp)
        return State(
            self.voltages[settings],
            uncoupled + gain * np.nan_to_num(miss),
            np.sqrt((1 - gain) * variance),
            np.where(driven, scan, -1),
        )

    def evaluate_terms(self, settings: Mask | slice = slice(None)) -> None:
        """Bring ``shift`` up to date at these settings."""
        chosen = np.arange(len(self.choice))[settings]
        for chunk in np.array_split(chosen, 1 + len(chosen) * len(self.noise) // _CHUNK_POINTS):
            if chunk.size:
                state = self.state(chunk)
                value, variance = self.model.predict(state).shift
                beyond = (self.parameters[:, F_MAX] - state.uncoupled - self.foot).clip(min=0)
                self.shift.value[chunk] = value
                self.shift.variance[chunk] = variance + (_BEYOND_FOOT * beyond**2) ** 2

    def residuals(self) -> Residuals:
        """Return how far the nearest candidate lies from a fit that leaves its point out."""
        solution = self.solution
        expected = solution.predicted + self.shift.value
        in_fit = np.where(
            self.admitted & solution.checked, pick(self.centres, self.choice) - expected, 0
        )
        expected = expected - in_fit * (solution.leverage / (1 - solution.leverage))
        choice = np.where(self.admitted, self.choice, nearest(self.centres, expected))
        variance = solution.variance / (1 - solution.leverage) + self.point_variance(choice)
        miss = pick(self.centres, choice) - expected
        return Residuals(choice, miss, np.sqrt(variance + self.noise**2))

    def diagonalise(self) -> None:
        """Evaluate the couplings exactly from now on, if the chip is small enough."""
        self.model = Model.of(self.parameters, self.model.zz, **self.model.own)
        self.evaluate_terms()
