"""Choose the model of each trace: how many lines, of what shape, and on what background."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.arrays import Floats, Integers, Mask
from .drift import drift_weights, prominent
from .fano import fano_fits
from .grouping import merge_components
from .jumps import abrupt_jumps
from .lorentzians import Components, chance_gain, decompose, freedom, refine
from .noise import Noise, may_drift, measure_noise
from .traces import NOISE_FLOOR, Batch, detrend, power

# A feature too faint to report is still modelled, so that it does not pull its neighbours.
_MODEL_MARGIN = 9.0
# The background is judged again with the lines that the first whitening uncovers.
_DRIFT_ATTEMPTS = 2
# Added to the price of a line against drift, so that a random walk rarely passes for one.
_DRIFT_MARGIN = 4.0

_Fits = list[tuple[Integers, Components]]


def find_lines(batch: Batch, margin: float) -> Iterator[tuple[Integers, Batch, Components, Noise]]:
    """Yield rows with their traces, whitened if they drift, one component a line, and the noise."""
    margin = min(margin, _MODEL_MARGIN)
    price = chance_gain(batch) + margin + _DRIFT_MARGIN
    work = [(np.arange(len(batch.x)), batch, 0)]
    while work:
        origin, part, attempt = work.pop()
        fits, noise = list(_decompositions(part, margin)), Noise.empty(len(origin))
        doubtful = np.full(len(origin), attempt > 0)
        for rows, fit in fits:
            noise.store(rows, left := measure_noise(part.take(rows), fit))
            doubtful[rows] |= may_drift(fit, left)
        drifting: dict[int, list[tuple[int, Floats]]] = {}
        for rows, fit in _grouped(part, fits, noise):
            settled = np.ones(len(rows), bool)
            tested = np.flatnonzero(doubtful[rows] & (attempt < _DRIFT_ATTEMPTS))
            if len(tested) and not attempt:
                tested = tested[~prominent(part.take(rows[tested]), fit.take(tested))]
            for index in tested:
                row = origin[rows[index]]
                weights = drift_weights(
                    batch, row, fit.shape[index], fit.residual[index], price[row]
                )
                if weights is not None:
                    settled[index] = False
                    drifting.setdefault(batch.count[row], []).append((row, weights))
            for some, final in _some(rows, fit, settled):
                yield origin[some], part.take(some), final, noise.take(some)
        for alike in drifting.values():
            rows, whitening = map(np.array, zip(*alike, strict=True))
            work.append((rows, replace(batch.take(rows), whitening=whitening), attempt + 1))


def without_jumps(batch: Batch) -> tuple[Batch, Integers]:
    """Return the batch without the jumps in its baselines, and the rows that had one."""
    rows, steps, sheer = abrupt_jumps(batch)
    if not len(rows):
        return batch, rows
    part = batch.take(rows)
    gain = deviance(part) - deviance(replace(part, y=part.y - steps))
    # A sheer change is a jump unless lines draw it clearly better. Another must earn its place.
    better = gain > np.where(sheer, -_MODEL_MARGIN, chance_gain(part) + _MODEL_MARGIN)
    levelled = batch.y.copy()
    levelled[rows[better]] -= steps[better]
    return replace(batch, y=levelled), rows[better]


def deviance(batch: Batch, removed: int = 0) -> Floats:
    """Return -2 ln(likelihood) of each trace's best fit, plus the price of its components.

    Lines that were ``removed`` from the traces beforehand are paid for too.
    """
    cost = power(detrend(batch.x, batch.y, batch.valid)).sum(axis=1)
    sizes = np.zeros(len(cost))
    for rows, fit in _decompositions(batch, _MODEL_MARGIN):
        cost[rows], sizes[rows] = fit.cost, fit.gain.shape[1]
    price = chance_gain(batch) + _MODEL_MARGIN
    return np.asarray(freedom(batch, 0) * np.log(cost + NOISE_FLOOR**2) + price * (sizes + removed))


def _some(rows: Integers, fit: Components, chosen: Mask) -> _Fits:
    if chosen.all():
        return [(rows, fit)]
    return [(rows[chosen], fit.take(np.flatnonzero(chosen)))] if chosen.any() else []


def _decompositions(batch: Batch, margin: float) -> Iterator[tuple[Integers, Components]]:
    """Yield rows with their Lorentzians, or with Fano lines where those are likelier."""
    for rows, plain in decompose(batch, margin):
        symmetric = np.ones(len(rows), bool)
        for some, fano in fano_fits(batch.take(rows), plain, margin):
            symmetric[some] = False
            yield rows[some], fano
        yield from _some(rows, plain, symmetric)


def _grouped(batch: Batch, fits: _Fits, noise: Noise) -> Iterator[tuple[Integers, Components]]:
    """Merge and refit components until each is a line of its own."""
    while fits:
        pending: dict[int, list[tuple[int, Floats]]] = {}
        for rows, fit in fits:
            part, final = batch.take(rows), np.ones(len(rows), bool)
            for index in range(len(rows) if fit.gain.shape[1] > 1 else 0):
                shape = merge_components(part, fit, index, noise.variance[rows[index]])
                if shape is not None:
                    final[index] = False
                    pending.setdefault(shape.shape[1], []).append((rows[index], shape))
            yield from _some(rows, fit, final)
        fits = []
        for alike in pending.values():
            rows, shapes = map(np.array, zip(*alike, strict=True))
            fits.append((rows, refine(batch.take(rows), shapes)))
