"""Finer scans for lines that are faint, lobed or fringed.

A scan's step follows the line's width, which is enough for a strong Lorentzian. The square of a
line's significance grows as 1 / step and that of its error as the step, so a line that was seen
once says what step it needs.
"""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

import numpy as np

from ..data.scans import Axis, BiasSetting, Trace
from ..fitting.line_result import Peak
from ..fitting.observe import Line, lines_of
from ..fitting.traces import white_noise
from .windows import Windows

# Lines are detected from a significance of about 5.5. At twice that, the lobes of a 2 pi pulse are
# also told from lines of their own.
_SIGNIFICANCE = 11.0
# In white noise, a fit's significance and that of its Lorentzian agree within this factor.
_DRIFT_LIMITED = 2.0
# How many times finer than planned a scan becomes, at least and at most, and how long (points).
_LEAST_FACTOR, _FINEST, _LONGEST = 1.2, 6.0, 20_001
_REMEMBERED_SETTINGS = 8
# With nothing to remember, a scan of up to so many points that shows nothing is repeated finer.
_SHORT_SCAN, _FIRST_RETRY = 200, 4.0
# A centre's error (Hz) that matters beside a qubit's own scatter of 0.5 MHz, and the one aimed at.
_IMPRECISE, _PRECISE = 6e5, 2e5
# Sweeps, and scans with under so many steps a width, are meant to find a line rather than measure
# it. They leave a strong Lorentzian with an error under this (Hz).
_MEASURED_STEPS, _IMPRECISE_SEARCH = 1.7, 1.5e6
# A second scan extends this many widths and errors each way, and has at most so many steps.
_WIDTHS, _ERRORS, _MOST_STEPS = 2.5, 3.0, 800
# After a search, it need only tell a blend from a line.
_MOST_STEPS_SEARCH = 100
# A pattern's centre is found with three Rabi frequencies to each side. This is enough for 30 MHz.
_WHOLE_PATTERN = 1e8
# These are spectroscopy, whose windows the user may have fixed.
_AS_ASKED = ("scan", "arc")


def fine_enough(
    axes: Mapping[int, Axis], setting: BiasSetting, earlier: Sequence[BiasSetting]
) -> Mapping[int, Axis]:
    """Return the axes with steps at which the qubits' recent lines would stand out clearly."""
    steps: dict[int, list[float]] = {}
    for before in earlier[-_REMEMBERED_SETTINGS:]:
        traces = traces_of(before)
        for row, line in _leading(before).items():
            trace = traces[line.scan, row]
            gain = (_above_white_noise(line.peak, trace) / _SIGNIFICANCE) ** 2
            steps.setdefault(row, []).append(gain * trace.axis.step)
    if setting.purpose in _AS_ASKED or not steps:
        return axes
    # The chip's usual step counts as one more line, so that one poor scan decides little.
    usual = median(map(median, steps.values()))
    needed = {row: median([usual, *steps.get(row, ())]) for row in axes}
    return {row: _finer(axis, axis.step / needed[row]) for row, axis in axes.items()}


def refinements(
    axes: Mapping[int, Axis], setting: BiasSetting, earlier: Sequence[BiasSetting]
) -> Iterator[dict[int, Axis]]:
    """Yield the finer scans that should follow ``axes``. Measure each before the next."""
    if setting.purpose in _AS_ASKED:
        return
    # A qubit that was scanned alone is to be measured well alone.
    alone = len(axes) == 1
    if not earlier:
        lines = lines_of(setting, alone=alone)
        empty = [row for row in axes if axes[row].points <= _SHORT_SCAN and not lines.get(row)]
        if empty:
            yield {row: _finer(axes[row], _FIRST_RETRY) for row in empty}
    traces = traces_of(setting)
    centre, halves, step = np.full((3, len(setting.targets)), np.nan)
    for row, (peak, scan, _) in _leading(setting, alone).items():
        half = _WIDTHS * peak.width + _ERRORS * peak.center_error
        before = traces[scan, row].axis.step
        sought = setting.purpose == "sweep" or peak.width < _MEASURED_STEPS * before
        limit, most = (
            (_IMPRECISE_SEARCH, _MOST_STEPS_SEARCH) if sought else (_IMPRECISE, _MOST_STEPS)
        )
        fine = max(before * (_PRECISE / peak.center_error) ** 2, 2 * half / most)
        if row in axes and peak.center_error > limit and fine < before / 2:
            centre[row], halves[row], step[row] = peak.center, half, fine
    if again := Windows(centre - halves, centre + halves, step).staggered(halves / 5).axes():
        yield again
    if again and setting.purpose != "sweep" and (whole := _whole_patterns(again, setting, alone)):
        yield whole


def _whole_patterns(axes: Mapping[int, Axis], setting: BiasSetting, alone: bool) -> dict[int, Axis]:
    """Return wider scans where these fine ones showed only a part of a fringed line."""
    centre, halves = np.full((2, len(setting.targets)), np.nan)
    for row, (peak, _, _) in _leading(setting, alone).items():
        if row in axes and peak.center_error > _IMPRECISE:
            centre[row] = peak.center
            halves[row] = max(axes[row].stop - axes[row].start, _WHOLE_PATTERN)
    scans = Windows(centre - halves, centre + halves, 2 * halves / _MOST_STEPS)
    return scans.staggered(halves / 10).axes()


def _leading(setting: BiasSetting, alone: bool = False) -> dict[int, Line]:
    """Return each qubit's strongest line, unless it may be an echo."""
    lines = lines_of(setting, alone=alone).items()
    return {row: own[0] for row, own in lines if own and not own[0].suspect}


def _above_white_noise(peak: Peak, trace: Trace) -> float:
    """Return a line's significance, or that without drift if drift is what makes it faint.

    More points average white noise away, but not drift.
    """
    if peak.significance > _SIGNIFICANCE:
        return peak.significance
    variance = white_noise(trace.signal) ** 2
    energy = peak.height**2 * np.pi / 4 * peak.width / trace.axis.step
    white = float(np.sqrt(energy / variance)) if variance > 0 else 0.0
    return white if white > _DRIFT_LIMITED * peak.significance else peak.significance


def traces_of(setting: BiasSetting) -> dict[tuple[int, int], Trace]:
    """Return every trace, by scan and qubit."""
    scans = enumerate(setting.scans)
    return {(index, trace.qubit): trace for index, scan in scans for trace in scan.traces}


def _finer(axis: Axis, factor: float) -> Axis:
    """Return the same range with up to ``factor`` times the points, if that is worth it."""
    points = min(round((axis.points - 1) * min(factor, _FINEST)) + 1, _LONGEST)
    if points < _LEAST_FACTOR * axis.points:
        return axis
    return Axis(axis.start, (axis.stop - axis.start) / (points - 1), points)
