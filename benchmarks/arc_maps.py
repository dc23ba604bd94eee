"""Count right, refused and wrong answers of `fit_arc` on synthetic likenesses of measured maps.

Run with ``python benchmarks/arc_maps.py [MAPS OF EACH KIND] [FIRST SEED] [KIND ...]``.
Every map has its own qubit, grid, background, IQ rotation, fading, flux noise and spurs.
"""

import sys
from collections import Counter
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np

from qcodes_fluxcal.fitting.arcs import fit_arc
from qcodes_fluxcal.model.transmon import transmon_flux, transmon_frequency

MHZ = 1e6
VISIBLE = (
    "top",
    "deep",
    "periods",
    "shallow",
    "sparse",
    "faint",
    "fading",
    "doublet",
    "two-photon",
    "copy",
    "mirror",
    "neighbour",
    "crossing",
    "strays",
)
# A refusal is right for these, and so is a flank's true top.
ARCLESS = ("flank", "bent flank", "empty", "flat", "coupler", "resonator")


@dataclass
class Scene:
    """A map in the making, with the truth behind it."""

    random: np.random.Generator
    f_max: float
    charging_energy: float
    asymmetry: float
    period: float
    sweet_spot: float
    pulse: float = 0.0
    width: float = np.nan
    tolerance: float = np.nan
    bias: np.ndarray = None
    frequency: np.ndarray = None
    signal: np.ndarray = None
    guess: dict = field(default_factory=dict)

    def between(self, low, high):
        """Draw a number, uniformly in its logarithm."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def reach(self, depth):
        """Return the flux at which the qubit is ``depth`` Hz below its top."""
        spectrum = self.f_max, self.charging_energy, self.asymmetry
        return float(transmon_flux(self.f_max - depth, *spectrum))

    def sweep(self, low, high, rows):
        """Set the biases between two fluxes, and return the qubit's frequencies with flux noise."""
        flux = np.linspace(low, high, rows)
        if self.random.random() < 0.2:
            flux = np.sort(flux + self.random.uniform(-0.4, 0.4, rows) * (high - low) / rows)
        self.bias = self.sweet_spot + flux * self.period
        flux = flux + self.random.normal(0, self.between(5e-6, 1e-4), rows)
        return transmon_frequency(flux, self.f_max, self.charging_energy, self.asymmetry)

    def scan(self, low, high, steps_a_width):
        """Set the frequencies, sometimes unevenly spaced, and an empty signal."""
        count = int(np.clip((high - low) / self.width * steps_a_width, 20, 500))
        place = np.linspace(0, 1, count)
        if self.random.random() < 0.15:
            place += 0.3 * place * (1 - place)
        self.frequency = low + (high - low) * place
        self.width = max(self.width, 0.9 * (high - low) / count)
        self.signal = np.zeros((len(self.bias), count), complex)

    def add(self, center, height, width=None):
        """Add a line; its height is in standard deviations of the noise."""
        detuning = 2 * (self.frequency - np.reshape(center, (-1, 1))) / (width or self.width)
        shape = 1 / (1 + detuning**2)
        if self.pulse:
            # Rabi's formula for a square pulse of this angle: side lobes, and a flat top beyond π.
            shape *= np.sin(self.pulse / 2 * np.sqrt(1 + detuning**2)) ** 2
        self.signal += np.reshape(height, (-1, 1)) * shape

    def measure(self, height):
        """Add what a fridge adds: spurs, rotation, offsets, drift, ripple, glitches, a delay."""
        random, (rows, count) = self.random, self.signal.shape
        place, across = np.linspace(-1, 1, rows)[:, None], np.linspace(-1, 1, count)
        if count > 60 and random.random() < 0.35:
            for spur in random.choice(self.frequency, random.integers(1, 3)):
                size = height * self.between(0.3, 2) * np.exp(1j * random.normal(0, 0.5))
                if random.random() < 0.4:
                    size *= np.exp(-(((place - random.uniform(-1, 1)) / self.between(0.3, 1)) ** 2))
                self.add(spur, size, self.width * self.between(0.3, 1))
        magnitude = random.random() < 0.35
        turn = random.normal(0, 0.25 if magnitude else 0.8) * place ** random.integers(1, 3)
        signal = self.signal * np.exp(1j * turn) * random.choice([-1, 1])
        noise = random.normal(size=(rows, count, 2)) @ [1, 1j]
        if random.random() < 0.3:
            noise += np.cumsum(random.normal(size=(rows, count, 2)) @ [1, 1j], 1) / count**0.5
        if random.random() < 0.3:
            noise += self.between(0.3, 2) * np.sin(self.between(3, 15) * across + random.random())
        if random.random() < 0.2:
            noise *= np.where(random.random((rows, count)) < 0.003, 6, 1)
        if random.random() < 0.2:
            noise *= np.where(random.random((rows, 1)) < 0.1, 2.5, 1)
        offset = 60 + 5 * height + self.between(0.1, 10) * random.normal(size=(rows, 1))
        signal = signal + noise + offset + 20 * random.random() * place**2
        signal = signal + self.between(0.05, 1) * random.normal(size=(rows, 1)) * across
        delay = random.uniform(0, 6) * (random.random() < 0.15) * across
        turned = signal * np.exp(1j * (random.uniform(0, 7) + delay))
        self.signal = 1e-4 * (np.abs(signal) if magnitude else turned)


def make(kind, seed):
    """Return a seeded map of one kind."""
    random = np.random.default_rng([crc32(kind.encode()), seed])
    spectrum = random.uniform([4e9, 176e6, 0], [6.5e9, 214e6, 0.6])
    period = 10 ** random.uniform(-2, 1.3)
    scene = Scene(random, *spectrum, period, period * random.uniform(-0.4, 0.4))
    scene.pulse = random.uniform(2.8, 4) * (random.random() < 0.25 and kind != "resonator")
    height = scene.between(2, 3.2) if kind == "faint" else scene.between(6, 30)
    if kind in ("coupler", "resonator"):
        _dome(scene, kind, height)
    else:
        _qubit(scene, kind, height)
    scene.measure(height)
    return scene


def _qubit(scene, kind, height):
    random, between, f_max = scene.random, scene.between, scene.f_max
    depths = {
        "shallow": (1, 4),
        "doublet": (4, 40),
        "faint": (5, 200),
        "deep": (400, 900),
        "periods": (200, 900),
        "crossing": (100, 500),
        "fading": (100, 600),
    }
    depth = between(*depths.get(kind, (25, 250))) * MHZ
    scene.width = depth / (between(3, 10) if depth < 10 * MHZ else between(8, 40))
    scene.width = min(scene.width, 15 * MHZ)
    rows = int(between(30, 80) if kind in ("faint", "shallow", "periods") else between(17, 55))
    low, high = scene.reach(depth) * random.permutation([between(0.5, 1.3), between(1, 1.4)])
    low = -low
    if kind == "periods":
        low, high, rows = -between(0.4, 1.3), between(0.7, 1.4), 2 * rows
    elif kind in ("sparse", "strays"):
        low, high = scene.reach(depth) * between(1, 3) * random.uniform(0.8, 1.2, 2) * [-1, 1]
        rows = int((high - low) / scene.reach(depth) * random.uniform(3.3, 5.5)) + 1
    elif "flank" in kind:
        low, high = high * between(0.25, 0.6), 1.2 * high
    center = scene.sweep(low, high, rows)
    above = max(depth * between(0.1, 0.6), 2.5 * scene.width)
    below, apart = depth, scene.charging_energy / 2
    if kind == "two-photon":
        below = max(depth, apart + 30 * MHZ)
    elif kind == "copy":
        apart = random.choice([-1, 1]) * between(230, 600) * MHZ
        above, below = above + max(apart, 0), below - min(apart, 0)
    scene.scan(f_max - below, f_max + above, between(1.5, 5))
    scene.tolerance = scene.width / 2 + 0.005 * depth
    # The qubit wanders a little, and a fixed readout tone loses it away from the top.
    center += np.cumsum(random.normal(0, between(3e3, 3e4), rows)) / rows**0.5
    fading = between(0.1, 0.4) if kind == "fading" else between(1.5, 10)
    heights = height / (1 + ((f_max - center) / (fading * depth)) ** 2)

    if kind == "doublet":
        apart = min(scene.width * between(1, 3), 4 * MHZ)
        scene.add(center - apart, heights * between(0.6, 1.3))
        scene.tolerance += apart
    elif kind == "two-photon":
        heights = heights * between(0.3, 1)
        scene.add(center - apart, heights * between(1, 4), scene.width * between(0.1, 0.4))
    elif kind == "copy":
        scene.add(center + apart, heights * between(0.5, 1.5))
        scene.guess = {"f_max": f_max + random.uniform(-50, 50) * MHZ}
    elif kind == "mirror":
        scene.add(2 * f_max - depth * between(0.3, 1) - center, heights * between(0.2, 0.7))
    elif kind == "neighbour":
        drift = depth * between(0.02, 0.15) * np.linspace(-0.5, 0.5, rows)
        scene.add(random.choice(scene.frequency) + drift, np.full(rows, height * between(0.5, 3)))
    elif kind == "strays":
        for row in random.choice(rows, random.integers(1, 4)):
            size = height * between(0.5, 2) * (np.arange(rows) == row)
            scene.add(random.choice(scene.frequency), size)
    elif kind in ("crossing", "bent flank"):
        coupling = between(3, 25) * MHZ
        mode = f_max - max(depth * between(0.2, 1.1), 4 * coupling)
        if kind == "bent flank":
            mode = center.max() - depth * random.uniform(-0.05, 0.2)
        else:
            scene.tolerance += coupling**2 / (f_max - mode)
        split = np.hypot((center - mode) / 2, coupling)
        share = (1 + (center - mode) / 2 / split) / 2
        scene.add((center + mode) / 2 - split, heights * (1 - share))
        center, heights = (center + mode) / 2 + split, heights * share
    elif kind == "flat":
        wander = np.cumsum(random.normal(0, between(0.005, 0.1) * scene.width, rows))
        center, heights = f_max - depth / 2 + wander, np.full(rows, between(2, 20))
    scene.add(center, heights * (kind != "empty"))


def _dome(scene, kind, height):
    """Draw a fixed mode that the swept transmon pushes: a qubit below it, or a resonator above."""
    between = scene.between
    rows = int(between(40, 100))
    if kind == "coupler":
        detuning, coupling = -between(500, 1500) * MHZ, between(30, 70) * MHZ
        reach = scene.reach(-detuning) * between(0.9, 2.2)
    else:
        detuning, coupling = between(700, 2000) * MHZ, between(50, 110) * MHZ
        reach = between(0.2, 0.9)
    swept = scene.sweep(-reach * between(0.7, 1), reach, rows)
    mode = scene.f_max + detuning
    pull = np.sign(mode - swept) * (np.hypot((mode - swept) / 2, coupling) - abs(mode - swept) / 2)
    top, half = mode + coupling**2 / detuning, between(3, 12) * MHZ
    scene.width = between(0.25, 1) * MHZ
    scene.scan(top - half, top + half * between(0.4, 1.5), between(2, 5))
    scene.add(mode + pull, np.full(rows, height * (2 if kind == "resonator" else 1)))


def verdict(kind, scene, fit):
    """Return "right", "refused" or "wrong". Whatever is called determined must be true."""
    if not fit.found:
        return "right" if kind in ARCLESS else "refused"
    if kind in ARCLESS and "flank" not in kind:
        return "wrong"
    turns = (fit.sweet_spot - scene.sweet_spot) / scene.period
    span = min(np.ptp(scene.bias) / scene.period, 0.5)
    misses = {
        "sweet_spot": (abs(turns - round(turns)), 0.03 * span),
        "f_max": (abs(fit.f_max - scene.f_max), scene.tolerance),
        "period": (abs(fit.period - scene.period), 0.05 * scene.period),
        "asymmetry": (abs(fit.asymmetry - scene.asymmetry), 0.15),
    }
    for name, (miss, tolerance) in misses.items():
        # The top must be right in any case; the shape only if it is called determined.
        claimed = name in ("sweet_spot", "f_max") or name not in fit.undetermined
        if claimed and miss > max(tolerance, 3 * getattr(fit, f"{name}_error")):
            return "wrong"
    return "right"


def main(count=20, first=0, *kinds):
    totals = {True: Counter(), False: Counter()}
    for kind in kinds or VISIBLE + ARCLESS:
        score, notes = Counter(), []
        for seed in range(int(first), int(first) + int(count)):
            scene = make(kind, seed)
            fit = fit_arc(scene.bias, scene.frequency, scene.signal, guess=scene.guess)
            score[result := verdict(kind, scene, fit)] += 1
            score["period"] += "period" not in fit.undetermined
            notes += [f"{result} {seed}"] * (result != "right")
        totals[kind in VISIBLE] += score
        print(f"{kind:>12}: {_counts(score)}  {', '.join(notes)}", flush=True)
    print(f"With an arc: {_counts(totals[True])}\n  With none: {_counts(totals[False])}")


def _counts(score):
    counts = ", ".join(f"{score[name]:3} {name}" for name in ("right", "refused", "wrong"))
    return f"{counts}; period determined in {score['period']}"


if __name__ == "__main__":
    main(*sys.argv[1:])
