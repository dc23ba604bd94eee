"""Check spectroscopy traces and pack them, cleaned and scaled, into rectangular batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import dct, idct

from ..errors import InputError
from ..model.arrays import Floats, Integers, Mask, Signal

FEWEST_POINTS = 8
# Points per batch: small enough that the work arrays stay in the processor's cache.
_BATCH_POINTS = 49152
# The least noise assumed, as a fraction of a trace's largest excursion.
NOISE_FLOOR = 1e-6
# Frequencies closer than this share of the span are one.
_RESOLUTION = 1e-7
# Numbers beyond this, or its inverse, would overflow in a result.
_LARGEST = 1e280


@dataclass(frozen=True)
class Batch:
    """Traces padded with zeros to one length, one a row.

    Attributes:
        x: The ascending axis, mapped onto [-1, 1].
        y: The complex signal without its phase winding and its mean, scaled to at most 1.
        valid: False on the padding.
        count: The number of points of each trace.
        real: Whether a trace has one quadrature only.
        middle: The frequency of ``x = 0``, in Hz.
        half_span: Hz per unit of ``x``.
        scale: Signal units per unit of ``y``.
        whitening: The factor on each cosine mode that makes drift white. It has no columns unless
            the traces drift, and then they are equally long.
    """

    x: Floats
    y: Signal
    valid: Mask
    count: Integers
    real: Mask
    middle: Floats
    half_span: Floats
    scale: Floats
    whitening: Floats

    def take(self, rows: Integers) -> "Batch":
        """Return the chosen traces."""
        if len(rows) == len(self.x) and (rows[1:] > rows[:-1]).all():
            return self
        return Batch(**{name: value[rows] for name, value in vars(self).items()})

    def whiten(self, values: Signal, rows: Integers | slice = slice(None)) -> Signal:
        """Return [trace, ..., point] values with the slow modes, where drift lies, scaled down."""
        if not self.whitening.size:
            return values
        count, white = self.count[0], np.zeros_like(values)
        factors = self.whitening[rows, :count].reshape(-1, *[1] * (values.ndim - 2), count)
        white[..., :count] = idct(dct(values[..., :count]) * factors)
        return white


def as_numbers(values: Any, name: str, *, allow_complex: bool = False) -> Signal:
    """Return ``values`` as a numeric array, with NaN for masked entries."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in ("fiuc" if allow_complex else "fiu"):
        kind = "numbers" if allow_complex else "real numbers"
        raise InputError(f"{name} must hold {kind}, not {array.dtype}. Check the argument order.")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def clean_trace(frequency: Any, signal: Any, label: str = "") -> tuple[Floats, Signal]:
    """Return the finite points in ascending order, with repeated frequencies averaged."""
    axis = as_numbers(frequency, f"frequency{label}").astype(float, copy=False)
    values = as_numbers(signal, f"signal{label}", allow_complex=True)
    if axis.ndim != 1 or axis.shape != values.shape:
        raise InputError(
            f"frequency{label} and signal{label} must be 1-D and equally long, but have shapes "
            f"{axis.shape} and {values.shape}. Give one value per frequency, I and Q as I + 1j*Q."
        )
    finite = (np.abs(axis) < _LARGEST) & np.isfinite(values)
    if np.count_nonzero(finite) < len(axis):
        axis, values = axis[finite], values[finite]
    if len(axis) > 1 and np.count_nonzero(_distinct(axis)) < len(axis) - 1:
        order = axis.argsort(kind="stable")
        starts = np.flatnonzero(np.append(True, _distinct(axis[order])))
        repeats = np.diff(starts, append=len(axis))
        # Halved, so that rounding cannot carry the sum of the largest numbers over.
        shares = values[order].astype(complex) * np.repeat(0.5 / repeats, repeats)
        halves = np.add.reduceat(shares, starts).view(float).clip(-_LARGEST, _LARGEST)
        axis, values = axis[order][starts], 2 * halves.view(complex)
    return axis, values


def _distinct(axis: Floats) -> Mask:
    """Return where a frequency lies clearly above the one before it."""
    least = _RESOLUTION * abs(float(axis[-1]) - float(axis[0])) + 1 / _LARGEST
    return axis[1:] - axis[:-1] > least


def batches(traces: Sequence[tuple[Floats, Signal]]) -> Iterator[tuple[list[int], Batch]]:
    """Yield batches of cleaned traces with their positions, leaving out those too short to fit.

    A trace's padding depends on its own length alone, so its neighbours cannot alter its rounding.
    """
    by_length: dict[int, list[int]] = {}
    for position, (axis, _) in enumerate(traces):
        if len(axis) >= FEWEST_POINTS:
            block = max(64, 1 << (len(axis) - 1).bit_length() >> 2)
            by_length.setdefault(-(-len(axis) // block) * block, []).append(position)
    for length, positions in by_length.items():
        size = max(1, _BATCH_POINTS // length)
        for start in range(0, len(positions), size):
            chosen = positions[start : start + size]
            yield chosen, _pack([traces[position] for position in chosen], length)


def masked_median(values: Floats, valid: Mask) -> Floats:
    """Return the median of each row's valid entries."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=1)
    return np.asarray(ordered[np.arange(len(values)), valid.sum(axis=1) // 2])


def power(values: Signal) -> Floats:
    """Return the squared magnitude."""
    return np.asarray(values.real**2 + values.imag**2)


def robust_variance(values: Signal, valid: Mask, real: Mask) -> Floats:
    """Return the variance per quadrature of zero-mean noise, ignoring a minority of outliers."""
    # The medians of chi-squared with one and with two degrees of freedom.
    return masked_median(power(values), valid) / np.where(real, 0.455, 1.386)


def white_noise(signal: Signal) -> float:
    """Return the noise of one quadrature of one point, from the changes between points."""
    changes = np.diff(signal.astype(complex))[None]  # Single precision would overflow.
    real = np.array([np.isreal(changes).all()])
    return float(np.sqrt(robust_variance(changes, np.isfinite(changes), real)[0] / 2))


def detrend(x: Floats, y: Signal, valid: Mask) -> Signal:
    """Return each row without its least-squares straight line."""
    count = valid.sum(axis=1, keepdims=True)
    centred = (x - x.sum(axis=1, keepdims=True) / count) * valid
    slope = (centred * y).sum(axis=1, keepdims=True) / (centred**2).sum(axis=1, keepdims=True)
    return np.asarray((y - y.sum(axis=1, keepdims=True) / count) * valid - slope * centred)


def _pack(traces: Sequence[tuple[Floats, Signal]], length: int) -> Batch:
    count = np.array([len(axis) for axis, _ in traces])
    valid = np.arange(length) < count[:, None]
    x, y = np.zeros(valid.shape), np.zeros(valid.shape, complex)
    x[valid] = np.concatenate([axis for axis, _ in traces])
    y[valid] = np.concatenate([values for _, values in traces], dtype=complex)
    low, high = x[:, 0], x[np.arange(len(x)), count - 1]
    middle, half_span = (high + low) / 2, (high - low) / 2
    x = (x - middle[:, None]) / half_span[:, None] * valid
    y.view(float).clip(-_LARGEST, _LARGEST, out=y.view(float))
    level = np.maximum(np.abs(y.view(float)).max(axis=1), 1 / _LARGEST)
    y *= 1 / level[:, None]
    _unwind(x, y, valid)
    y = (y - (y.sum(axis=1) / count)[:, None]) * valid
    total = power(y)
    real = np.abs((y * y).sum(axis=1)) >= (1 - 1e-9) * total.sum(axis=1)
    # The floor keeps the rounding of a constant trace from being blown up into a signal.
    scale = np.maximum(np.sqrt(total.max(axis=1)), 1e-5)
    y *= 1 / scale[:, None]
    return Batch(x, y, valid, count, real, middle, half_span, scale * level, x[:, :0])


def _unwind(x: Floats, y: Signal, valid: Mask) -> None:
    """Remove a cable delay in place, from the traces whose baseline that clearly straightens."""
    turn = y[:, 1:] * y[:, :-1].conj()
    # Only a baseline well clear of the origin has a phase to follow.
    coherent = np.abs(turn.sum(axis=1)) > 0.5 * power(y).sum(axis=1)
    spread = np.abs(y.sum(axis=1)) < 0.998 * np.abs(y).sum(axis=1)
    rows = np.flatnonzero(coherent & spread & y.imag.any(axis=1))
    if not len(rows):
        return
    x, signal, valid, turn = x[rows], y[rows], valid[rows], turn[rows]
    pairs = valid[:, 1:]
    step = np.where(pairs, np.diff(x, axis=1), 1)
    # The finest steps alias last; longer lags then sharpen the rate.
    fine = pairs & (step < 1.01 * masked_median(step, pairs)[:, None])
    rate = np.angle((turn * fine).sum(axis=1)) / ((step * fine).sum(axis=1) / fine.sum(axis=1))
    phase = np.angle(signal)
    for fraction in (0.1, 0.5):
        lag = np.maximum(1, (fraction * valid.sum(axis=1, keepdims=True)).astype(int))
        later = np.minimum(np.arange(x.shape[1]) + lag, x.shape[1] - 1)
        pairs = np.arange(x.shape[1]) + lag < valid.sum(axis=1, keepdims=True)
        line = np.arange(len(x))[:, None]
        distance = np.where(pairs, x[line, later] - x, 1)
        left = phase[line, later] - phase - rate[:, None] * distance
        left -= 2 * np.pi * np.rint(left / (2 * np.pi))
        rate = rate + masked_median(left / distance, pairs)
    unwound = signal * np.exp(-1j * rate[:, None] * x)
    before, after = (masked_median(power(detrend(x, z, valid)), valid) for z in (signal, unwound))
    better = after < 0.85 * before
    y[rows[better]] = unwound[better]
