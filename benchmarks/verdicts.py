"""Whether a good verdict is true, on every flaw of the virtual chip and on measured input.

A verdict is falsely good if a calibrated qubit's true median error exceeds 1.5 tolerances.
"""

import argparse
import csv
import json
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import (
    Copy,
    Defect,
    Jump,
    VirtualChip,
    fano,
    measured_shape,
    mock_instruments,
    rabi_fringes,
    true_median_error,
    true_worst_error,
    virtual_chip,
)

DATA = Path(__file__).parents[2] / "shared" / "realdata"
PROMISE = 1.5e6
MATRICES = ("qw11q_D", "qw5q_platinum_2024")
# Broader traces were taken at 35 dB or more above the lowest power, and their labelled centres
# are not known to within the promise.
WIDEST_SHAPE = 2e7


def copies(random, sides=(-1, 1)):
    gap = random.uniform(50e6, 120e6)
    return [Copy(side * gap, random.uniform(0.4, 0.7), random.uniform(0.7, 1)) for side in sides]


def strong_tls(seed):
    device = virtual_chip(6, seed=seed)
    depths = np.random.default_rng(seed).uniform(2e8, 8e8, 3)
    places = zip(device.truth.qubits, device.truth.f_max, depths, strict=False)
    device.defects = [Defect(name, f_max - depth, 12e6) for name, f_max, depth in places]
    return device


# Name: keywords of virtual_chip, or a function of a generator that draws them. What the model
# lacks is drawn around the size at which it breaks the promise, where a verdict is hardest.
FLAWS = {
    "clean": {},
    "leak": lambda r: {"leak": r.uniform(0.03, 0.12), "signal_to_noise": r.uniform(50, 200)},
    "leak-planar": {"leak": 0.1, "signal_to_noise": 100, "kind": "planar"},
    "leak-dead": {"leak": 0.1, "signal_to_noise": 100, "dead": 1},
    "drive-leak": {"drive_leak": 0.4, "signal_to_noise": 40},
    "copies": lambda r: {"copies": copies(r)},
    "copy-one-side": lambda r: {"copies": copies(r, [r.choice([-1, 1])])},
    "copies-planar": lambda r: {"copies": copies(r), "kind": "planar"},
    "equal-copy": {"copies": [Copy(8e7, 1.0, 1.0)]},
    "satellite": lambda r: {"copies": [Copy(r.choice([-1, 1]) * r.uniform(4e6, 35e6), 0.5, 1)]},
    "two-photon": lambda r: {
        "two_photon": r.uniform(1, 4),
        "two_photon_width": r.uniform(0.1, 0.5),
    },
    "fringes": {"shape": rabi_fringes(2e7, 2e-6)},
    "side-lobes": {"shape": rabi_fringes(2e6, 2.5e-7)},
    "over-rotated": {"shape": rabi_fringes(2e6, 5e-7)},
    "fano": {"shape": fano(6e6, 0.8), "magnitude_only": True},
    "narrow": {"linewidth": 0.3e6},
    "broad": {"linewidth": 20e6},
    "faint": {"signal_to_noise": 4},
    "fading": {"fading": 0.1},
    "ripple": {"ripple": 0.5},
    "baseline-drift": {"baseline_drift": 0.5},
    "glitches": {"glitches": 0.01},
    "spurs": {"spurs": 3},
    "weak-tls": {"tls": 3},
    "strong-tls": None,
    "dead": {"dead": 1},
    "open-line": {"open_lines": ["q1"]},
    "open-planar": {"open_lines": ["q1"], "kind": "planar"},
    "short-period": {"period_scale": 0.41},
    "long-period": {"period_scale": 2.0},
    "resonators": {"resonators": True, "kind": "planar"},
    "stark": lambda r: {"stark": r.uniform(1e6, 2.5e6)},
    "noisy": lambda r: {"noise": r.uniform(0.8e6, 1.5e6)},
    "drift": lambda r: {"drift": r.uniform(2e-5, 6e-5)},
    "hysteresis": lambda r: {"hysteresis": r.uniform(2e-4, 6e-4)},
    "steady-drift": lambda r: {"steady_drift": r.uniform(3e-5, 2e-4), "drift": 2e-5},
    "jumps": lambda r: {
        "jumps": [Jump(f"q{q}", r.integers(5, 38), r.normal(0, 3e-3)) for q in (1, 4)]
    },
    "heating": lambda r: {"heating": r.uniform(-2e7, -5e6)},
    "exact": {"exact": True, "coupling_error": 0.2},
    "harmonic": lambda r: {"second_harmonic": r.uniform(-0.024, -0.012)},
    "couplings": lambda r: {"coupling_scale": r.uniform(1.5, 2.5)},
}


def flawed_chip(name, seed):
    if name == "strong-tls":
        return strong_tls(seed)
    keywords = FLAWS[name]
    if callable(keywords):
        keywords = keywords(np.random.default_rng(seed))
    return virtual_chip(6, seed=seed, **keywords)


def measured_shapes():
    """Return the measured traces that hold a line, as shapes by file."""
    manifest = json.loads((DATA / "manifest.json").read_text())
    shapes = {}
    for entry in manifest["files"] if isinstance(manifest, dict) else manifest:
        line = entry["reference"]
        if line.get("status") == "line" and line.get("approx_fwhm_hz", np.inf) < WIDEST_SHAPE:
            trace = np.load(DATA / entry["file"])
            shape = measured_shape(trace["frequency_hz"], trace["signal"], line["centre_hz"])
            shapes[entry["file"]] = shape
    return shapes


def measured_chip(matrix, seed, shapes):
    """Return a chip with a measured matrix, frequencies and sweet spots, and these line shapes."""
    folder, random = DATA / "qibolab_platforms", np.random.default_rng(seed)
    qubits = json.loads((folder / f"{matrix}_device.json").read_text())
    with (folder / f"{matrix}_crosstalk.csv").open() as file:
        flux_per_volt = np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)
    f_max, sweet_spot, energy = np.array(
        [[q["drive_frequency"], q["sweetspot"], q["Ec"] or 2e8] for q in qubits.values()]
    ).T
    period = 1 / np.diag(flux_per_volt)
    rough = {
        name: {"position": [0, row], "f_max": round(random.normal(f_max[row], 3e7)), "period": 1.3}
        for row, name in enumerate(qubits)
    }
    chip = fc.Chip.from_dict({"name": matrix, "qubits": rough})
    matrix = flux_per_volt * period[:, None]
    truth = fc.Calibration(chip, f_max, energy, 0 * f_max, -sweet_spot / period, period, matrix)
    return VirtualChip(chip, truth, seed=seed, shape=dict(zip(qubits, shapes, strict=False)))


def calibrate(device, seed, **options):
    """Return the outcome of one calibration: its verdict, its true errors and its cost."""
    rack, readout = mock_instruments(device)
    try:
        with tempfile.TemporaryDirectory() as folder:
            setup = fc.Setup(device.chip, rack, readout, Path(folder) / "benchmark.db")
            calibration, limits = fc.calibrate(setup, seed=seed, **options), setup.limits()
    except fc.FluxcalError as error:
        return {"outcome": "refused", "codes": [], "text": str(error)}
    finally:
        rack.close()
        readout.close()
    worst = true_worst_error(device, calibration, limits)
    good = "good" if worst <= PROMISE else "FALSELY GOOD"
    return {
        "outcome": good if calibration.verdict.good else "bad",
        "median": true_median_error(device, calibration, limits),
        "worst": worst,
        "codes": sorted({finding.code for finding in calibration.verdict.findings}),
        "text": str(calibration.verdict),
        **calibration.summary,
    }


def report(name, rows):
    outcomes = Counter(row["outcome"] for row in rows)
    text = f"{name:<19}" + ", ".join(f"{count} {what}" for what, count in outcomes.most_common())
    if good := [row for row in rows if row["outcome"] in ("good", "FALSELY GOOD")]:
        medians = [row["median"] / 1e3 for row in good]
        text += (
            f"; if good {np.median(medians):.0f} kHz (at most {max(medians):.0f}), worst qubit "
            f"{max(row['worst'] for row in good) / 1e3:.0f} kHz, at most "
            f"{max(row['bias_settings'] for row in good):.0f} settings and "
            f"{max(row['frequency_steps'] for row in good):,.0f} steps"
        )
    codes = Counter(code for row in rows for code in row["codes"])
    print(f"{text}; {', '.join(f'{code} {n}' for code, n in codes.most_common())}", flush=True)


def run(name, seeds, verbose):
    rows = []
    for seed in seeds:
        used, options = "", {}
        if name in MATRICES:
            shapes = measured_shapes()
            # Consecutive seeds go through all of the traces.
            used = np.roll(list(shapes), -5 * seed)[:5].tolist()
            device = measured_chip(name, seed, [shapes[file] for file in used])
        elif name == "clean-16":
            device, options = virtual_chip(16, seed=seed), {"layouts": 48}
        else:
            device = flawed_chip(name, seed)
        rows.append(calibrate(device, seed, **options))
        if verbose:
            report(f"  seed {seed}", rows[-1:])
            print(f"    {used} {rows[-1].get('worst', np.nan):.3g} Hz {rows[-1]['text']}")
    report(name, rows)


if __name__ == "__main__":
    cases = ["clean-16", *FLAWS, *(MATRICES if DATA.exists() else ())]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=cases, help=f"{cases}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every verdict")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fc.FluxcalWarning)
    for case in arguments.cases:
        run(case, range(arguments.first, arguments.first + arguments.seeds), arguments.verbose)
