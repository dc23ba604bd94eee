"""Layouts: a frequency for every qubit, and voltages inside the limits that give them."""

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.parameters import predict
from ..model.region import Reach
from .detuning import DetuningRules

THIRDS = ("upper", "middle", "lower")
VISITS = 2
"""How often validation puts each qubit in each third of its band."""
# A qubit beyond its limits comes back by a little more than the excess, since the others move too.
_OVERSHOOT, _MOST_REDRAWS = 1.2, 12
# The part of a third that is aimed at, so that crosstalk at the limits does not tip a qubit out.
_INSIDE = (0.02, 0.98)


def draw_flux(
    reach: Reach,
    rules: DetuningRules,
    interval: tuple[Floats, Floats],
    random: np.random.Generator,
    depth: float = 1.0,
    visited: Floats | None = None,
) -> Floats:
    """Return flux magnitudes within ``interval`` whose frequencies obey the rules."""
    high, low = map(reach.frequency, interval)
    drawn = rules.draw(low, high, reach.placed, random, depth=depth, visited=visited)
    return np.nan_to_num(reach.flux(drawn))


def fit_to_limits(
    reach: Reach,
    rules: DetuningRules,
    flux: Floats,
    interval: tuple[Floats, Floats],
    free: Floats,
    random: np.random.Generator,
) -> Floats:
    """Return voltages for signed ``flux``, redrawing qubits whose line crosstalk takes too far."""
    flux, signs, count = flux.copy(), np.where(flux < 0, -1.0, 1.0), len(flux)
    inner, outer = (edge.copy() for edge in interval)
    for _ in range(_MOST_REDRAWS):
        voltages = reach.voltages(flux, free)
        excess = (voltages - reach.clip(voltages))[:count] * reach.own
        if not excess.any():
            break
        allowed = signs * (flux - _OVERSHOOT * excess)
        outer = np.where(signs * excess > 0, np.minimum(outer, allowed), outer)
        inner = np.where(signs * excess < 0, np.maximum(inner, allowed), inner)
        # A qubit whose whole band is beyond the limits stays where its line can put it.
        inner, outer = (
            np.where((excess != 0) & (inner > outer), allowed, e) for e in (inner, outer)
        )
        before = np.full(count, np.nan)
        before[reach.placed] = reach.frequency(flux)[reach.placed]
        redraw = np.flatnonzero(excess)
        drawn = rules.draw(reach.frequency(outer), reach.frequency(inner), redraw, random, before)
        moved = np.isfinite(drawn) & (drawn != before)
        flux = np.where(moved, signs * np.where(inner < outer, reach.flux(drawn), inner), flux)
    return reach.clip(reach.voltages(flux, free))


def random_layout(
    reach: Reach, rules: DetuningRules, random: np.random.Generator, depth: float = 1.0
) -> Floats:
    """Return the voltages of one layout as the paper draws it, on the operating side."""
    interval = reach.interval(reach.signs)
    flux = reach.signs * draw_flux(reach, rules, interval, random, depth)
    return fit_to_limits(reach, rules, flux, interval, reach.free_voltages(random), random)


def band_thirds(reach: Reach, frequencies: Floats) -> Integers:
    """Return the index in ``THIRDS`` of (..., qubit) frequencies."""
    high, low = map(reach.frequency, reach.interval(reach.signs))
    return np.floor(len(THIRDS) * (high - frequencies) / (high - low)).clip(0, 2).astype(np.intp)


def validation_layouts(
    reach: Reach, rules: DetuningRules, coupled: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Return (layout, line) voltages that put each qubit in each third of its band twice.

    ``coupled`` is the coupling matrix. With fewer than six layouts the thirds are covered as
    far as they go.
    """
    high, low = map(reach.frequency, reach.interval(reach.signs))
    owed = np.zeros((len(high), len(THIRDS)), dtype=int)
    owed[reach.placed] = VISITS
    neighbours = [np.flatnonzero(row) for row in coupled]
    layouts, can_finish = [], count >= len(THIRDS) * VISITS
    for left in range(count, 0, -1):
        third = _assign_thirds(owed, neighbours, left if can_finish else np.inf, random)
        top, bottom = (high - (high - low) * (third + part) / len(THIRDS) for part in _INSIDE)
        top, bottom = np.where(third < 0, [high, low], [top, bottom])
        interval = reach.flux(top), reach.flux(bottom)
        flux = reach.signs * draw_flux(reach, rules, interval, random)
        voltages = fit_to_limits(reach, rules, flux, interval, reach.free_voltages(random), random)
        layouts.append(voltages)
        visited = np.arange(len(high)), band_thirds(reach, predict(reach.parameters, voltages)[0])
        owed[visited] = (owed[visited] - 1).clip(min=0)
    return np.array(layouts)


def _assign_thirds(
    owed: Integers, neighbours: list[Integers], left: float, random: np.random.Generator
) -> Integers:
    """Return a third for as many qubits as can have one beside their neighbours; else -1."""
    third = np.full(len(owed), -1)
    urgency = owed.sum(axis=1) + owed[:, 1] + random.random(len(owed))
    for qubit in np.argsort(-urgency):
        wanted = [index for index in (1, *random.permutation([0, 2])) if owed[qubit, index]]
        taken = set(third[neighbours[qubit]].tolist())
        # A qubit in the middle leaves its neighbours little room, so they stay unassigned.
        room = [
            i for i in wanted if i not in taken and not ({1} & taken or (i == 1 and taken - {-1}))
        ]
        if wanted and owed[qubit].sum() >= left - 1:
            room = room or [index for index in wanted if index not in taken] or wanted
        if room:
            third[qubit] = room[0]
    return third
