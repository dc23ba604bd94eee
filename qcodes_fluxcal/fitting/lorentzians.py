"""Batched least squares of a tilted baseline plus Lorentzians with complex heights.

The heights and the baseline are linear and are projected out, so that Levenberg-Marquardt moves
only the centres, the logarithms of the half-widths and, for Fano lines, the phases.
All lengths are in a batch's ``x``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..model.arrays import Floats, Integers, Signal
from .traces import NOISE_FLOOR, Batch, detrend, power, robust_variance

MOST_COMPONENTS = 7
_MOST_ITERATIONS = 25
# The least half-width in frequency steps: below it, only the height would change.
_NARROWEST = 0.3
# A line with less than this half-width in steps may rest on one point.
SAMPLED = 0.6
# A half-width beyond this cannot be told from a curved baseline.
BROADEST = 0.5


@dataclass(frozen=True)
class Components:
    """The same number of Lorentzians on each trace of a batch.

    Attributes:
        shape: [trace, 5, component]: centre, half-width, the least half-width allowed, the
            frequency step there, and the Fano phase, which is zero unless it was fitted.
        height: [trace, component], complex.
        gain: The rise in the sum of squares if a component were left out.
        center_variance: For noise of unit variance.
        residual: [trace, point], the signal minus the model, with any drift whitened.
        cost: The sum of squares of the residual.
    """

    shape: Floats
    height: Signal
    gain: Floats
    center_variance: Floats
    residual: Signal
    cost: Floats

    def take(self, rows: Integers) -> "Components":
        """Return the components of the chosen traces."""
        return Components(**{name: value[rows] for name, value in vars(self).items()})


def lorentzian(x: Floats, center: Floats | float, half_width: Floats | float) -> Floats:
    """Return a Lorentzian of unit height."""
    return np.asarray(1 / (1 + ((x - center) / half_width) ** 2))


def profiles(x: Floats, shape: Floats) -> Floats:
    """Return [..., component, point]: (cos(phase) + d sin(phase)) / (1 + d^2), d in half-widths."""
    center, half_width, phase = (shape[..., index, :, None] for index in (0, 1, 4))
    detuning = (x[..., None, :] - center) / half_width
    top = np.cos(phase) + np.sin(phase) * detuning if phase.any() else 1
    return np.asarray(top / (1 + detuning * detuning))


def freedom(batch: Batch, components: int) -> Integers:
    """Return the degrees of freedom left by a fit with this many components."""
    return np.maximum(
        np.where(batch.real, 1, 2) * (batch.count - 2 - components) - 2 * components, 1
    )


def chance_gain(batch: Batch) -> Floats:
    """Return about the largest gain, in noise variances, that noise gives a Lorentzian."""
    return np.asarray(2 * np.log(batch.count) + np.where(batch.real, -2.0, 2.0))


def decompose(
    batch: Batch, margin: float, most: int = MOST_COMPONENTS, *, fano: bool = False
) -> Iterator[tuple[Integers, Components]]:
    """Add Lorentzians while they gain ``margin`` more than noise; yield rows with their fit.

    Traces that need none are not yielded.
    """
    rows = np.arange(len(batch.x))
    residual = batch.whiten(detrend(batch.x, batch.y, batch.valid))
    empty = np.zeros((len(rows), 0))
    shape = np.zeros((len(rows), 5, 0))
    fit = Components(shape, empty, empty, empty, residual, power(residual).sum(axis=1))
    for size in range(most):
        part = batch.take(rows)
        seed, score = strongest_box(part, fit.residual)
        noise = _noise(part, fit, size)
        room = part.count >= 4 * size + 6
        tried = np.flatnonzero(room & (score > (chance_gain(part) + margin - 7) * noise))
        grown = np.zeros(len(rows), bool)
        if len(tried):
            part = part.take(tried)
            larger = refine(
                part, np.concatenate([fit.shape, seed[:, :, None]], axis=2)[tried], fano=fano
            )
            if size and not fano:
                _try_doublet(part, larger)
            needed = (chance_gain(part) + margin) * _noise(part, larger, size + 1)
            grown[tried] = fit.cost[tried] - larger.cost > needed
        if size and not grown.all():
            yield rows[~grown], fit.take(np.flatnonzero(~grown))
        if not grown.any():
            return
        rows, fit = rows[grown], larger.take(np.flatnonzero(grown[tried]))
    yield rows, fit


def refine(batch: Batch, shape: Floats, *, fano: bool = False) -> Components:
    """Fit the components from the starting ``shape``; each trace stops when it has converged."""
    traces, _, size = shape.shape
    kinds = 3 if fano else 2
    position = np.hstack([shape[:, 0], np.log(shape[:, 1]), shape[:, 4]][:kinds])
    ones = np.ones((traces, size))
    lower = np.hstack([-1.5 * ones, np.log(shape[:, 2]), -np.inf * ones][:kinds])
    upper = np.repeat([1.5, np.log(3.0), np.inf][:kinds], size)
    position = position.clip(lower, upper)
    basis = np.empty((traces, 4 + (1 + kinds) * size, batch.x.shape[1]))
    basis[:, 0], basis[:, 1] = batch.y.real, batch.y.imag
    basis[:, 2], basis[:, 3] = batch.valid, batch.x
    state = _project(basis, position, batch.whiten)
    cost, gradient, curvature, linear, inverse = state
    tolerance = 0.01 / freedom(batch, size)
    damping = np.full(traces, 0.01)
    identity = np.eye(kinds * size)
    rows = np.arange(traces)
    for _ in range(_MOST_ITERATIONS):
        here, pull = position[rows], gradient[rows]
        free = ~(((here <= lower[rows]) & (pull < 0)) | ((here >= upper) & (pull > 0)))
        matrix = curvature[rows] * (free[:, :, None] & free[:, None, :])
        matrix = matrix * (1 + damping[rows, None, None] * identity) + 1e-14 * identity
        step = np.linalg.solve(matrix, (pull * free)[:, :, None])[:, :, 0]
        moving = (step * pull).sum(axis=1) > tolerance[rows] * cost[rows] + NOISE_FLOOR**2
        if not moving.all():
            rows, here, step, basis = rows[moving], here[moving], step[moving], basis[moving]
            if not len(rows):
                break
        reach = np.full(here.shape, 0.7)
        reach[:, :size] = np.exp(here[:, size : 2 * size])
        trial = (here + step.clip(-reach, reach)).clip(lower[rows], upper)
        outcome = _project(basis, trial, partial(batch.whiten, rows=rows))
        better = outcome[0] < cost[rows]
        damping[rows] = np.where(better, damping[rows] / 5, np.maximum(damping[rows] * 8, 0.3))
        for kept, new in zip((position, *state), (trial, *outcome), strict=True):
            kept[rows[better]] = new[better]

    shape = shape * [[1], [1], [1], [1], [0]]
    shape[:, 0], shape[:, 1] = position[:, :size], np.exp(position[:, size : 2 * size])
    values = linear[:, :, 0] + 1j * linear[:, :, 1]
    if fano:
        # Half a turn of the phase is a change of sign.
        turns = np.rint(position[:, -size:] / np.pi)
        shape[:, 4] = position[:, -size:] - np.pi * turns
        values[:, 2:] *= 1 - 2 * (turns % 2)
    model = values[:, :1] + values[:, 1:2] * batch.x
    for k, profile in enumerate(profiles(batch.x, shape).transpose(1, 0, 2)):
        model += values[:, 2 + k, None] * profile
    residual = batch.whiten((batch.y - model) * batch.valid)
    cost = power(residual).sum(axis=1)
    # A width is known to a factor of a few even when one point is all there is of the line.
    prior = (
        np.repeat([1e-3, 1.0, 1.0][:kinds], size)
        * (cost / freedom(batch, size) + NOISE_FLOOR**2)[:, None]
    )
    covariance = np.linalg.inv(curvature * (1 + 1e-10 * identity) + prior[:, None] * identity)
    return Components(
        shape,
        values[:, 2:],
        power(values[:, 2:]) / np.abs(np.diagonal(inverse, axis1=1, axis2=2)[:, 2:]),
        np.abs(np.diagonal(covariance, axis1=1, axis2=2)[:, :size]),
        residual,
        cost,
    )


def _try_doublet(batch: Batch, fit: Components) -> None:
    """Where the newest component notches an older one, keep two lines if those fit better."""
    center, half_width = fit.shape[:, 0], fit.shape[:, 1]
    opposed = (fit.height * fit.height[:, -1:].conj()).real < 0
    notched = opposed & (np.abs(center - center[:, -1:]) < half_width)
    rows = np.flatnonzero(notched.any(axis=1))
    if not len(rows):
        return
    shape, older, index = fit.shape[rows], notched[rows].argmax(axis=1), np.arange(len(rows))
    distance = np.sqrt(shape[index, 1, older] * shape[:, 1, -1])
    shape[:, 1, -1] = distance / 2
    shape[index, :, older] = shape[:, :, -1]
    shape[index, 0, older] -= distance
    shape[:, 0, -1] += distance
    doublet = refine(batch.take(rows), shape)
    better = doublet.cost < fit.cost[rows]
    for name, value in vars(fit).items():
        value[rows[better]] = getattr(doublet, name)[better]


def _project(
    basis: Floats, position: Floats, whiten: Callable[[Floats], Signal]
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return cost, gradient, curvature, linear coefficients and their inverse normal matrix.

    ``basis`` holds I, Q, 1 and x; the Lorentzians and their derivatives are written after them,
    so that one Gram matrix has every sum that is needed.
    """
    size = basis.shape[1] - 4 - position.shape[1]
    end = 4 + size
    sharpness = np.exp(-position[:, size : 2 * size])
    detuning = basis[:, 3:4] - position[:, :size, None]
    detuning *= sharpness[:, :, None]
    line, by_center, by_width, by_phase = (basis[:, k : k + size] for k in 4 + size * np.arange(4))
    np.divide(basis[:, 2:3], 1 + detuning * detuning, out=line)
    dispersive = np.multiply(detuning, line, out=None if by_phase.size else detuning)
    np.multiply(dispersive, line, out=by_center)
    np.multiply(dispersive, dispersive, out=by_width)
    if by_phase.size:
        cosine, sine = np.cos(position[:, -size:, None]), np.sin(position[:, -size:, None])
        slope = (by_width - line * line) / 2
        by_center[:] = cosine * by_center + sine * slope
        by_width[:] = cosine * by_width + sine * slope * detuning
        by_phase[:] = cosine * dispersive - sine * line
        line[:] = cosine * line + sine * dispersive
    white = whiten(basis).real
    gram = white @ white.transpose(0, 2, 1)
    inverse = np.linalg.inv(gram[:, 2:end, 2:end] * (1 + 1e-13 * np.eye(size + 2)))
    solved = inverse @ gram[:, 2:end]
    left = gram - gram[:, :, 2:end] @ solved
    height = 2 * solved[:, 2:, :2]
    factor = np.concatenate([height * sharpness[:, :, None], height, height / 2], axis=1)
    factor = factor[:, : position.shape[1]]
    gradient = (factor * left[:, end:, :2]).sum(axis=2)
    curvature = left[:, end:, end:] * (factor @ factor.transpose(0, 2, 1))
    cost = np.abs(left[:, 0, 0] + left[:, 1, 1])
    return cost, gradient, curvature, solved[:, :, :2], np.asarray(inverse)


def _noise(batch: Batch, fit: Components, size: int) -> Floats:
    """Return a noise variance that lines yet to be fitted hardly raise."""
    rough = robust_variance(np.diff(fit.residual, axis=1), batch.valid[:, 1:], batch.real) / 2
    return np.minimum(fit.cost / freedom(batch, size), 1.5 * rough) + NOISE_FLOOR**2


@lru_cache(maxsize=32)
def _boxes(length: int) -> tuple[Integers, Integers]:
    """Return the starts and ends of overlapping runs of 1, 2, 4... points."""
    sizes = [1 << exponent for exponent in range((length // 2).bit_length())]
    starts = [np.arange(0, length - size + 1, max(1, size // 3)) for size in sizes]
    ends = [start + size for start, size in zip(starts, sizes, strict=True)]
    return np.concatenate(starts), np.concatenate(ends)


def strongest_box(batch: Batch, residual: Signal) -> tuple[Floats, Floats]:
    """Return the shape and the gain of the run of points that stands out most."""
    start, end = _boxes(residual.shape[1])
    # Single precision is enough for a first guess, and twice as fast with the traces as columns.
    total = np.zeros((residual.shape[1] + 1, len(residual)), np.complex64)
    total[1:] = np.cumsum(residual, axis=1).T
    score, size = power(total[end] - total[start]), end - start
    counts, which = np.unique(batch.count, return_inverse=True)
    count = counts[:, None]
    weight = ((end <= count) & (2 * size <= count)) / (size * np.maximum(1 - size / count, 0.5))
    score = score.T * weight.astype(np.float32)[which]
    best = score.argmax(axis=1)
    rows = np.arange(len(best))
    first, last = start[best], end[best] - 1
    before, after = np.maximum(first - 1, 0), np.minimum(last + 1, batch.count - 1)
    step = (batch.x[rows, after] - batch.x[rows, before]) / (after - before)
    center = (batch.x[rows, first] + batch.x[rows, last]) / 2
    half_width = step * np.maximum(0.4 * size[best], 0.55)
    return np.stack([center, half_width, _NARROWEST * step, step, 0 * step], axis=1), score[
        rows, best
    ]
