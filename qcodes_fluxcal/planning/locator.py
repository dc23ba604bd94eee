"""Resonators in a training run: the fit predicts their tones, and they point to the qubits."""

from collections.abc import Callable, Iterator

import numpy as np

from ..data.observations import Observations
from ..learning.pulls import Pulls
from ..learning.sightings import Expected, Seen
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.parameters import F_MAX
from ..model.resonator import OFF_RESONANCE
from ..model.verdict import Findings
from .ladder import NEARBY
from .windows import Windows

# A resonator is scanned at every setting until it has so many pairs, or fewer if it was known.
_PAIRS, _PAIRS_IF_KNOWN = 10, 2
# A qubit's prediction is good to this many standard errors. It agrees with the resonator within
# that share of their two ranges.
_STANDARD_ERRORS, _AGREEMENT = 4.0, 0.7
# A resonator scan pays if it narrows the qubit's by this many of the qubit's linewidths.
_WORTH_A_SCAN = 20.0
# After a miss a scan is this much wider. One under so many linewidths has that many points in each.
_WIDENING, _SHORT, _FINE_POINTS = 1.7, 50.0, 3.0
# Below this share of f_max, a missing line has more likely faded than been missed.
_FADED = 0.77
# A hint is good to this share of its distance from the prediction, at best.
_HINT_ERROR = 0.1


class Locator:
    """Pairs the resonators seen at a tracker's settings with the lines that it found there."""

    def __init__(self, start: Calibration, tracker: Tracker) -> None:
        self._start, self._tracker = start, tracker
        self._known = {start.qubits.index(name): each for name, each in start.resonators.items()}
        self._seen: dict[int, Seen] = {}
        self._hints: dict[int, Mask] = {}
        self._pulls: Pulls | None = None

    def observe(self, seen: Seen) -> None:
        """Take in the resonators at the setting that the tracker observes next."""
        self._pulls = None
        if np.isfinite(seen.centre).any():
            self._seen[len(self._tracker.voltages)] = seen

    def _fit(self, frequencies: Floats) -> Pulls:
        lines = np.pad(self.without_hints(frequencies), ((0, 1), (0, 0)), constant_values=np.nan)
        shape = -1, len(Seen._fields), lines.shape[1]
        seen = Seen(*np.reshape([*self._seen.values()], shape).swapaxes(0, 1))
        return Pulls(lines[list(self._seen)], seen, self._known)

    @property
    def pulls(self) -> Pulls:
        """The fit to every likely line so far."""
        if self._pulls is None:
            self._pulls = self._fit(self._tracker.likely_frequencies())
        return self._pulls

    def expect(
        self, voltages: Floats, otherwise: Expected, widths: Floats, line: Floats
    ) -> Expected:
        """Return where the resonators are, whose ``widths`` are given like each qubit's ``line``.

        One needs no scan once that would improve neither its tone nor the search for its qubit.
        """
        fit, pulls = self._tracker.fit, self.pulls
        if not fit.tracked.any():
            return otherwise._replace(trusted=np.zeros_like(otherwise.trusted))
        centre, error = fit.expect(voltages)
        half = _STANDARD_ERRORS * error
        low, high = pulls.resonators_for(centre - half, centre + half)
        located = pulls.qubits_at((low + high) / 2, np.zeros(len(low)))[1]
        helps = 2 * _STANDARD_ERRORS * (error - located) > _WORTH_A_SCAN * line
        needed = np.where(np.isin(np.arange(len(low)), list(self._known)), _PAIRS_IF_KNOWN, _PAIRS)
        known = fit.tracked & np.isfinite(low) & (pulls.pairs >= np.minimum(needed, 3))
        trusted = known & (pulls.pairs >= needed) & (high - low < 2 * OFF_RESONANCE * widths)
        low, high = np.where(known, (low, high), otherwise[:2])
        return Expected(low, high, known, trusted & ~helps)

    def narrowed(
        self, ladder: list[Windows], voltages: Floats, seen: Callable[[], Seen], linewidth: Floats
    ) -> Iterator[Windows]:
        """Yield a qubit ladder's rungs, cut to where the resonators ``seen`` by then point.

        A pull that has proved itself ends the search: a line that is not there has faded.
        """
        likely, fit = ladder[0], self._tracker.fit
        low, high = self._located(seen())
        if self._tracker.sweep is None:
            low, high = _combined(low, high, *fit.expect(voltages))
        near = self._windows(low, high, linewidth)
        cut = near.span < likely.span
        yield near.only(cut).or_else(likely)
        # A miss has the resonator scanned, if it was not.
        low, high = self._located(seen())
        near, sure = self._windows(low, high, linewidth), self.pulls.proved & np.isfinite(low)
        short = near.span < _SHORT * linewidth
        bright = (low + high) / 2 > _FADED * fit.parameters[:, F_MAX]
        step = np.where(short, linewidth / _FINE_POINTS, near.step)
        wider = near.widened(_WIDENING, NEARBY)._replace(step=step)
        yield wider.only(bright | short).or_else(near.only(~cut)).only(sure)
        # Crosstalk may have left a qubit that was never seen somewhat below its sweet spot.
        unpaired = (self.pulls.pairs == 0) & np.isfinite(seen().centre)
        lower = Windows(likely.low - likely.span, likely.low + NEARBY, likely.step)
        yield likely.only(cut & ~sure).or_else(lower.only(unpaired))
        yield from (rung.only(~sure) for rung in ladder[1:])

    def _located(self, seen: Seen) -> tuple[Floats, Floats]:
        """Return the ranges (Hz) in which the resonators put the qubits."""
        f_max = self._tracker.fit.parameters[:, F_MAX]
        low, high = self.pulls.qubits_for(seen.centre, seen.error)
        reach = Windows.everywhere(f_max, f_max)
        # Of a range below all that is searched, only the top is scanned.
        high = high.clip(f_max / 2, reach.high)
        return low.clip(np.minimum(reach.low, high - 2 * NEARBY), high), high

    def _windows(self, low: Floats, high: Floats, linewidth: Floats) -> Windows:
        near = Windows.between(low, high, linewidth)
        return near.with_companions(self._tracker.spread(), linewidth)

    def with_hints(self, voltages: Floats, observations: Observations) -> Observations:
        """Return a layout's lines, with a rough one from the resonator where a qubit showed none.

        A qubit that has strayed to where its line fades would otherwise stay there.
        """
        tracker, index = self._tracker, len(self._tracker.voltages)
        faded = observations.scanned & np.isnan(observations.centre[:, 0])
        if index not in self._seen or not faded.any():
            return observations
        if tracker.sweep is not None:
            tracker.close_sweep()
        pulls, seen = self._fit(tracker.likely_frequencies()), self._seen[index]
        centre, error = pulls.qubits_at(seen.centre, seen.error)
        expected, spread = tracker.fit.expect(voltages)
        # Far down an arc, its shape is less certain than the fit knows.
        error = np.hypot(error, _HINT_ERROR * (centre - expected))
        self._hints[index] = faded & pulls.proved & (error < np.fmin(spread, centre / 10))
        observations.centre[:, 0] = np.where(self._hints[index], centre, observations.centre[:, 0])
        observations.error[:, 0] = np.where(self._hints[index], error, observations.error[:, 0])
        return observations

    def without_hints(self, frequencies: Floats) -> Floats:
        """Return (setting, qubit) values with NaN where there was a hint in place of a line."""
        values = frequencies.copy()
        for index, hinted in self._hints.items():
            values[index, hinted] = np.nan
        return values

    def conclude(self, calibration: Calibration, frequencies: Floats) -> Calibration:
        """Return a calibration with the resonators that go with its fitted ``frequencies``."""
        learned = self._fit(frequencies).resonators(calibration.qubits, calibration.f_max)
        resonators = {**self._start.resonators, **learned}
        findings = Findings("training")
        if vague := [n for n, r in resonators.items() if r.error > OFF_RESONANCE * r.linewidth]:
            findings.note(
                "vague_resonator",
                vague,
                "its frequency does not fix its resonator's to a quarter of a linewidth, so that "
                "is scanned at every setting. Check that the resonator is this qubit's.",
            )
        ordered = {name: resonators[name] for name in calibration.qubits if name in resonators}
        return calibration.replace(
            resonators=ordered, verdict=calibration.verdict + findings.verdict
        )


def _combined(low: Floats, high: Floats, centre: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return a resonator's range for a qubit, narrowed by a prediction that agrees with it."""
    middle, half, other = (low + high) / 2, (high - low) / 2, _STANDARD_ERRORS * error
    agree = np.abs(centre - middle) < _AGREEMENT * np.hypot(half, other)
    share = agree * half**2 / (half**2 + other**2)
    middle, half = middle + share * (centre - middle), half * np.sqrt(1 - share)
    return middle - half, middle + half
