"""Measure the bias and scatter of line centres, with each shape sampled as a live run samples it.

Run with ``python benchmarks/line_shapes.py [FOLDER]``; the folder adds measured traces as shapes.
The step follows the width that the fitter reports, and the grid is placed at random.
"""

import json
import sys
from pathlib import Path

import numpy as np

from qcodes_fluxcal.fitting.lines import fit_lines
from qcodes_fluxcal.simulation.shapes import fano, lorentzian, measured_shape, rabi_fringes

TRACES, POINTS, POINTS_PER_WIDTH, HEIGHT = 100, 50, 2.2, 25
QUBIT, WIDTH = 5e9, 2e6


SHAPES = {
    "Lorentzian": lorentzian(WIDTH),
    "Flat top": lambda d: 1 / (1 + (2 * d / WIDTH) ** 6),
    "Doublet": lambda d: lorentzian(9e5)(d - 6e5) + lorentzian(9e5)(d + 6e5),
    "Fano": fano(WIDTH, 0.5),
    "pi pulse": rabi_fringes(1e6, 0.5e-6),
    "2 pi pulse": rabi_fringes(1e6, 1e-6),
    "Long pulse": rabi_fringes(1e6, 40e-6),
}


def measured_shapes(folder):
    """Yield the name, the shape and the rough width of each measured trace that holds a line."""
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        if entry["kind"] == "trace" and (line := entry["reference"])["status"] == "line":
            with np.load(folder / entry["file"]) as trace:
                shape = measured_shape(trace["frequency_hz"], trace["signal"], line["centre_hz"])
            yield entry["file"], shape, line["approx_fwhm_hz"]


def scan(shape, width, count, rng):
    """Return the peaks near the qubit in each of some noisy scans."""
    step = width / POINTS_PER_WIDTH * rng.uniform(0.85, 1.15, (count, 1))
    detuning = step * (np.arange(POINTS) - POINTS * rng.uniform(0.15, 0.85, (count, 1)))
    signals = HEIGHT * shape(detuning) + rng.normal(size=(count, POINTS, 2)) @ [1, 1j]
    fits = fit_lines(QUBIT + detuning, signals + 10 * HEIGHT)
    return [[peak for peak in fit.peaks if abs(peak.center - QUBIT) < 3 * width] for fit in fits]


def main(folder):
    shapes = [(name, shape, WIDTH) for name, shape in SHAPES.items()]
    print(f"{'':45} one peak  none   width    bias scatter   error (kHz)")
    for name, shape, width in shapes + (list(measured_shapes(folder)) if folder else []):
        rng = np.random.default_rng(0)
        for count in (15, 15, TRACES):
            found = scan(shape, width, count, rng)
            best = [peaks[0] for peaks in found if peaks]
            width = np.median([peak.width for peak in best])
        miss = np.array([peak.center - QUBIT for peak in best])
        error = np.sqrt(np.mean([peak.center_error**2 for peak in best]))
        numbers = "".join(
            f"{value / 1e3:8.0f}" for value in (width, miss.mean(), miss.std(), error)
        )
        print(f"{name:45} {sum(len(p) == 1 for p in found):8} {TRACES - len(best):5}{numbers}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
