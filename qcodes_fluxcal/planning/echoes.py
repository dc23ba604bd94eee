"""Scanning again a line that may have leaked in from another qubit's readout."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..data.observations import MOST_CANDIDATES
from ..data.scans import Axis, BiasSetting
from ..fitting.lines import Peak
from ..fitting.observe import lines_of
from .windows import Windows

# An echo has at most this share of the height that the qubit's line had before.
_ECHO_SHARE = 0.55
# That height comes from so many lines that were beyond suspicion, among so many settings.
_HEIGHTS, _HEIGHT_SETTINGS = 3, 40


def echo_checks(setting: BiasSetting, earlier: Sequence[BiasSetting]) -> Iterator[dict[int, Axis]]:
    """Yield short scans until no qubit's best line may be an echo. Measure each before the next.

    An echo vanishes once its source is not driven. The first scan takes all suspects together,
    and later ones take them one by one.
    """
    usual: dict[int, float] = {}
    for turn in range(1 + MOST_CANDIDATES):
        lines = lines_of(setting).items()
        suspects = {row: own[0].peak for row, own in lines if own and own[0].suspect}
        usual |= _usual_heights(suspects.keys() - usual.keys(), earlier)
        suspects = {r: peak for r, peak in suspects.items() if peak.height < _ECHO_SHARE * usual[r]}
        if not suspects:
            return
        axes = _around(suspects, len(setting.targets))
        yield from ({row: axis} for row, axis in axes.items()) if turn else [axes]


def _around(peaks: dict[int, Peak], qubits: int) -> dict[int, Axis]:
    centre, width = np.full((2, qubits), np.nan)
    for row, peak in peaks.items():
        centre[row], width[row] = peak.center, peak.width
    return Windows.around(centre, width / 2, width).staggered().axes()


def _usual_heights(rows: set[int], earlier: Sequence[BiasSetting]) -> dict[int, float]:
    """Return the recent height of these qubits' lines; infinite if none is known."""
    heights: dict[int, list[float]] = {row: [] for row in rows}
    for setting in reversed(earlier[-_HEIGHT_SETTINGS:]):
        if not (open_rows := [row for row in rows if len(heights[row]) < _HEIGHTS]):
            break
        lines = lines_of(setting)
        for row in (row for row in open_rows if lines.get(row) and not lines[row][0].suspect):
            heights[row].append(lines[row][0].peak.height)
    return {row: float(np.median(own)) if own else np.inf for row, own in heights.items()}
