"""Sweeps of the qubits' own lines, to find qubits whose place is not known."""

import numpy as np

from ..errors import LimitError
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Integers
from ..model.calibration import Calibration
from ..model.parameters import F_MAX
from ..model.region import Region
from ..parsing.names import list_names
from .windows import Windows

# Places along a sweep, from one end (-1) to the other. They start where the least is unknown, and
# are not symmetric, so that no two put a qubit at one frequency and mimic a spur.
_TWO_SIDED = (0.0, 0.3, -0.47, -0.95, 1.0, -0.72, 0.64, 0.15)
_ONE_SIDED = (-1.0, -0.35, 0.15, 0.6, 1.0, -0.62, 0.38, 0.8)
SHORTEST_SWEEP, LONGEST_SWEEP = 5, len(_TWO_SIDED)
# In Φ0: a sweep each way, long enough to show an arc and short enough to keep its line in the range
# searched, and the least that a line's limits must span.
_SWEEP_FLUX, _LEAST_FLUX_RANGE = 0.26, 0.08
# A qubit that never shows is searched for at this many settings, each a long scan.
_FULL_SEARCHES = 3
# The foot of the range searched (Hz), and the margin of the scan after a miss.
_FOOT, _WIDENING = 1e8, 1.3
# Around the guessed f_max (Hz): its error, a small offset, and room for a line and its copy.
_FIRST_SCAN = (-3.3e8, 2.9e8)
# The share of the belief that a first scan, and the one after a miss, may leave out. The first is
# about where a longer scan costs as much as the misses that it saves.
_NEGLIGIBLE = (0.012, 0.0005)
# The first search is repeated this much finer, for lines narrower than assumed.
_FINER = 5


def sweep_ends(
    start: Calibration, limits: Floats, flux: float, signs: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return own-line voltages for a guessed flux of -``flux`` and +``flux``, within the limits.

    With ``signs``, the sweep runs from the sweet spot to that side only.
    """
    low, high = limits[: len(start.qubits)].T
    ends = (-flux, flux) if signs is None else (0.0, flux * signs)
    first, last = (((end - start.offset) * start.period).clip(low, high) for end in ends)
    return first, last


def require_flux_range(start: Calibration, limits: Floats) -> None:
    """Raise unless the limits let every line move its qubit off the sweet spot."""
    span = np.diff(limits[: len(start.qubits)], axis=1)[:, 0] / np.abs(start.period)
    if (short := span < _LEAST_FLUX_RANGE).any():
        raise LimitError(
            f"The limits of {list_names(np.array(start.qubits)[short])} span only "
            f"{span[short].min():.2g} flux quanta, too little to move a qubit along its arc. "
            "Check the period's unit in the chip file, or widen the limits."
        )


def resting_voltages(start: Calibration, limits: Floats) -> Floats:
    """Return voltages with every qubit at its guessed sweet spot, and further lines near zero."""
    voltages = np.zeros(len(start.lines))
    voltages[: len(start.qubits)] = -start.offset * start.period
    return np.asarray(voltages.clip(*limits.T))


def sweep_voltages(
    start: Calibration, region: Region, rows: Integers, index: int, one_sided: bool
) -> Floats:
    """Return the voltages of setting number ``index`` in a sweep of the qubits in ``rows``."""
    voltages = resting_voltages(start, region.limits)
    rest = voltages[rows]
    ends = sweep_ends(start, region.limits, _SWEEP_FLUX, region.signs if one_sided else None)
    first, last = (end[rows] for end in ends)
    # The sweep should end on the operating side, or on the only side that there is.
    room = np.abs(last - rest) - np.abs(first - rest)
    lopsided = np.abs(room) > 0.5 * np.abs(last - first)
    swap = np.where(lopsided, room < 0, region.signs[rows] < 0)
    first, last = np.where(swap, last, first), np.where(swap, first, last)
    place = (_ONE_SIDED if lopsided.mean() > 0.5 else _TWO_SIDED)[index]
    voltages[rows] = first + (last - first) * (place + 1) / 2
    return np.asarray(voltages.clip(*region.limits.T))


def sweep_ladder(tracker: Tracker, voltages: Floats, linewidth: Floats) -> list[Windows]:
    """Return ever wider scans for the qubits of the open sweep."""
    assert tracker.sweep is not None
    rows, data = tracker.sweep.rows, tracker.sweep_data()
    f_max, done = tracker.fit.prior.mean[:, F_MAX], len(data.voltages)
    everywhere = Windows.everywhere(f_max, linewidth)
    never_seen = np.zeros(len(f_max), dtype=bool)
    never_seen[rows] = np.isnan(data.centres).all(axis=(0, 2))

    def expected(negligible: float) -> tuple[Floats, Floats]:
        low, high = np.full((2, len(f_max)), np.nan)
        if not never_seen[rows].all():
            low[rows], high[rows] = tracker.survey().expect(voltages, negligible)
        first_low, first_high = (f_max + end for end in _FIRST_SCAN)
        return np.where(never_seen, first_low, low), np.where(never_seen, first_high, high)

    (low, high), widest = map(expected, _NEGLIGIBLE)
    # A qubit expected below the range searched is still scanned, at its foot, to keep it in the
    # sweep. It is not searched for.
    foot = everywhere.low + _FOOT
    low = np.where(high <= foot, everywhere.low, low)
    likely = Windows.between(low, np.maximum(high, foot), linewidth).within(everywhere)
    sought = (widest[1] > foot) & ~(never_seen & (done >= _FULL_SEARCHES))
    wider = Windows.between(*widest, linewidth).widened(_WIDENING).within(everywhere)
    ladder = [likely, wider.only(sought & ~never_seen), everywhere.only(sought)]
    ladder = [
        rung.with_companions(tracker.spread(), linewidth).within(everywhere) for rung in ladder
    ]
    if not done:
        ladder += [rung._replace(step=rung.step / _FINER) for rung in (likely, ladder[-1])]
    return ladder
