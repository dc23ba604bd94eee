"""Find lines that show across the rows of a map but not in any one, by summing along curves.

This is track-before-detect: a curve is accepted on the sum of a matched filter along it, and only
then is a centre read from each row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.arrays import Floats, Integers, Mask, Signal
from .arc_errors import turns
from .arc_filter import (
    Filtered,
    filter_bank,
    filter_map,
    line_width,
    remove_background,
    remove_delay,
)
from .arc_peaks import Track
from .arc_result import ArcFit
from .arc_search import FEWEST_BIASES, Candidates, frequencies, implausibility, propose
from .spectrum import fit_points

# A smaller map has too few rows to sum, or too few columns to show a background.
_FEWEST_ROWS, _FEWEST_COLUMNS = 8, 12
# The evidence needed beyond the log of the number of distinct curves: one false track in 400.
_MARGIN = 6.0
# The evidence that each third of an arc must have alone, lest noise supply its bend.
_PART_EVIDENCE = 4.0
# A centre is sought within this many widths of the curve.
_GATE = 2.0
# The signal-to-noise ratios for which a row is read: alone, or if its neighbours show the line.
_ALONE, _SUPPORTED, _NEIGHBOURS = 4.5, 1.5, 3.0
_NEIGHBOURING_ROWS = 4
# Removing the background moves all centres alike, by up to this share of the width.
_SHARED_ERROR = 0.15
# These trade time against missed lines: the draws of a search and of its two refinements, the
# parallel curves tried, and how few maxima are drawn from.
_DRAWS, _MOST_PARALLELS, _ROWS_PER_TWO_MAXIMA = (700, 175, 175), 1000, 3
# Rows whose joint grid is this many times the longest leave a map that is mostly unmeasured.
_SPARSEST = 3
# A line that merely crosses a curve lights a few rows; a parallel one a third, and this many.
_ROWS_PER_LIT, _FEWEST_LIT = 3, 4
# In widths: a line's core, and its tails, beyond which it has under 3% of its height.
_CORE, _TAILS = 1.5, 3
# Within this many widths of a scan's edge, a centre is pushed inwards.
_EDGE = 0.6
# A centre's error: in widths over the signal-to-noise ratio, and in steps from interpolation.
_ERROR_WIDTHS, _ERROR_STEPS = 0.8, 0.1


@dataclass(frozen=True)
class Ridges:
    """A map on one frequency grid, as [row, frequency], with NaN where it was not measured.

    Attributes:
        bias: Ascending.
        place: Where each of the user's rows is in that order.
        grid: In Hz.
        table: The signal.
    """

    bias: Floats
    place: Integers
    grid: Floats
    table: Signal

    @classmethod
    def of(cls, bias: Floats, traces: Sequence[tuple[Floats, Signal]]) -> "Ridges | None":
        """Return the map, or None if it is too small or its rows share no grid."""
        grid = np.unique(np.concatenate([axis for axis, _ in traces]))
        longest = max(len(axis) for axis, _ in traces)
        small = len(np.unique(bias)) < _FEWEST_ROWS or longest < _FEWEST_COLUMNS
        if small or len(grid) > _SPARSEST * longest:
            return None
        table = np.full((len(traces), len(grid)), complex(np.nan, np.nan))
        for row, (axis, values) in zip(table, traces, strict=True):
            row[np.searchsorted(grid, axis)] = values
        parts = table.view(float)
        parts /= max(np.nanmax(np.abs(parts)), 1e-300)
        order = np.argsort(bias, kind="stable")
        return cls(bias[order], np.argsort(order), grid, remove_delay(grid, table[order]))

    @cached_property
    def _flat(self) -> Signal:
        return remove_background(self.table, np.zeros(self.table.shape, bool))

    @cached_property
    def _filters(self) -> list[Filtered]:
        return filter_bank(self.grid, self._flat)

    def follow(self, guess: Mapping[str, float]) -> list[Track]:
        """Return up to two tracks, the most evident first."""
        first = self._most_evident(guess)
        second = self._without(first)._most_evident(guess) if first else None
        if not first or not second:
            return [first] if first else []
        # What is left of a line that is not Lorentzian is no second line.
        apart = np.median(np.abs(second.offsets(first, self.bias[self.place])))
        return [first, second] if apart > max(first.width, second.width) else [first]

    def above(
        self, track: Track, offsets: tuple[float, float], guess: Mapping[str, float]
    ) -> Track | None:
        """Return the most evident line parallel to an arc, between ``offsets`` Hz above it."""
        arc, step = track.fit.frequency(self.bias), np.median(np.diff(self.grid))
        if arc.min() + offsets[0] > self.grid[-1]:
            return None
        count = int(min(2 * (offsets[1] - offsets[0]) / step, _MOST_PARALLELS)) + 2
        curves = arc + np.linspace(*offsets, count)[:, None]
        # Far beyond the fitted rows, the curve is not known well enough to be summed along.
        curves[:, arc < track.fit.f_max - 2 * track.depth - offsets[1]] = np.nan
        rest = self._without(track)
        filters = [each for each in rest._filters if each.width * step < offsets[0]]
        if not filters:
            return None
        evidence = np.array([each.evidence(curves) for each in filters])
        octave, index = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[octave, index] < np.log(evidence.size) + _MARGIN or not 0 < index < count - 1:
            return None
        best, curve = filters[octave], curves[index]
        lit = np.abs(rest._read(curve, best)[0] - curve) < best.width * step
        measured = np.sum((best.along(curve) != 0) & np.isfinite(curve))
        if lit.sum() < max(measured / _ROWS_PER_LIT, _FEWEST_LIT):
            return None
        return rest._track(curve, best, guess)

    def _without(self, track: Track) -> "Ridges":
        """Return the map with a line's core unmeasured and its Lorentzian tails subtracted."""
        fit, order = track.fit, np.argsort(self.place)
        center = np.where(fit.used[order], fit.centers[order], fit.frequency(self.bias))
        detuning = (self.grid - center[:, None]) / track.width
        core, profile = np.abs(detuning) < _CORE, 1 / (1 + 4 * detuning**2)
        flat = np.nan_to_num(remove_background(self.table, np.abs(detuning) < _TAILS))
        height = (flat * profile).sum(axis=1) / np.maximum((profile**2).sum(axis=1), 0.5)
        return replace(self, table=np.where(core, np.nan, self.table - height[:, None] * profile))

    def _most_evident(self, guess: Mapping[str, float]) -> Track | None:
        searches = [(*self._search(each, guess), each) for each in self._filters]
        margin, curve, best = max(searches, key=lambda search: search[0])
        return self._track(curve, best, guess) if margin > _MARGIN else None

    def _search(self, filtered: Filtered, guess: Mapping[str, float]) -> tuple[float, Floats]:
        """Return by how much the best curve's evidence exceeds chance, and its frequencies."""
        size = np.abs(filtered.score) * ~filtered.shadowed
        # The strongest maxima of the whole map, two a row at most, are likeliest on the line.
        tops = size * (size >= np.roll(size, 1, axis=1)) * (size > np.roll(size, -1, axis=1))
        columns = np.argsort(-tops, axis=1)[:, :2]
        height = np.take_along_axis(tops, columns, axis=1)
        least = np.sort(height, axis=None)[-len(height) * 2 // _ROWS_PER_TWO_MAXIMA]
        center = np.where(height > least, self.grid[columns], np.nan)
        margin, best = -np.inf, np.full(len(self.bias), np.nan)
        for draws in _DRAWS:
            rows = np.isfinite(center).any(axis=1)
            curves = propose(self.bias[rows], center[rows], guess, draws)
            if not curves.shape[1]:
                break
            model = frequencies(curves, self.bias)
            # A curve has three heights to choose freely, among the widths that span the map.
            chance = 3 * np.log(2 * len(self.grid) / filtered.width)
            margins = filtered.evidence(model) - chance - implausibility(curves, self.bias, guess)
            if margins.max() > margin:
                margin, best = float(margins.max()), model[margins.argmax()]
            if margin < -_MARGIN:
                break
            # Further draws are among the centres near the best curve so far.
            center = self._read(best, filtered)[0][:, None]
        return margin, best

    def _track(self, curve: Floats, rough: Filtered, guess: Mapping[str, float]) -> Track | None:
        """Read the centres along a curve and fit them; once more along that fit."""
        matched = line_width(rough, self._flat, curve)
        if not matched:
            return None
        flat = remove_background(self.table, self._near(rough, curve, _CORE * matched))
        filtered, track = filter_map(self.grid, flat, matched), None
        for _ in range(2):
            center, error, ratio = self._read(curve, filtered)
            if np.count_nonzero(ratio) < FEWEST_BIASES:
                break
            steps = np.interp(center[ratio > 0], self.grid, np.gradient(self.grid))
            width = filtered.width * float(np.median(steps))
            back = self.place
            points = Candidates(self.bias[back], center[back, None], error[back, None])
            fit = fit_points(points, guess, width)
            if not fit.used.any():
                break
            curve = fit.frequency(self.bias)
            track = Track(fit, width, float(ratio[self.place][fit.used].sum()))
            track = track.with_f_max_error(_SHARED_ERROR * width)
        if track and track.fit.found and not self._seen_throughout(track.fit, filtered):
            reason = (
                "the line is too faint to follow over the top; raise the drive or the averaging"
            )
            return track.refused(reason)
        return track

    def _seen_throughout(self, fit: ArcFit, filtered: Filtered) -> bool:
        """Return whether an arc turns, and each third of it shows without the rest."""
        if not turns(fit, self.bias[self.place]):
            return False
        followed = self.bias[self.place][fit.used]
        third = np.floor(2.999 * (self.bias - followed.min()) / np.ptp(followed))
        parts = np.where(third == np.arange(3)[:, None], fit.frequency(self.bias), np.nan)
        measured = (filtered.along(parts) != 0).any(axis=1)
        return bool((filtered.evidence(parts)[measured] > _PART_EVIDENCE).all())

    def _read(self, curve: Floats, filtered: Filtered) -> tuple[Floats, Floats, Floats]:
        """Return each row's centre near the curve, its error and its signal-to-noise ratio.

        A row's neighbours say whether the line is there and in which IQ direction it points, so
        that the row's own noise decides neither. Rows that are not read have NaN, NaN and 0.
        """
        rows = np.arange(len(curve))
        distance = np.abs(rows[:, None] - rows)
        score = filtered.along(curve)
        around = (distance > 0) & (distance <= _NEIGHBOURING_ROWS) & (score != 0)
        # One loud row must not vouch for all those around it.
        support = around @ (score / np.maximum(np.abs(score) / _NEIGHBOURS, 1))
        supported = np.abs(support) > _NEIGHBOURS * np.sqrt(np.maximum(around.sum(axis=1), 1))
        projected = (filtered.score * np.exp(-1j * np.angle(support))[:, None]).real
        size = np.where(supported[:, None], projected, np.abs(filtered.score))
        gate = self._near(filtered, curve, _GATE * filtered.width)
        column = np.where(gate, size, -np.inf).argmax(axis=1)
        inside = np.minimum(column, len(self.grid) - 1 - column) >= _EDGE * filtered.width
        before, top, after = (size[rows, (column + k) % len(self.grid)] for k in (-1, 0, 1))
        read = gate.any(axis=1) & inside & (top > np.maximum(before, after))
        read &= ~filtered.shadowed[rows, column] & (top > np.where(supported, _SUPPORTED, _ALONE))
        shift = (after - before) / np.where(read, 2 * (2 * top - before - after), np.inf)
        center = np.interp(column + shift, np.arange(len(self.grid)), self.grid)
        steps = np.hypot(_ERROR_WIDTHS * filtered.width / np.maximum(top, 1), _ERROR_STEPS)
        error = steps * np.gradient(self.grid)[column]
        return np.where(read, center, np.nan), np.where(read, error, np.nan), read * top

    def _near(self, filtered: Filtered, curve: Floats, steps: float) -> Mask:
        return np.asarray(
            np.abs(np.arange(len(self.grid)) - filtered.column(curve)[:, None]) <= steps
        )
