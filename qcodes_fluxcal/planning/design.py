"""The most informative layout that the present estimate makes safe to look for.

Frequencies are drawn under the detuning rules, and ``optimal_sides`` gives them sides. Of several
such draws, the one that removes the most variance over the operating region (I-optimal) is taken.
"""

from functools import cached_property

import numpy as np

from ..learning.joint import JointFit
from ..model.arrays import Floats
from ..model.parameters import F_MAX, predict, predict_flux
from ..model.region import LEAST_SHARE, Reach
from .detuning import DetuningRules
from .layouts import draw_flux, fit_to_limits, random_layout
from .optimal_sides import SideChooser

# A bolder move than this (Hz, standard error) needs long scans and may cross a sweet spot unseen.
_LARGEST_ERROR = 1.3e8
# That error is a quantile over the qubits, so that a few lost ones hold nobody back. It is taken
# on at least a gentle slope (f_max per Φ0): at a sweet spot the frequency hides the flux's error.
_ERROR_QUANTILE, _GENTLE_SLOPE = 0.85, 0.4
# To shorten a move, these shares of the qubits change sides, and then all go these parts of the
# way. The margin allows for the redrawing that follows the choice of sides.
_SHARES_FLIPPED, _PARTS_MOVED, _MARGIN = (0.5, 0.25, 0.1, 0.0), (1.0, 0.6, 0.35, 0.2), 0.9
# The steep end of the band says most about flux. Every few layouts one fills the gaps along each
# arc instead, since a TLS shows only near a measured frequency; more often on small chips.
_DEPTH, _EXPLORE_EVERY, _EXPLORE_EVERY_LARGE, _MOST_VISITED = 7.0, 3, 5, 200
ONE_SIDED_DEPTH = 1.7
"""The detuning rules crowd the flat end of the band. Leaning this much evens that out."""
# A qubit may flip if the other side's interval comes this close (Φ0), at its inner and outer edge.
_INNER_SLACK, _OUTER_SLACK = 0.02, 0.04
# Draws cost time, and the more qubits they average over, the less they differ.
_TRIES, _MOST_QUBITS_TRIED = 8, 40


class Designer:
    """Designs layouts for one state of the fit. ``remaining`` layouts were left at that state."""

    def __init__(
        self, fit: JointFit, reach: Reach, rules: DetuningRules, remaining: int, two_sided: bool
    ) -> None:
        self.fit, self.reach, self.rules, self._remaining = fit, reach, rules, remaining
        self._two_sided = two_sided

    def _placed_flux(self, voltages: Floats) -> Floats:
        return predict_flux(self.reach.parameters, voltages)[..., self.reach.placed]

    @cached_property
    def _sides(self) -> SideChooser:
        measured, operating = map(self._placed_flux, (self.fit.voltages, self.reach.sample()))
        return SideChooser(measured, operating, self._remaining, self._two_sided)

    def layout(self, history: list[Floats], random: np.random.Generator) -> Floats:
        """Return the voltages that remove the most variance, after the settings in ``history``."""
        for voltages in history[self._sides.count :]:
            self._sides.add(self._placed_flux(voltages))
        tries = _TRIES if len(self.reach.signs) <= _MOST_QUBITS_TRIED else 1
        visited = None
        if len(history) % (_EXPLORE_EVERY if tries > 1 else _EXPLORE_EVERY_LARGE) == 1:
            visited = predict(self.fit.parameters, np.array(history[-_MOST_VISITED:]))[0]
        layouts = np.array([self._draw(random, visited) for _ in range(tries)])
        if tries == 1 or not self._two_sided:
            # On one side the detuning rules make random layouts much alike, so choosing pays.
            return np.asarray(layouts[self._sides.value(self._placed_flux(layouts)).argmax()])
        # Sides come from a model that all qubits share. Each one's own covariance picks the draw.
        fit = self.fit
        operating, tried = (
            fit.uncertainty.project(voltages, *predict(fit.parameters, voltages)[1:])[fit.tracked]
            for voltages in (self.reach.sample(), layouts)
        )
        removed = ((operating @ tried.swapaxes(1, 2)) ** 2).sum(axis=1)
        removed /= (tried**2).sum(axis=2) + fit.noise[fit.tracked, None] ** 2
        share = removed / (operating**2).sum(axis=(1, 2))[:, None]
        return np.asarray(layouts[share.sum(axis=0).argmax()])

    def _draw(self, random: np.random.Generator, visited: Floats | None) -> Floats:
        reach, placed = self.reach, self.reach.placed
        if not self._two_sided:
            return random_layout(reach, self.rules, random, ONE_SIDED_DEPTH)
        depth = _DEPTH if visited is None else 1.0
        magnitude = draw_flux(
            reach, self.rules, reach.interval(reach.signs), random, depth, visited
        )
        inner, outer = reach.interval(-reach.signs)
        close = (inner <= magnitude + _INNER_SLACK) & (magnitude - _OUTER_SLACK <= outer)
        flippable = (reach.share(-reach.signs) > 0) & close
        signs = reach.signs.copy()
        signs[placed] = self._sides.choose(
            magnitude[placed], signs[placed], flippable[placed], random
        )
        return self._voltages(signs, magnitude, random)

    def _voltages(self, signs: Floats, magnitude: Floats, random: np.random.Generator) -> Floats:
        interval, free = self.reach.interval(signs), self.reach.free_voltages(random)
        return fit_to_limits(self.reach, self.rules, signs * magnitude, interval, free, random)

    def tempered(self, voltages: Floats, last: Floats, random: np.random.Generator) -> Floats:
        """Return ``voltages``, or a smaller move from ``last`` if too little is known for them."""
        if self._error(voltages) < _LARGEST_ERROR:
            return voltages
        reach = self.reach
        wanted = predict_flux(reach.parameters, voltages)
        kept = np.where(predict_flux(reach.parameters, last) < 0, -1.0, 1.0)
        kept = np.where(reach.share(kept) > LEAST_SHARE, kept, reach.signs)
        lots = random.random(len(kept))
        for share in _SHARES_FLIPPED:
            signs = np.where(lots < share, np.sign(wanted), kept)
            rough = reach.voltages(signs * np.abs(wanted), reach.free_voltages())
            if self._error(reach.clip(rough)) < _MARGIN * _LARGEST_ERROR:
                break
        goal = self._voltages(signs, np.abs(wanted), random)
        for part in _PARTS_MOVED:
            voltages = reach.clip(last + part * (goal - last))
            if self._error(voltages) < _LARGEST_ERROR:
                break
        return voltages

    def _error(self, voltages: Floats) -> float:
        """Return the prediction error (Hz) of the worse qubits, as if they were on a slope."""
        fit = self.fit
        error = fit.uncertainty.frequency_errors(fit.parameters, voltages[None])[0]
        slope = np.abs(predict(fit.parameters, voltages)[2]).clip(min=1)
        on_slope = error * (_GENTLE_SLOPE * fit.parameters[:, F_MAX] / slope).clip(min=1)
        return float(np.quantile(on_slope[fit.tracked], _ERROR_QUANTILE))
