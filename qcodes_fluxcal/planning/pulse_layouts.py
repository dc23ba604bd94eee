"""Pulse amplitudes: a few that probe each line, then layouts that tell the lines apart."""

import numpy as np

from ..model.arrays import Floats
from ..model.parameters import OFFSET
from ..model.region import DEEPEST_FLUX, Reach
from .detuning import DetuningRules

PROBES = 5
"""The first settings: no pulse, then four of growing size."""
# The first pulse is this share of the limit, and each may be this many times the last, so three
# more get to the limit. Those aim at these fluxes (Φ0), spread along the slope.
_FIRST_PROBE, _GROWTH = 0.03, 3.3
_PROBED_FLUX = (0.15, 0.22, 0.3)
# Amplitudes come from this outer part of each line's range, which leaves room for the detuning
# rules. The margin leaves room for compensation.
_OUTER_PART, _MARGIN = 0.19, 0.98


def probe_amplitudes(
    earlier: Floats, limits: Floats, offset: Floats, sensitivity: Floats
) -> Floats:
    """Return the next probe's own-line amplitudes, after the (probe, qubit) ``earlier`` ones."""
    low, high = limits.T
    index = len(earlier)
    if index < 2:
        return np.asarray(index * _FIRST_PROBE * np.where(high >= -low, high, low))
    most = _GROWTH * np.abs(earlier).max(axis=0)
    strength = np.where(sensitivity == 0, 1e-12, sensitivity)
    sides = _PROBED_FLUX[index - 2] * np.array([[1], [-1]])
    options = ((sides - offset) / strength).clip(-most, most).clip(low, high)
    novelty = np.abs(options[:, None] - earlier).min(axis=1)
    return np.asarray(np.take_along_axis(options, novelty.argmax(axis=0)[None], axis=0)[0])


def balanced_signs(earlier: Floats, random: np.random.Generator) -> Floats:
    """Return random ±1 per line, changed until they overlap the (setting, line) ``earlier`` least.

    This is coordinate exchange. Over many settings, each line's signs become orthogonal to the
    others' and to a constant, as in a Hadamard design.
    """
    design = np.column_stack([np.ones(len(earlier)), earlier])
    overlap = design.T @ design
    np.fill_diagonal(overlap, 0)
    signs = random.choice([-1.0, 1.0], len(overlap))
    while (gain := signs * (overlap @ signs)).max() > 1e-9:
        signs[gain.argmax()] *= -1
    return np.asarray(signs[1:] * signs[0])


def pulse_layout(
    reach: Reach,
    rules: DetuningRules,
    earlier: Floats,
    resting: Floats,
    random: np.random.Generator,
) -> Floats:
    """Return amplitudes that take every line towards one end of its range.

    ``earlier`` holds the (setting, line) amplitudes so far, and ``resting`` the frequencies (Hz)
    of qubits that are not placed.
    """
    count, offset = len(reach.own), reach.parameters[:, OFFSET]
    deepest = reach.flux(reach.spectrum[0] - reach.region.band[1]).clip(max=DEEPEST_FLUX)
    deepest = np.maximum(deepest, np.abs(offset))[:, None]
    ends = offset[:, None] + _MARGIN * reach.own[:, None] * reach.region.limits[:count]
    # Sorted by amplitude, so that a sign picks the end.
    ends = np.where(reach.own[:, None] > 0, 1, -1) * np.sort(
        np.sign(reach.own)[:, None] * ends.clip(-deepest, deepest), axis=1
    )
    extremes = np.zeros(reach.region.limits.shape)
    extremes[:count] = (ends - offset[:, None]) / reach.own[:, None]
    extremes[reach.free] = reach.free_range()
    signs = balanced_signs(np.sign(earlier - extremes.mean(axis=1)), random)

    outer, other = np.where(signs[:count] > 0, ends.T[::-1], ends.T)
    inner = outer + _OUTER_PART * (other - outer)
    side = np.where(outer + inner < 0, -1.0, 1.0)
    low, high = np.sort(reach.frequency((side * [outer, inner]).clip(min=0)), axis=0)
    flux = side * reach.flux(rules.draw(low, high, reach.placed, random, resting))
    free = np.zeros(len(signs))
    free[reach.free] = np.where(signs > 0, extremes[:, 1], extremes[:, 0])[reach.free]
    return reach.clip(reach.voltages(flux, free))
