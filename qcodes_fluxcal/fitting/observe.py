"""From the scans of one bias setting to the lines that they show."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..data.observations import MOST_CANDIDATES, Observations
from ..data.scans import BiasSetting, Scan
from .echoes import Places, possible_echoes
from .glitches import lone_peaks
from .lines import Peak, fit_lines

# A possible echo under this share of a taller line in its trace needs no second scan to go.
_OVERSHADOWED = 0.5
# Two scans show one line if its centres lie within its width, or this many errors, of each other.
_SAME_ERRORS = 3
# A later scan's version of a line replaces the earlier if its error is under this share.
_MORE_PRECISE = 0.5
# Echo checks look back this many settings.
_CACHED_SETTINGS = 64
_PEAKS: WeakKeyDictionary[Scan, list[tuple[Peak, ...]]] = WeakKeyDictionary()


class Line(NamedTuple):
    """A line, the scan that measured it, and whether it may still be an echo or a glitch."""

    peak: Peak
    scan: int
    suspect: bool

    @property
    def strength(self) -> float:
        """Its height × √width."""
        return float(self.peak.height * np.sqrt(self.peak.width))

    def is_like(self, other: Peak) -> bool:
        """Return whether another scan's line is this one again."""
        own = self.peak
        errors = _SAME_ERRORS * (own.center_error + other.center_error)
        return abs(own.center - other.center) < max(min(own.width, other.width), errors)

    def is_blend_of(self, peaks: list[Peak]) -> bool:
        """Return whether another scan resolves this line into narrower, more precise ones."""
        own = self.peak
        parts = [
            peak
            for peak in peaks
            if abs(peak.center - own.center) < own.width
            and peak.width < own.width / 2
            and peak.center_error < _MORE_PRECISE * own.center_error
        ]
        return len(parts) > 1


def peaks_of(scan: Scan) -> list[tuple[Peak, ...]]:
    """Return every line of each trace. A scan is fitted once."""
    if scan not in _PEAKS:
        fits = fit_lines([t.axis.values() for t in scan.traces], [t.signal for t in scan.traces])
        _PEAKS[scan] = [fit.peaks for fit in fits]
    return _PEAKS[scan]


def places_of(scan: Scan) -> Places:
    """Return every line of a scan, by the step at which it showed."""
    table = [
        (index, p.center - trace.axis.start, p.center_error, p.width, p.height, p.significance)
        for index, (trace, peaks) in enumerate(zip(scan.traces, peaks_of(scan), strict=True))
        for p in peaks
    ]
    columns = np.reshape(table, (-1, len(Places._fields))).T
    traces = columns[0].astype(np.intp)
    columns[1:4] /= np.array([trace.axis.step for trace in scan.traces])[traces]
    return Places(traces, *columns[1:])


def lines_of(setting: BiasSetting, *, alone: bool = False) -> dict[int, list[Line]]:
    """Return each scanned qubit's lines, the strongest first.

    A suspect line stands or falls with the next scan that passes over it. With ``alone``, only
    scans of a single qubit count.
    """
    return _merge_lines(_scans(setting, alone))


def _scans(setting: BiasSetting, alone: bool) -> tuple[tuple[int, Scan], ...]:
    return tuple(each for each in enumerate(setting.scans) if not alone or len(each[1].traces) == 1)


@lru_cache(_CACHED_SETTINGS)
def _merge_lines(scans: tuple[tuple[int, Scan], ...]) -> dict[int, list[Line]]:
    lines: dict[int, list[Line]] = {}
    for index, scan in scans:
        every = [peak for peaks in peaks_of(scan) for peak in peaks]
        echoes = {every[line] for line in possible_echoes(places_of(scan))}
        for (qubit, axis, signal, _), peaks in zip(scan.traces, peaks_of(scan), strict=True):
            sure = [peak for peak in peaks if peak not in echoes]
            earlier = [line for line in lines.get(qubit, []) if not line.is_blend_of(sure)]
            kept = list[Line]()
            for line in earlier:
                centre, width = line.peak.center, line.peak.width
                if again := [peak for peak in peaks if line.is_like(peak)]:
                    echo = again[0] in echoes
                    if not echo and again[0].center_error < _MORE_PRECISE * line.peak.center_error:
                        line = Line(again[0], index, False)
                    # Two lobes of a coarse scan can turn out to be one line.
                    if all(line.peak is not other.peak for other in kept):
                        kept.append(line._replace(suspect=line.suspect and echo))
                elif not (line.suspect and axis.start + width < centre < axis.stop - width):
                    kept.append(line)
            lone = lone_peaks(axis.values(), signal, peaks)
            for peak in peaks:
                echo, glitch = peak in echoes, peak in lone
                faint = echo and any(peak.height < _OVERSHADOWED * p.height for p in peaks)
                faint |= glitch and peak is not peaks[0]
                if not (faint or any(line.is_like(peak) for line in earlier)):
                    kept.append(Line(peak, index, echo or glitch))
            lines[qubit] = sorted(kept, key=lambda line: -line.strength)
    return lines


def observations_of(setting: BiasSetting, *, alone: bool = False) -> Observations:
    """Return ``lines_of`` a setting as arrays, with the ranges that were searched."""
    seen = Observations.empty(len(setting.targets))
    for _, scan in _scans(setting, alone):
        rows = [trace.qubit for trace in scan.traces]
        starts, stops = zip(*((t.axis.start, t.axis.stop) for t in scan.traces), strict=True)
        seen.low[rows], seen.high[rows] = (
            np.fmin(seen.low[rows], starts),
            np.fmax(seen.high[rows], stops),
        )
    for qubit, lines in lines_of(setting, alone=alone).items():
        for slot, (peak, index, _) in enumerate(lines[:MOST_CANDIDATES]):
            place = qubit, slot
            seen.centre[place], seen.error[place] = peak.center, peak.center_error
            seen.width[place], seen.height[place], seen.scan[place] = peak.width, peak.height, index
    return seen
