"""The first settings of a cold start: all lines move together, and only resonators are scanned.

That is cheap, works wherever the qubits are, and tells their sweet spots and rough periods.
"""

import numpy as np

from ..data.scans import BiasSetting
from ..fitting.line_result import Peak
from ..learning.resonator_arcs import ResonatorArc, weigh_arcs
from ..learning.sightings import GUESS_ERROR, Seen, Sightings, are_one, resonances_at
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.region import Region
from .sweeps import resting_voltages

# Places from one end (-1) to the other, uneven so that no short period passes for a long one. The
# first few are always taken, and the others in twos while an arc is unclear.
_PLACES = (0.0, 0.11, -0.24, 0.43, -0.58, 0.76, -1.0, 0.97, -0.07, 0.29, -0.81, 0.6, -0.4, 0.18)
FEWEST_PLACES = 8
# The ends, in guessed periods.
_HALF_SWEEP = 0.36
# An arc of which under this much flux (Φ0) was covered is followed further out, to these places.
_SHORT_FLUX, _FAR_PLACES = 0.5, (-1.7, 1.9, 3.2, -2.9)
# To tell whose resonator is whose, some lines go to these places while the others stay. A resonance
# that follows another qubit's line this many times further is that qubit's.
_TEST_PLACES, _FOLLOWS = (0.45, -0.8), 3.0
# Lines fade down an arc, and crosstalk leaves a qubit up to 0.15 Φ0 from its sweet spot.
_SHORTER = 0.8
# When all lines move, crosstalk leaves a slope between these factors; the greatest grows with the
# root of their number. Its 3/4 power bounds a chip's median, and its fourth root is typical.
_LEAST_SLOPE, _MOST_SLOPE, _MOST_SLOPE_GROWTH = 0.55, 1.7, 0.3


class ResonatorSweep:
    """Plans the sweep for the ``wanted`` qubits, and takes its settings in.

    Attributes:
        count: The settings so far.
    """

    def __init__(
        self,
        start: Calibration,
        region: Region,
        wanted: Mask,
        one_sided: bool,
        sightings: Sightings,
    ) -> None:
        self._start, self._wanted, self._sightings = start, wanted, sightings
        self._rest, count = resting_voltages(start, region.limits), len(wanted)
        self._all_limits, self._limits = region.limits[:count], region.limits[:count].copy()
        rest, (low, high) = self._rest[:count], self._limits.T
        if one_sided:
            upwards = region.signs * start.period > 0
            low, high = np.where(upwards, rest, low), np.where(upwards, high, rest)
            # Where the limits leave no room on that side, the other one has to do.
            self._limits[high > low] = np.column_stack([low, high])[high > low]
            low, high = self._limits.T
        half = np.minimum(_HALF_SWEEP * np.abs(start.period), (high - low) / 2)
        self._middle = np.where(wanted, rest.clip(low + half, high - half), rest)
        self._half = half * np.sign(start.period) * region.signs * wanted
        self._first: dict[int, list[Peak]] = {}
        self._groups: list[list[int]] = []
        self._tests: list[BiasSetting] = []
        self._points: list[tuple[Floats, Seen]] = []
        self._arcs: dict[int, ResonatorArc | None] = {}
        self._near, self._far = list(_PLACES[FEWEST_PLACES:]), list(_FAR_PLACES)
        self._planned = [self._voltages(place) for place in _PLACES[:FEWEST_PLACES]]
        self.count = 0

    def _voltages(self, place: float, moving: Mask | bool = True) -> Floats:
        own = (self._middle + place * self._half * moving).clip(*self._limits.T)
        return np.concatenate([own, self._rest[len(own) :]])

    def ends(self) -> Floats:
        """Return the (2, line) voltages at the ends of the usual sweep."""
        return np.array([self._voltages(-1), self._voltages(1)])

    def next_voltages(self) -> Floats | None:
        """Return the next setting, or None when the sweep is over."""
        return self._planned[self.count] if self.count < len(self._planned) else None

    def observe(self, setting: BiasSetting, seen: Seen) -> None:
        """Take in a setting and what it showed, and plan further ones if they are needed."""
        self.count += 1
        tests = len(_TEST_PLACES) * len(self._groups)
        if 1 < self.count <= 1 + tests:
            self._tests.append(setting)
            if len(self._tests) == tests:
                self._identify()
            return
        self._points.append((setting.voltages[: len(self._wanted)], seen))
        if self.count == 1:
            self._plan_tests(setting)
        if not (self._sightings.sought & self._wanted).any():
            del self._planned[self.count :]
        elif self.count == len(self._planned):
            self._plan_more()

    def _plan_tests(self, first: BiasSetting) -> None:
        """Group the qubits whose resonator is in doubt, so that no two of a group show the same."""
        self._first = {row: list(peaks) for row, peaks in resonances_at(first).items()}
        for row in np.flatnonzero(self._sightings.doubtful()).tolist():
            free = (g for g in self._groups if not any(self._share(row, other) for other in g))
            if (group := next(free, None)) is None:
                self._groups.append(group := [])
            group.append(row)
        self._planned[1:1] = [
            self._voltages(place, np.isin(np.arange(len(self._wanted)), group))
            for group in self._groups
            for place in _TEST_PLACES
        ]

    def _share(self, row: int, other: int) -> bool:
        return any(are_one(a, b) for a in self._first[row] for b in self._first[other])

    def _identify(self) -> None:
        """Give each qubit in doubt the resonance that followed its line the furthest."""
        moves: dict[int, Floats] = {}
        for index, group in enumerate(self._groups):
            tests = self._tests[index * len(_TEST_PLACES) :][: len(_TEST_PLACES)]
            shown = [resonances_at(test) for test in tests]
            for row in group:
                each = [_moves(self._first[row], list(peaks.get(row, ()))) for peaks in shown]
                moves[row] = np.sum(each, axis=0)
        for row, own in moves.items():
            peak = self._first[row][own.argmax()]
            taken = any(
                are_one(peak, theirs) and move > _FOLLOWS * max(own.max(), peak.center_error)
                for other in moves
                for theirs, move in zip(self._first[other], moves[other], strict=True)
            )
            self._sightings.settle(row, None if taken else peak)
            first = self._points[0][1]
            first.centre[row] = np.nan if taken else peak.center
            first.error[row] = peak.center_error

    def _plan_more(self) -> None:
        start, voltages = self._start, np.array([own for own, _ in self._points])
        places = (voltages - self._middle) / start.period
        centres, errors = np.array([seen[:2] for _, seen in self._points]).swapaxes(0, 1)
        for row in np.flatnonzero(self._wanted).tolist():
            own = places[:, row], centres[:, row], errors[:, row]
            self._arcs[row] = weigh_arcs(*own, start.f_max[row], start.charging_energy[row])
        arcs = {row: arc for row, arc in self._arcs.items() if arc is not None}
        # A resonator that has not moved may have a long period, or hardly any pull.
        short = np.isfinite(centres).any(axis=0) & self._wanted
        for row, arc in arcs.items():
            short[row] = arc.slope * np.ptp(places[:, row]) < _SHORT_FLUX
        further = [self._voltages(place) for place in self._far[:2]]
        spans = np.ptp([*voltages, *(each[: len(short)] for each in further)], axis=0)
        # Worth it if the limits leave room, and for more qubits than crosstalk slows by chance.
        if (short & (spans > 1.3 * np.ptp(voltages, axis=0))).sum() > self._wanted.sum() / 5:
            self._planned += further
            del self._far[:2]
        elif not all(arc.identified or short[row] for row, arc in arcs.items()):
            self._planned += map(self._voltages, self._near[:2])
            del self._near[:2]

    def guesses(self) -> tuple[Calibration, Calibration]:
        """Return the start with what the sweep has shown, in two versions.

        The first keeps each period that crosstalk can explain. The second is for the sweep that
        finds the qubits: it has the periods that hold while all lines move, a little shortened.
        """
        start = self._start
        slope, offset = np.full(len(self._wanted), np.nan), start.offset.copy()
        for row, arc in self._arcs.items():
            if arc is not None and arc.identified:
                slope[row] = arc.slope
                at_zero = arc.offset - arc.slope * self._middle[row] / start.period[row]
                offset[row] = at_zero - np.round(at_zero - offset[row])
        known = np.isfinite(slope)
        most = _MOST_SLOPE + _MOST_SLOPE_GROWTH * np.sqrt(self._wanted.sum())

        def beyond_crosstalk(ratio: Floats | float, greatest: float) -> Floats:
            explained = (ratio > _LEAST_SLOPE) & (ratio < greatest)
            return np.where(explained, 1.0, ratio / most**0.25)

        # A mistake in the period is most often the whole chip's, such as a wrong resistor.
        common = beyond_crosstalk(float(np.median(slope[known] if known.any() else 1)), most**0.75)
        slope = np.where(known, slope, common)
        factor = np.where(self._wanted, common * beyond_crosstalk(slope / common, most), 1)
        first = start.replace(offset=offset, period=start.period / factor)
        period = np.where(known, _SHORTER * start.period / slope, first.period)
        sweet_spot = np.where(known, -offset * start.period / slope, self._rest[: len(known)])
        sweet_spot = sweet_spot.clip(*self._all_limits.T)
        return first, first.replace(offset=-sweet_spot / period, period=period)


def _moves(before: list[Peak], after: list[Peak]) -> Floats:
    """Return how far (Hz) each resonance has moved. One that is gone has moved far."""
    old, new = (np.array([peak.center for peak in each]) for each in (before, after))
    if len(old) == len(new):
        return np.abs(new - old)
    return np.asarray(np.abs(old[:, None] - new).min(axis=1, initial=GUESS_ERROR))
