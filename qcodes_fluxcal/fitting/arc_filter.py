"""A map with its background removed, filtered for lines of one width, in units of its noise."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Floats, Mask, Signal
from .arc_search import SIGMA_PER_MAD

# The full width at half maximum of the Lorentzian that a Gaussian of unit sigma matches best.
_WIDTH_PER_SIGMA = 2.0
# The local baseline is a Gaussian average this many times broader than the line's.
_BASELINE = 4.0
# The narrowest filter's width, in frequency steps, and the most filters.
_NARROWEST, _MOST_OCTAVES = 1.2, 7
# The filter's negative lobes beside a line middle at most this share of its peak.
_LOBE = 0.65
# A line's profile is taken over this many of the filter's widths on each side.
_PROFILE = 6
# No row counts for more than this signal-to-noise ratio, so that a few spikes make no line.
_LOUDEST = 4.0
# The IQ direction of a line is taken to hold over one row, this many, or all.
_COHERENT_ROWS = 8
# A delay is followed only if the baseline has this share of the power, and so a clear phase.
_BASELINE_POWER = 0.8
# A column needs a quarter of its rows, and enough for a median, free of the line.
_ROWS_PER_FREE, _FEWEST_FREE = 4, 3
# The widest line leaves two thirds of the scan as baseline. A profile's lowest quarter is noise.
_SCAN_PER_WIDTH, _FLOOR_QUANTILE = 3, 0.25
# Gaussians are cut at this many sigma. A quadrature this much weaker than the other is rounding.
_TRUNCATE, _EMPTY_QUADRATURE = 3, 1e-3
# The median size of unit noise in one quadrature, and in two.
_MEDIAN_SIZE = (0.674, 1.177)


@dataclass(frozen=True)
class Filtered:
    """The output of a matched filter, as [row, frequency], with the rows in order of bias.

    Attributes:
        grid: The frequencies, in Hz.
        score: Of unit variance in each quadrature where there is no line; 0 where not measured.
        quadratures: 1 for a real signal, else 2.
        sigma: Of the filter's Gaussian, in frequency steps.
        shadowed: Where the score is only the filter's response to a stronger line nearby.
    """

    grid: Floats
    score: Signal
    quadratures: int
    sigma: float
    shadowed: Mask

    @property
    def width(self) -> float:
        """The width of the lines that it matches, in frequency steps."""
        return _WIDTH_PER_SIGMA * self.sigma

    def column(self, frequency: Floats) -> Floats:
        """Return the fractional column of each frequency, NaN outside the map."""
        return np.interp(frequency, self.grid, np.arange(len(self.grid)), np.nan, np.nan)

    def along(self, frequency: Floats) -> Signal:
        """Return the score along curves given as [..., row], 0 outside the map."""
        column = self.column(frequency)
        inside, rows = np.isfinite(column), np.arange(len(self.score))
        column = np.where(inside, column, 0)
        left = np.minimum(column.astype(int), len(self.grid) - 2)
        share = column - left
        inside &= ~self.shadowed[rows, np.rint(column).astype(int)]
        mixed = (1 - share) * self.score[rows, left] + share * self.score[rows, left + 1]
        # Interpolation averages the noise of two columns; this restores its variance.
        shared = np.exp(-0.25 / self.sigma**2)
        return np.asarray(inside * mixed / np.sqrt(1 - 2 * share * (1 - share) * (1 - shared)))

    def evidence(self, frequency: Floats) -> Floats:
        """Return minus the log of the chance that noise sums to as much along each curve.

        Scores add coherently within blocks of rows, and the blocks' powers add up to a
        chi-squared x of k degrees, whose tail is below exp(-(x - k - k ln(x / k)) / 2).
        """
        score = self.along(frequency)
        score = score / np.maximum(np.abs(score) / _LOUDEST, 1)
        rows, best = score.shape[-1], np.zeros(score.shape[:-1])
        for block in (1, _COHERENT_ROWS, rows):
            starts = np.arange(0, rows, block)
            count = np.add.reduceat(score != 0, starts, axis=-1, dtype=int)
            power = np.abs(np.add.reduceat(score, starts, axis=-1)) ** 2 / np.maximum(count, 1)
            degrees = self.quadratures * np.maximum(np.count_nonzero(count, axis=-1), 1)
            ratio = np.maximum(power.sum(axis=-1) / degrees, 1)
            best = np.maximum(best, degrees * (ratio - 1 - np.log(ratio)) / 2)
        return best


def remove_delay(grid: Floats, table: Signal) -> Signal:
    """Unwind a cable delay, which would turn a line's IQ direction as its frequency moves."""
    values = np.nan_to_num(table)
    turn = (values[:, 1:] * values[:, :-1].conj()).sum(axis=0)
    if not turn.imag.any() or np.abs(turn).sum() < _BASELINE_POWER * np.sum(np.abs(values) ** 2):
        return table
    per_hertz = np.median(np.angle(turn) / np.diff(grid))
    return np.asarray(table * np.exp(-1j * per_hertz * (grid - grid[0])))


def remove_background(table: Signal, line: Mask) -> Signal:
    """Subtract from each row a straight baseline and its multiple of what all rows share.

    The points in ``line`` take no part in either. Unmeasured points are NaN and stay so.
    """
    measured = np.isfinite(table)
    free = measured & ~line
    values = np.where(measured, table, 0)
    columns = np.linspace(-1, 1, table.shape[1])
    level = _median(values, free, axis=1)[:, None]
    # A column that the line seldom leaves takes its background from its neighbours.
    known = free.sum(axis=0) >= np.maximum(measured.sum(axis=0) / _ROWS_PER_FREE, _FEWEST_FREE)
    shared = np.zeros(len(columns), complex)
    if known.any():
        shared += np.interp(columns, columns[known], _median(values - level, free, axis=0)[known])
    basis = np.stack([np.ones(len(columns)), columns, shared / (np.abs(shared).max() + 1e-100)], 1)
    values = values - level - shared
    weighted = free[:, None, :] * basis.conj().T
    terms = np.linalg.pinv(weighted @ basis, rcond=1e-9) @ (weighted @ values[:, :, None])
    return np.asarray(np.where(measured, values - terms[:, :, 0] @ basis.T, np.nan))


def filter_bank(grid: Floats, table: Signal) -> list[Filtered]:
    """Filter for widths an octave apart, from one step to a third of the scan."""
    from scipy.ndimage import maximum_filter1d

    count = min(1 + int(np.log2(len(grid) / _SCAN_PER_WIDTH / _NARROWEST)), _MOST_OCTAVES)
    bank, broader = [], np.zeros(table.shape)
    for octave in reversed(range(count)):
        filtered = filter_map(grid, table, _NARROWEST * 2**octave)
        size = np.abs(filtered.score)
        # A narrow filter answers to the edges of a broad line.
        bank.append(replace(filtered, shadowed=filtered.shadowed | _outshone(size, broader)))
        broader = np.maximum(broader, maximum_filter1d(size, 2 * round(filtered.sigma) + 1))
    return bank


def line_width(filtered: Filtered, table: Signal, curve: Floats) -> float:
    """Return the width in steps of the line along a curve, or 0 if that is only beside a line.

    The rows of the unfiltered ``table`` are shifted onto the curve and their powers averaged.
    """
    from scipy.ndimage import gaussian_filter1d

    middle = round(_PROFILE * filtered.width)
    power = np.abs(gaussian_filter1d(np.nan_to_num(table), filtered.sigma, axis=1)) ** 2
    column = filtered.column(curve)
    rows = np.flatnonzero(np.isfinite(column))
    shifted = np.rint(column[rows, None]).astype(int) + np.arange(2 * middle + 1)
    profile = np.pad(power, ((0, 0), (middle, middle)))[rows[:, None], shifted].sum(axis=0)
    if profile[middle] <= _LOBE**2 * profile.max():
        return 0.0
    # Half the height is a quarter of the power above the noise.
    floor = np.quantile(profile, _FLOOR_QUANTILE)
    below = profile - floor <= (profile[middle] - floor) / 4
    low = np.flatnonzero(np.pad(below, 1, constant_values=True)) - 1
    full = low[low >= middle].min() - low[low <= middle].max() - 1
    # A line that the filter matches comes out about twice its width at most.
    return max(filtered.width, float(full) / 2)


def _outshone(size: Floats, rival: Floats) -> Mask:
    return np.asarray(rival > np.maximum(size / _LOBE, _LOUDEST / _LOBE))


def filter_map(grid: Floats, table: Signal, width: float) -> Filtered:
    """Filter each row for lines ``width`` steps wide, with a difference of Gaussians.

    The noise is measured after filtering, so that drift and filtered noise count in full.
    """
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    measured, sigma = np.isfinite(table), width / _WIDTH_PER_SIGMA
    values, weight = np.where(measured, table, 0), measured.astype(float)

    def smooth(array: Signal, size: float) -> Signal:
        return np.asarray(
            gaussian_filter1d(array, size, axis=1, mode="constant", truncate=_TRUNCATE)
        )

    broad = _BASELINE * sigma + 2
    baseline = smooth(values, broad) / np.maximum(smooth(weight, broad), 1e-9)
    score = smooth((values - baseline) * weight, sigma) * weight
    score /= np.sqrt(np.maximum(smooth(weight, sigma / np.sqrt(2)), 1e-9))
    # Rows differ in noise. Differences of neighbouring points show it whatever the lines.
    steps = np.abs(np.diff(values, axis=1))
    rough = _median(steps, measured[:, 1:] & measured[:, :-1], axis=1).real
    score /= np.maximum(rough, np.median(rough))[:, None] + 1e-9
    # Turn the noisiest direction onto the real axis, to scale the two quadratures apart.
    turned = score * np.exp(-0.5j * np.angle(np.sum(score**2 / (np.abs(score) + 1e-100))))
    # A strong line may fill the map, but changes less from row to row than noise does.
    change = np.diff(turned, 2, axis=0) / np.sqrt(6)
    noise = np.minimum(
        _spread(turned, measured),
        2 * _spread(change, measured[2:] & measured[1:-1] & measured[:-2]),
    )
    real = noise[1] <= _EMPTY_QUADRATURE * noise[0]
    score = turned.real / (noise[0] + 1e-9) + (0j if real else 1j * turned.imag / (noise[1] + 1e-9))
    # What is left of a fixed line that changes with the bias is noise in its columns.
    usual = _median(np.abs(score), measured, axis=0).real / _MEDIAN_SIZE[0 if real else 1]
    score /= np.maximum(usual / (1 + 2 / np.sqrt(len(score))), 1)
    size = np.abs(score)
    lobes = _outshone(size, maximum_filter1d(size, 2 * round(2 * broad) + 1))
    return Filtered(grid, score, 1 if real else 2, sigma, lobes)


def _spread(values: Signal, chosen: Mask) -> Floats:
    """Return the robust standard deviation of each quadrature; infinite if none is chosen."""
    if not chosen.any():
        return np.full(2, np.inf)
    sizes = np.abs([values.real[chosen], values.imag[chosen]])
    return np.asarray(SIGMA_PER_MAD * np.median(sizes, axis=1))


def _median(values: Signal, chosen: Mask, axis: int) -> Signal:
    """Return the median of each quadrature of the chosen values, or 0 where there are none."""
    empty = ~chosen.any(axis=axis, keepdims=True)
    count = np.maximum(chosen.sum(axis=axis, keepdims=True), 1)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=axis)
    real, imaginary = (
        np.take_along_axis(
            np.sort(np.where(chosen, part, np.where(empty, 0, np.inf)), axis=axis), middle, axis
        ).mean(axis=axis)
        for part in (values.real, values.imag)
    )
    return np.asarray(real + 1j * imaginary)
