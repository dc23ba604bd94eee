"""True error and cost of `calibrate` on virtual chips that are read through resonators.

Every chip file states each resonator to about 10 MHz. All arguments are the defaults.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import FluxcalWarning
from qcodes_fluxcal.simulation import mock_instruments, virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts, true_misses

SMALL = {"qubits": 5}
# Name: the chip, its resonators, the factor on the chip file's periods, and the seeds.
CASES = {
    "16": ({"qubits": 16}, {}, 1, 10),
    "16-faint": ({"qubits": 16}, {"signal_to_noise": 10}, 1, 3),
    "16-long-guess": ({"qubits": 16}, {}, 4, 2),
    "16-short-guess": ({"qubits": 16}, {}, 0.25, 2),
    "5": (SMALL, {}, 1, 3),
    "5-magnitude": (SMALL | {"magnitude_only": True}, {}, 1, 3),
    "5-below": (SMALL, {"detuning": -2e9}, 1, 3),
    "5-narrow": (SMALL, {"coupling": 4e7, "linewidth": 3e5}, 1, 3),
    "5-strong": (SMALL, {"coupling": 2.4e8, "linewidth": 3.5e6}, 1, 3),
    "5-broad": (SMALL, {"coupling": 1.7e8, "linewidth": 2e7, "detuning": 1.5e9}, 1, 3),
    "5-no-pull": (SMALL, {"coupling": 4e7, "linewidth": 2e7, "signal_to_noise": 20}, 1, 3),
    "5-crowded": (SMALL, {"crowding": 8e6}, 1, 3),
}


def measure(chip, design, factor, seed):
    """Calibrate one chip, and return its figures."""
    device = virtual_chip(seed=seed, kind="planar", resonators=design, **chip)
    described = device.chip.to_dict()
    for qubit in described["qubits"].values():
        qubit["period"] *= factor
    with tempfile.TemporaryDirectory() as folder:
        setup = fc.Setup(device.chip, *mock_instruments(device), database=Path(folder) / "lab.db")
        found = fc.calibrate(replace(setup, chip=fc.Chip.from_dict(described)), seed=seed)
    voltages = fresh_layouts(found, setup.limits())
    layouts = [dict(zip(found.lines, each, strict=True)) for each in voltages]
    misses = np.abs(true_misses(device, found, voltages))
    errors = np.array([list(found.frequency_errors(each).values()) for each in layouts])
    tones = [
        [each.get(name, np.nan) for name in found.qubits]
        for each in map(found.resonator_frequencies, layouts)
    ]
    off = np.abs(tones - device.resonator_frequencies(voltages)) / device.resonators.linewidth
    return {
        "median kHz": np.nanmedian(misses) / 1e3,
        "worst qubit kHz": np.median(misses[:, found.calibrated], axis=0).max() / 1e3,
        "% within 2 errors": 100 * np.mean((misses < 2 * errors)[:, found.calibrated]),
        "worst tone, % of linewidth": 100 * np.nanmax(off),
        "settings": found.summary["bias_settings"],
        "steps": found.summary["frequency_steps"],
        "good": found.verdict.good and not found.excluded,
    }


def main():
    """Print, for each case, the median and the range of every figure over its seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; default: all")
    warnings.simplefilter("ignore", FluxcalWarning)
    for name in parser.parse_args().cases or CASES:
        *case, seeds = CASES[name]
        runs = [measure(*case, seed) for seed in range(seeds)]
        good = sum(run.pop("good") for run in runs)
        columns = {key: [run[key] for run in runs] for key in runs[0]}
        figures = (
            f"{k} {np.median(v):.0f} ({min(v):.0f}-{max(v):.0f})" for k, v in columns.items()
        )
        print(f"{name}: good {good}/{seeds}; {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    main()
