"""The resonances in a swept readout tone: notch, reflection or transmission, behind any cables.

With u the detuning in half-widths, a trace whose cable delay has been unwound is

    a + b·x + Σ (p + q·u) / (1 + u²)

in every geometry, for any impedance mismatch, and for either sign of the phase. So is its squared
magnitude, with real numbers. The amplitudes are solved for linearly (variable projection).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..data.scans import Scan
from ..model.arrays import Floats, Mask, Signal
from .line_result import LineFit, Peak
from .traces import clean_trace, power

# The points that a fit needs for each resonance, and the most resonances in one trace.
_POINTS_EACH, _MOST = 10, 5
# What a resonance must gain in -2 ln(likelihood). Noise gives as much once in 10,000 traces.
_PRICE = 36.0
# A further one is tried if a rough template gains this share of that.
_WORTH_A_FIT = 0.55
# A real trace is read as a magnitude unless that costs this much, so that like traces read alike.
_PREFERENCE = 25.0
# Levenberg-Marquardt: the most steps, the gain in χ² that ends them, and the first damping.
_STEPS, _TOLERANCE, _DAMPING = 25, 0.05, 1e-3
# Narrower than this many steps, a resonance cannot be told from a glitch.
_NARROWEST = 0.6
# A resonance is whole if it lies this many widths inside the window.
_INSIDE = 0.6
# The residual is taken as at least this share of the trace, so that exact data have errors too.
_FLOOR = 1e-5
# Where a magnitude is under this share of its largest value, its noise is no longer additive.
_DARK = 0.1
# The largest value of a trace in dB lies in this range. Other traces are scaled into it.
_DECIBELS = (0.1, 200.0)
_FITS: WeakKeyDictionary[Scan, list[LineFit]] = WeakKeyDictionary()


class _Data(NamedTuple):
    """(trace, point) arrays, with ``x`` from -1 to 1."""

    x: Floats
    y: Signal
    weight: Floats


class _Fit(NamedTuple):
    """Per trace. ``shape`` holds the delay, then each resonance's centre and log half-width."""

    shape: Floats
    amplitude: Signal
    residual: Signal
    cost: Floats
    normal: Floats
    gradient: Floats


def fit_resonator(frequency: Any, signal: Any) -> LineFit:
    """Return the strongest resonance of a complex or real trace over frequencies (Hz).

    ``width`` is κ, and ``peaks`` holds every whole resonance. Without one, ``found`` is false.
    """
    return fit_resonators([frequency], [signal])[0]


def fit_resonators(frequencies: Sequence[Any], signals: Sequence[Any]) -> list[LineFit]:
    """Return ``fit_resonator`` of many traces, which is much faster than one by one."""
    traces = [clean_trace(*pair) for pair in zip(frequencies, signals, strict=True)]
    alike: dict[tuple[int, bool], list[int]] = {}
    for index, (axis, signal) in enumerate(traces):
        if len(axis) >= _POINTS_EACH and (signal != signal[0]).any():
            alike.setdefault((len(axis), bool(np.any(np.imag(signal)))), []).append(index)
    fits = [LineFit(False, reason="the trace is flat, or too short")] * len(traces)
    for (_, is_complex), indices in alike.items():
        axes, values = (np.array([traces[index][part] for index in indices]) for part in (0, 1))
        found = _fit_alike(axes, values if is_complex else values.real)
        for index, fit in zip(indices, found, strict=True):
            fits[index] = fit
    return fits


def resonances_of(scan: Scan) -> list[LineFit]:
    """Return the fit of each trace of a resonator scan. A scan is fitted once."""
    if scan not in _FITS:
        axes = [trace.axis.values() for trace in scan.traces]
        _FITS[scan] = fit_resonators(axes, [trace.signal for trace in scan.traces])
    return _FITS[scan]


def _fit_alike(axes: Floats, signals: Signal) -> list[LineFit]:
    """Fit traces of one length and type in two readings each, and keep the better."""
    count, points = axes.shape
    middle, half = (axes[:, -1:] + axes[:, :1]) / 2, (axes[:, -1:] - axes[:, :1]) / 2
    scale = np.abs(signals).max(axis=1, keepdims=True)
    data, delay = _readings((axes - middle) / half, signals / scale, scale)
    numbers = points * (1 + np.iscomplexobj(signals))
    fit, rows = _evaluate(data, delay[:, None]), np.arange(2 * count)
    if np.iscomplexobj(signals):
        fit = _descend(data, fit, numbers)
    score = numbers * np.log(fit.cost)
    best: list[_Fit | None] = [None] * len(rows)
    for size in range(1, min(_MOST, points // _POINTS_EACH) + 1):
        seed, share = _seed(_take(data, rows), fit)
        going = (numbers * share > _WORTH_A_FIT * _PRICE) | (size == 1)
        if not going.any():
            break
        rows, part = rows[going], _take(data, rows[going])
        fit = _descend(part, _evaluate(part, np.hstack([fit.shape, seed])[going]), numbers)
        # Each fit removes its share of the noise, which matters in a short trace.
        price = _PRICE * size * numbers / _freedom(fit, numbers)
        reached = np.where(_are_apart(fit.shape), numbers * np.log(fit.cost) + price, np.inf)
        for index in np.flatnonzero(reached < score[rows]):
            score[rows[index]], best[rows[index]] = reached[index], _take(fit, index)
    margin = 0 if np.iscomplexobj(signals) else _PREFERENCE
    chosen = np.arange(count) + count * (score[count:] < score[:count] - margin)
    return [
        _describe(best[row], _take(data, row), middle[index, 0], half[index, 0], scale[index, 0])
        for index, row in enumerate(chosen)
    ]


def _take(arrays: Any, rows: Any) -> Any:
    return type(arrays)(*(values[rows] for values in arrays))


def _readings(x: Floats, y: Signal, scale: Floats) -> tuple[_Data, Floats]:
    """Return every trace twice, with a first guess of the delay (radians per unit of ``x``).

    A real trace is read as a magnitude (in dB, if negative), and as it is. A complex one gets the
    delay of its typical step, which a resonance hardly changes, and that of its spectrum's top,
    which noise does not.
    """
    ones, both = np.ones(y.shape), np.vstack([x, x])
    if not np.iscomplexobj(y):
        signed, below = (y < 0).any(axis=1, keepdims=True), y - y.max(axis=1, keepdims=True)
        nepers = np.log(10) / 20 * scale.clip(*_DECIBELS)
        squared = np.where(signed, np.exp(2 * nepers * below), y**2)
        weight = 0.5 / np.sqrt(uniform_filter1d(squared, 3, mode="nearest").clip(min=_DARK**2))
        # The Jacobian of the change from dB keeps the costs of the two readings comparable.
        weight /= np.where(signed, nepers * np.exp(nepers * below.mean(axis=1, keepdims=True)), 1)
        return _Data(both, np.vstack([squared, y]), np.vstack([weight, ones])), np.zeros(len(both))
    length = 16 * y.shape[1]
    top = 2 * np.pi * np.fft.fftfreq(length)[power(np.fft.fft(y, length)).argmax(axis=1)]
    turns = np.angle(y[:, 1:] * y[:, :-1].conj() * np.exp(-1j * top)[:, None])
    per_step = np.concatenate([top + np.median(turns, axis=1), top])
    return _Data(both, np.vstack([y, y]), np.vstack([ones, ones])), per_step * (y.shape[1] - 1) / 2


def _curves(x: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the detuning u and 1 / (1 + u²), as (..., point, resonance)."""
    detuning = (x[..., None] - shape[..., None, 1::2]) * np.exp(-shape[..., None, 2::2])
    return detuning, 1 / (1 + detuning**2)


def _evaluate(data: _Data, shape: Floats) -> _Fit:
    """Return the best amplitudes for these shapes, with the normal equations of a step."""
    (x, y, weight), size = data, shape.shape[1] // 2
    detuning, even = _curves(x, shape)
    odd, weight = detuning * even, weight[..., None]
    basis = weight * np.dstack([even, odd, np.ones_like(x), x])
    if is_complex := np.iscomplexobj(y):
        y = y * np.exp(-1j * shape[:, :1] * x)
    gram = basis.swapaxes(1, 2) @ basis
    solver = np.linalg.solve(gram + 1e-12 * np.eye(gram.shape[1]), basis.swapaxes(1, 2))
    amplitude = solver @ (weight * y[..., None])
    residual = weight * y[..., None] - basis @ amplitude
    p, q = amplitude[:, None, :size, 0], amplitude[:, None, size : 2 * size, 0]
    by_detuning = weight * even * (q * (2 * even - 1) - 2 * p * odd)
    jacobian = np.zeros((*x.shape, shape.shape[1]), y.dtype)
    if is_complex:
        jacobian[..., 0] = 1j * x * y
    jacobian[..., 1::2] = -by_detuning * np.exp(-shape[:, None, 2::2])
    jacobian[..., 2::2] = -by_detuning * detuning
    jacobian -= basis @ (solver @ jacobian)
    adjoint = jacobian.conj().swapaxes(1, 2)
    normal = (adjoint @ jacobian).real + 1e-12 * np.eye(shape.shape[1])
    cost = power(residual).sum(axis=(1, 2)) + x.shape[1] * _FLOOR**2
    gradient = (adjoint @ residual).real[..., 0]
    return _Fit(shape, amplitude[..., 0], residual[..., 0], cost, normal, gradient)


def _descend(data: _Data, fit: _Fit, numbers: int) -> _Fit:
    """Improve ``fit`` in place until no trace gains any more."""
    rows, damping = np.arange(len(fit.cost)), np.full(len(fit.cost), _DAMPING)
    # A half-width stays between a tenth of a step and the window.
    widths = np.log(0.2 / data.x.shape[1]), np.log(2)
    for _ in range(_STEPS):
        damped = fit.normal[rows] * (1 + damping[rows, None, None] * np.eye(fit.shape.shape[1]))
        step = np.linalg.solve(damped, fit.gradient[rows, :, None])[..., 0]
        going = numbers * (step * fit.gradient[rows]).sum(axis=1) > _TOLERANCE * fit.cost[rows]
        if not going.any():
            break
        rows, step = rows[going], step[going]
        step[:, ::2] = step[:, ::2].clip(-1, 1)
        shape = fit.shape[rows] + step
        shape[:, 1::2], shape[:, 2::2] = shape[:, 1::2].clip(-2, 2), shape[:, 2::2].clip(*widths)
        trial = _evaluate(_take(data, rows), shape)
        better = trial.cost < fit.cost[rows]
        for old, new in zip(fit, trial, strict=True):
            old[rows[better]] = new[better]
        damping[rows] *= np.where(better, 0.3, 20)
    return fit


def _seed(data: _Data, fit: _Fit) -> tuple[Floats, Floats]:
    """Return the (trace, 2) shape that best matches each residual, and the share that it takes."""
    count, points = data.x.shape
    halves = 0.5 * 2.0 ** np.arange(int(np.log2(points)))
    detuning = np.arange(1 - points, points) / halves[:, None]
    # Either sense of rotation, or a mixture of them.
    kernels = np.array([1 / (1 + 1j * detuning), 1 / (1 - 1j * detuning)])
    from scipy.signal import fftconvolve  # It takes a second to import, which a dry run can spare.

    matched = fftconvolve(fit.residual[:, None, None], kernels[None], "full", axes=-1)
    gain = power(matched[..., points - 1 : 2 * points - 1]).sum(axis=1) / (np.pi * halves[:, None])
    width, place = np.divmod(gain.reshape(count, -1).argmax(axis=1), points)
    shape = data.x[np.arange(count), place], np.log(2 * halves[width] / (points - 1))
    return np.column_stack(shape), gain.max(axis=(1, 2)) / fit.cost


def _freedom(fit: _Fit, numbers: int) -> int:
    linear = fit.amplitude.shape[-1] * (1 + np.iscomplexobj(fit.amplitude))
    return int(numbers - linear - fit.shape.shape[-1])


def _are_apart(shape: Floats) -> Mask:
    """Return where no two resonances overlap. Such a pair only mends the shape of a single one.

    One that is many times broader than another is the background.
    """
    centre, half = shape[:, 1::2, None], np.exp(shape[:, 2::2, None])
    others = half.swapaxes(1, 2)
    close = np.abs(centre - centre.swapaxes(1, 2)) < half + others
    alike = np.maximum(half, others) < 8 * np.minimum(half, others)
    return np.asarray((close & alike).sum(axis=(1, 2)) == centre.shape[1])


def _describe(fit: _Fit | None, data: _Data, middle: float, half: float, scale: float) -> LineFit:
    """Return one trace's whole and resolved resonances, in Hz."""
    if fit is None:
        return LineFit(False, reason="no resonance stands out from the noise")
    size, points = len(fit.shape) // 2, len(data.x)
    variance = fit.cost / _freedom(fit, points * (1 + np.iscomplexobj(data.y)))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(fit.normal)).clip(min=0))[1::2]
    centre, width = fit.shape[1::2], 2 * np.exp(fit.shape[2::2])
    detuning, even = _curves(data.x, fit.shape)
    p, q = fit.amplitude[:size], fit.amplitude[size : 2 * size]
    curves = data.weight[:, None] * even * (p + q * detuning)
    significance = np.sqrt(power(curves - curves.mean(axis=0)).sum(axis=0) / variance)
    whole = np.abs(centre) + _INSIDE * width < 1
    resolved = (width > _NARROWEST * 2 / (points - 1)) & (errors < width / 2)
    heights = scale * np.abs(curves).max(axis=0)
    table = np.array([middle + half * centre, half * errors, half * width, heights, significance]).T
    order = np.argsort(-significance)
    peaks = tuple(Peak(*table[index].tolist()) for index in order if (whole & resolved)[index])
    cut = not whole[order[0]]
    if peaks:
        lead = peaks[0]
        return LineFit(True, lead.center, lead.center_error, lead.width, "", peaks, cut)
    reason = "is cut by the window's edge" if cut else "is narrower than a step, or a glitch"
    return LineFit(False, reason=f"the strongest feature {reason}", cut_by_edge=cut)
