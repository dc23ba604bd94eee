"""Scanning again a line that may be a glitch, or have leaked in from another qubit's readout."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..data.observations import MOST_CANDIDATES
from ..data.scans import Axis, BiasSetting
from ..fitting.observe import Line, lines_of
from .refinement import traces_of
from .windows import Windows

# A line with between this share of its qubit's usual strength, and its inverse, needs no check.
_LIKE_USUAL = 0.55
# That strength comes from so many lines that were beyond suspicion, among so many settings.
_LINES, _SETTINGS = 3, 40


def echo_checks(setting: BiasSetting, earlier: Sequence[BiasSetting]) -> Iterator[dict[int, Axis]]:
    """Yield short scans until no qubit's best line is suspect. Measure each before the next.

    An echo vanishes once its source is not driven. The first scan takes all suspects together,
    and later ones take them one by one.
    """
    usual: dict[int, float] = {}
    for turn in range(1 + MOST_CANDIDATES):
        every = lines_of(setting)
        suspects = {row: own[0] for row, own in every.items() if own and own[0].suspect}
        usual |= _usual_strengths(suspects.keys() - usual.keys(), earlier)
        suspects = {
            row: line
            for row, line in suspects.items()
            if len(every[row]) > 1 or not _LIKE_USUAL < line.strength / usual[row] < 1 / _LIKE_USUAL
        }
        if not suspects:
            return
        axes = _around(suspects, setting)
        yield from ({row: axis} for row, axis in axes.items()) if turn else [axes]


def _around(lines: dict[int, Line], setting: BiasSetting) -> dict[int, Axis]:
    """Return scans of these lines that are no coarser than those which showed them."""
    centre, width, step = np.full((3, len(setting.targets)), np.nan)
    traces = traces_of(setting)
    for row, (peak, scan, _) in lines.items():
        centre[row], width[row] = peak.center, peak.width
        step[row] = traces[scan, row].axis.step
    windows = Windows.around(centre, width / 2, width).staggered()
    return windows._replace(step=np.minimum(windows.step, step)).axes()


def _usual_strengths(rows: set[int], earlier: Sequence[BiasSetting]) -> dict[int, float]:
    """Return the recent strength of these qubits' lines; infinite if none is known."""
    strengths: dict[int, list[float]] = {row: [] for row in rows}
    for setting in reversed(earlier[-_SETTINGS:]):
        if not (open_rows := [row for row in rows if len(strengths[row]) < _LINES]):
            break
        lines = lines_of(setting)
        for row in (row for row in open_rows if lines.get(row) and not lines[row][0].suspect):
            strengths[row].append(lines[row][0].strength)
    return {row: float(np.median(own)) if own else np.inf for row, own in strengths.items()}
