"""The true error at a run's end, on chips that drift, jump, and depart from their chip files.

Each chip has 9 qubits and is calibrated with default arguments, unless its case says otherwise.
"""

import argparse
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import Defect, Jump, mock_instruments, virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts, true_misses

DRIFT = {"drift": 2e-5, "steady_drift": 2e-5}
STRONG = {"coupling_scale": 15 / 5.89, "strengths_given": False}
TRACKING_STEPS, TRACKING_STEP = 50, 3e-5


def jumping(seed):
    device, random = virtual_chip(9, seed=seed), np.random.default_rng(seed)
    setting = int(random.integers(14, 26))
    qubits = random.choice(device.truth.qubits, 3, replace=False)
    device.jumps = [Jump(str(qubit), setting, random.choice([-5e-3, 5e-3])) for qubit in qubits]
    return device


def unlisted(seed):
    device = virtual_chip(9, seed=seed, **STRONG)
    device.chip = device.chip.model_copy(update={"couplings": ()})
    return device


def with_tls(seed):
    device, random = virtual_chip(9, seed=seed), np.random.default_rng(seed)
    places = device.truth.f_max - random.uniform(150e6, 850e6, 9)
    device.defects = [Defect(device.truth.qubits[row], places[row], 12e6) for row in range(0, 9, 2)]
    return device


# Name: keywords of virtual_chip, or a function of the seed.
CASES = {
    "clean": {},
    "drift": DRIFT,
    "jumps": jumping,
    "unknown-couplings": STRONG,
    "unlisted-couplings": unlisted,
    "harmonic": {"second_harmonic": -0.012},
    "harmonic-planar": {"second_harmonic": -0.012, "kind": "planar"},
    "tls": with_tls,
    "all-at-once": {
        "qubits": 16,
        "kind": "planar",
        "resonators": True,
        "leak": 0.05,
        "second_harmonic": -0.012,
        **STRONG,
        **DRIFT,
    },
    "hysteresis": {"hysteresis": 2e-4},
    "heating": {"heating": -5e6},
    "tracking": {},
}


def score(setup, calibration):
    voltages, qubits = fresh_layouts(calibration, setup.limits()), calibration.calibrated
    misses = np.abs(true_misses(setup.readout.device, calibration, voltages))[:, qubits]
    bars = calibration.errors_at(voltages)[:, qubits]
    return {
        "error": np.median(misses),
        "worst": np.median(misses, axis=0).max(),
        "cover": [np.mean(misses < bars), np.mean(misses < 1.96 * bars)],
        "verdict": calibration.verdict,
        **calibration.summary,
    }


def tracked(setup, calibration, seed):
    """Return the score after each random step of the offsets, and one call of ``track``."""
    voltages = fresh_layouts(calibration, setup.limits(), 1)[0]
    layout = calibration.frequencies(dict(zip(calibration.lines, voltages, strict=True)))
    rows = []
    for step in range(TRACKING_STEPS):
        setup.readout.device.shift_offsets(TRACKING_STEP, [seed, step])
        # The virtual chip draws its noise from the bias, and a real one does not repeat it.
        setup.readout.device.seed += 1000
        calibration = fc.track(setup, calibration, layout)
        if step % 10 == 9:
            rows.append(score(setup, calibration))
    return rows


def measure(name, seed):
    case = CASES[name]
    device = case(seed) if callable(case) else virtual_chip(seed=seed, **{"qubits": 9} | case)
    rack, readout = mock_instruments(device)
    with tempfile.TemporaryDirectory() as folder:
        setup = fc.Setup(device.chip, rack, readout, Path(folder) / "benchmark.db")
        calibration = fc.calibrate(setup, 64 if name == "all-at-once" else None, seed=seed)
        rows = (
            tracked(setup, calibration, seed) if name == "tracking" else [score(setup, calibration)]
        )
    rack.close()
    readout.close()
    return rows


def report(name, rows, seconds):
    def column(key):
        return np.array([row[key] for row in rows])

    error, cover = column("error") / 1e3, column("cover").mean(axis=0)
    codes = Counter(code for row in rows for code in {f.code for f in row["verdict"].findings})
    print(
        f"{name:<20}{sum(row['verdict'].good for row in rows)}/{len(rows)} good, "
        f"{np.median(error):.0f} kHz ({error.min():.0f}-{error.max():.0f}), worst qubit "
        f"{column('worst').max() / 1e3:.0f} kHz, cover {cover[0]:.0%} and {cover[1]:.0%}, at most "
        f"{column('bias_settings').max():.0f} settings and {column('frequency_steps').max():,.0f} "
        f"steps, {seconds:.0f} s; {', '.join(f'{code} {n}' for code, n in codes.most_common())}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"{list(CASES)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every chip")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fc.FluxcalWarning)
    for name in arguments.cases:
        rows, started = [], time.process_time()
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            rows += measure(name, seed)
            if arguments.verbose:
                report(f"  seed {seed}", rows[-1:], 0)
                print("".join(f"    {reason}\n" for reason in rows[-1]["verdict"].reasons), end="")
        report(name, rows, (time.process_time() - started) / arguments.seeds)
