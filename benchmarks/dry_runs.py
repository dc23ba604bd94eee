"""Compare the ranges of a dry run, and of a check, with what calibrations really take.

Run with ``python benchmarks/dry_runs.py [SEEDS] [FIRST SEED] [CASE ...]``. It also counts the
check's settings, and the qubits that it faults wrongly or misses.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_instruments, virtual_chip

PLANAR = {"kind": "planar"}
CASES = {
    "flip-chip-4": {"qubits": 4},
    "flip-chip-16": {"qubits": 16},
    "offsets-4": {"qubits": 4, "offsets": 0.45},
    "planar-2": {"qubits": 2, **PLANAR},
    "planar-5": {"qubits": 5, **PLANAR},
    "planar-16": {"qubits": 16, **PLANAR},
    "resonators-4": {"qubits": 4, "resonators": True},
    "resonators-planar-5": {"qubits": 5, "resonators": True, **PLANAR},
    "one-at-a-time": {"qubits": 4, "max_simultaneous": 1, **PLANAR},
    "narrow": {"qubits": 4, "linewidth": 7e5, **PLANAR},
    "broad": {"qubits": 4, "linewidth": 1e7},
    "faint": {"qubits": 4, "signal_to_noise": 5},
    "dead": {"qubits": 4, "dead": 1},
    "open-planar": {"qubits": 5, "open_lines": ["q1"], **PLANAR},
}


def set_up(seed, folder, offsets=None, max_simultaneous=None, **options):
    device = virtual_chip(seed=seed, **options)
    if offsets:
        drawn = np.random.default_rng(seed).uniform(-offsets, offsets, options["qubits"])
        device.truth = device.truth.replace(offset=drawn)
    database = Path(folder, "runs.db")
    return fc.Setup(device.chip, *mock_instruments(device), database, None, max_simultaneous)


def against(plan, steps):
    least, most = plan.frequency_steps_range
    holds = "holds" if least <= steps <= most else "FAILS"
    return f"{least:>7,} to {most:>7,} ({plan.frequency_steps:>6,}) {holds}"


def main(seeds=2, first=21, *cases):
    warnings.simplefilter("ignore", fc.FluxcalWarning)
    print(f"{'case':>22} {'steps':>7} | {'dry run':^33} | {'after a check':^33} | the check")
    for case in cases or CASES:
        for seed in range(int(first), int(first) + int(seeds)):
            with tempfile.TemporaryDirectory() as folder:
                setup = set_up(seed, folder, **CASES[case])
                plan, check = fc.dry_run(setup), fc.check(setup)
                steps = int(fc.calibrate(setup, seed=seed).summary["frequency_steps"])
            device = setup.readout.device
            faulted = {q for f in check.verdict.findings if f.severity == "fault" for q in f.qubits}
            misjudged = sorted(faulted ^ {*device.dead, *device.open_lines})
            cost = "{bias_settings} settings, {frequency_steps:,} steps".format(**check.summary)
            print(
                f"{case:>19} {seed} {steps:>7,} | {against(plan, steps)} | "
                f"{against(check.cost, steps)} | {cost}; misjudged: {misjudged or 'none'}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
