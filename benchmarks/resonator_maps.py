"""Count right, refused and wrong answers of `fit_resonator_arc` on synthetic maps.

Run with ``python benchmarks/resonator_maps.py [MAPS OF EACH KIND] [FIRST SEED] [KIND ...]``.
Every map has its own qubit, resonator, geometry, cables, grid and noise. Half are magnitudes.
"""

import sys
from collections import Counter
from typing import NamedTuple
from zlib import crc32

import numpy as np

from qcodes_fluxcal.fitting.resonator_arcs import fit_resonator_arc
from qcodes_fluxcal.model.transmon import transmon_frequency

# These hold a period; these a sweet spot alone; and these neither.
PERIODIC = ("above", "below", "crossing", "many", "sparse", "faint", "tops", "neighbour", "strays")
PERIODIC += ("ripple", "doublet", "drift")
DOMES = ("dome", "clipped")
ARCLESS = ("flank", "valley", "flat", "empty", "wander", "step")
# An answer is wrong if it is off by more than so many errors, and by this share of a period.
ERRORS, SHARE = 4, 0.01


class Map(NamedTuple):
    bias: np.ndarray
    frequency: np.ndarray
    signal: np.ndarray
    period: float
    sweet_spot: float


def normal_modes(qubit, bare, coupling_squared):
    """Return the two modes of coupled oscillators, and the resonator's share of each."""
    half = (bare**2 - qubit**2) / 2
    split = np.copysign(np.sqrt(half**2 + 4 * coupling_squared * bare * qubit), half)
    modes = np.sqrt((bare**2 + qubit**2) / 2 + np.array([split, -split]))
    return modes, (1 + np.array([half, -half]) / split) / 2


def draw(kind, seed):
    random = np.random.default_rng([seed, crc32(kind.encode())])
    between = random.uniform
    period = 10 ** between(-3, 1.3)
    sweet_spot, f_max = between(-0.4, 0.4) * period, between(4.5e9, 6.5e9)
    asymmetry, bare = between(0, 0.6), f_max + between(0.8e9, 2.5e9)
    if kind == "below":
        asymmetry = between(0.6, 0.8)
        bare = np.sqrt(asymmetry) * f_max - between(0.6e9, 1.2e9)
    elif kind == "crossing":
        asymmetry, bare = between(0, 0.3), f_max - between(0.3e9, 1.2e9)
    reach = {
        "many": (between(-4, -2), between(2, 4)),
        "dome": (between(-0.35, -0.15), between(0.15, 0.35)),
        "flank": (between(0.03, 0.1), between(0.3, 0.47)),
        "valley": (between(0.15, 0.35), between(0.65, 0.85)),
        "clipped": (between(-0.7, -0.5), between(0.5, 0.7)),
    }.get(kind, (between(-1.1, -0.65), between(0.65, 1.1)))
    rows = {"sparse": random.integers(15, 22), "many": 101}.get(kind, random.integers(31, 80))
    flux = np.linspace(*reach, rows)
    bias = sweet_spot + period * flux
    if kind == "clipped":
        flux = flux.clip(between(-0.4, -0.2), between(0.2, 0.4))
    flux = flux + random.normal(0, 3e-4, rows)
    qubit = transmon_frequency(flux, f_max, between(1.8e8, 3e8), asymmetry).clip(min=3e8)
    modes, shares = normal_modes(qubit, bare, between(4e7, 1e8) ** 2 * qubit / f_max)

    low, high = np.quantile(modes[0], [0.15, 0.85] if kind == "crossing" else [0, 1])
    width = (high - low) * 10 ** between(-1, -0.7 if kind == "tops" else 0.3)
    if kind in ("flat", "wander", "step"):
        moves = {"wander": random.normal(0, width / 20, rows).cumsum(), "flat": 0}
        modes[0] = (low + high) / 2 + moves.get(kind, (high - low) / 2 * np.tanh(8 * flux))
    if kind == "drift":
        modes[0] += (high - low) * between(-0.1, 0.1) * np.linspace(-0.5, 0.5, rows)
    low = (low + high) / 2 + 3 * width if kind == "tops" else low
    ends = low - between(3, 6) * width, high + between(3, 6) * width
    frequency = np.linspace(*ends, int(between(3, 8) * (ends[1] - ends[0]) / width))

    def resonance(centre, share=1):
        return share / (1 + 2j * (frequency - np.reshape(centre, (-1, 1))) / width)

    far, weight = [(1, -0.7), (1, -1.5), (0.03, 1)][random.integers(3)]
    lines = sum(resonance(*each) for each in zip(modes, shares[..., None] ** 2, strict=True))
    if kind == "neighbour":
        lines = lines + 1.2 * resonance(ends[1] - width + width / 20 * flux)
    if kind == "doublet":
        lines = lines + 0.5 * resonance(modes[0] - 2.2 * width)
    if kind == "strays":
        astray = random.random((rows, 1)) < 0.15
        lines = np.where(astray, resonance(between(*ends, rows)), lines)
    place = np.linspace(-1, 1, len(frequency))
    signal = far + weight * np.exp(1j * between(-0.4, 0.4)) * lines * (kind != "empty")
    signal *= (1 + between(-0.1, 0.1) * place) * np.exp(1j * (between(-6, 6) * place + seed))
    if kind == "ripple":
        signal *= 1 + 0.12 * np.sin(between(2, 9) * place + seed)
    noise = 1 / (between(5, 7) if kind == "faint" else 10 ** between(1.1, 2))
    signal = signal + random.normal(0, abs(weight) * noise, (*signal.shape, 2)) @ [1, 1j]
    return Map(bias, frequency, np.abs(signal) if seed % 2 else signal, period, sweet_spot)


def score(kind, truth, fit):
    """Return "right", "open", "refused" or "wrong", and the misses in standard errors."""
    if not fit.found:
        return "right" if kind in ARCLESS else "refused", []
    turns = (fit.sweet_spot - truth.sweet_spot) / truth.period
    misses = [(turns - round(turns), fit.sweet_spot_error / truth.period)]
    if "period" not in fit.undetermined:
        misses.append((fit.period / truth.period - 1, fit.period_error / truth.period))
    if kind in ARCLESS or any(abs(miss) > max(ERRORS * error, SHARE) for miss, error in misses):
        return "wrong", []
    result = "open" if kind in PERIODIC and fit.undetermined else "right"
    return result, [abs(miss) / error for miss, error in misses]


def main(count=20, first=0, *kinds):
    total, sizes = Counter(), []
    for kind in kinds or (*PERIODIC, *DOMES, *ARCLESS):
        results = Counter()
        for seed in range(int(first), int(first) + int(count)):
            truth = draw(kind, seed)
            fit = fit_resonator_arc(*truth[:3])
            result, misses = score(kind, truth, fit)
            results[result] += 1
            sizes += misses
            if result != "right":
                print(f"  {result}: {kind} {seed} {fit.reason[:45]}")
        print(f"{kind:>10}: {dict(results)}", flush=True)
        total += results
    print(f"{'all':>10}: {dict(total)}")
    within = [f"{np.mean(np.less(sizes, errors)):.0%}" for errors in (1, 2)]
    print(f"Within one and two standard errors: {', '.join(within)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
