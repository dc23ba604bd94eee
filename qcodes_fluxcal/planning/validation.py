"""The scans of a validation run."""

import math
from collections.abc import Sequence

import numpy as np

from ..fitting.scans import BiasSetting
from ..learning.checking import Checker
from ..learning.companions import FARTHEST_COMPANION
from ..learning.inheritance import DIFFERS_ALONE
from ..learning.validation import Validation
from ..model.arrays import Floats, Mask
from .windows import LEAST_POINTS, Scanner, Windows, search

# Windows are moved by up to this many tolerances, so that a line at the centre of each one fails.
_STAGGER_TOLERANCES = 3.0
# Scans alone cost as much as a whole layout each, so they are spread over this many layouts.
_LAYOUTS_FOR_ALONE = 5
_TYPICAL_STEPS = 45


class Validator:
    """Scans fixed layouts, and follows up on whatever the independent checks leave open.

    Args:
        checker: The calibration's predictions.
        voltages: The (layout, line) settings.
        wanted: The qubits to measure.
        tolerance: In Hz.
        linewidth: Each qubit's (Hz).
        random: Orders the scans alone.
    """

    def __init__(
        self,
        checker: Checker,
        voltages: Floats,
        wanted: Mask,
        tolerance: float,
        linewidth: Floats,
        random: np.random.Generator,
    ) -> None:
        self.checker, self.voltages, self.wanted = checker, voltages, wanted
        self._tolerance, self._linewidth = tolerance, linewidth
        calibration = checker.calibration
        self._turn = np.full(len(wanted), -1)
        each = math.ceil(wanted.sum() / _LAYOUTS_FOR_ALONE)
        self._turn[wanted] = random.permutation(wanted.sum()) // each
        faulted = np.isin(calibration.qubits, list(calibration.verdict.qubits_with(DIFFERS_ALONE)))
        self._turn[wanted & faulted] = 0

    def targets(self, index: int) -> Floats:
        """Return where the wanted qubits should be (Hz) in a layout; NaN for the others."""
        return np.where(self.wanted, self.checker.predict(self.voltages[index, None])[0][0], np.nan)

    def steps(self) -> float:
        """Return the mean frequency steps of a layout, if all qubits fit into one scan."""
        centre = np.zeros(len(self.wanted))
        look = max(axis.points for axis in self._look(centre, FARTHEST_COMPANION).axes().values())
        alone = (self._turn[self.wanted] < len(self.voltages)).sum() * (self.wanted.sum() > 1)
        return _TYPICAL_STEPS + (look + alone * LEAST_POINTS) / len(self.voltages)

    def search(self, done: Sequence[BiasSetting], scanner: Scanner, *, share_length: bool) -> None:
        """Scan the layout that follows those ``done``."""
        voltages, checker = self.voltages[len(done)], self.checker
        centre, likely = self._likely(voltages, self.wanted)
        ladder = [likely, likely.widened(3, 6e7), likely.widened(3, 3e8)]
        search(scanner, ladder, checker.is_seen, share_length=share_length)
        reach = np.full(len(centre), FARTHEST_COMPANION)
        alone = self._turn == len(done)
        if done:
            so_far = Validation(checker, done, self._tolerance)
            reach, alone = so_far.open_rivals(), alone | so_far.open_when_alone()
        search(scanner, [self._look(centre, reach)], checker.is_seen)
        for row in np.flatnonzero(alone & (self.wanted.sum() > 1)):
            likely = self._likely(voltages, np.arange(len(alone)) == row)[1]
            search(scanner, [likely], checker.is_seen)

    def _likely(self, voltages: Floats, driven: Mask) -> tuple[Floats, Windows]:
        centre, error = (values[0] for values in self.checker.expect(voltages[None], driven))
        likely = Windows.around(centre, error, self._linewidth).only(driven)
        # A tolerance of many linewidths would make every scan long, and needs no such care.
        room = _STAGGER_TOLERANCES * np.minimum(self._tolerance, 4 * self._linewidth)
        wider = likely._replace(low=likely.low - room, high=likely.high + room)
        return centre, wider.staggered(room)

    def _look(self, centre: Floats, reach: Floats | float) -> Windows:
        look = Windows.between(centre - reach, centre + reach, self._linewidth).only(self.wanted)
        # A line as strong as the qubit's shows at one point a linewidth, and is measured at two.
        return look._replace(step=self._linewidth / np.where(reach < FARTHEST_COMPANION, 2, 1))
