"""The most informative layout that the present estimate makes safe to look for."""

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
_LARGEST_SURPRISE = 1.3e8
# The steep end of the band says most about flux. Every few layouts one fills the gaps along each
# arc instead, since a TLS shows only near a measured frequency; more often on small chips.
_DEPTH, _EXPLORE_EVERY, _EXPLORE_EVERY_LARGE, _MOST_VISITED = 7.0, 3, 5, 200
ONE_SIDED_DEPTH = 1.7
"""The detuning rules crowd the flat end of the band. Leaning this much evens that out."""
# In f_max per flux quantum.
_GENTLE_SLOPE = 0.4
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
        close = (inner <= magnitude + 0.02) & (magnitude - 0.04 <= outer)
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
        if self._surprise(voltages) < _LARGEST_SURPRISE:
            return voltages
        reach = self.reach
        wanted = predict_flux(reach.parameters, voltages)
        kept = np.where(predict_flux(reach.parameters, last) < 0, -1.0, 1.0)
        kept = np.where(reach.share(kept) > LEAST_SHARE, kept, reach.signs)
        # First fewer qubits change sides, then none, and then they go only part of the way.
        lots = random.random(len(kept))
        for share in (0.5, 0.25, 0.1, 0.0):
            signs = np.where(lots < share, np.sign(wanted), kept)
            rough = reach.voltages(signs * np.abs(wanted), reach.free_voltages())
            if self._surprise(reach.clip(rough)) < 0.9 * _LARGEST_SURPRISE:
                break
        goal = self._voltages(signs, np.abs(wanted), random)
        for part in (1.0, 0.6, 0.35, 0.2):
            voltages = reach.clip(last + part * (goal - last))
            if self._surprise(voltages) < _LARGEST_SURPRISE:
                break
        return voltages

    def _surprise(self, voltages: Floats) -> float:
        """Return the prediction error (Hz) of the worse qubits, as if they were on a slope."""
        fit = self.fit
        error = fit.uncertainty.frequency_errors(fit.parameters, voltages[None])[0]
        # At a sweet spot the frequency is well known even if the flux is not.
        slope = np.abs(predict(fit.parameters, voltages)[2]).clip(min=1)
        on_slope = error * (_GENTLE_SLOPE * fit.parameters[:, F_MAX] / slope).clip(min=1)
        return float(np.quantile(on_slope[fit.tracked], 0.85))
