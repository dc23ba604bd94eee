"""True error and measurement cost of both methods, through instruments and a database.

Every chip file holds only positions, couplings, f_max to about 50 MHz and the nominal period.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qcodes_fluxcal as fc
from qcodes_fluxcal.model.parameters import design_matrix, predict
from qcodes_fluxcal.simulation import mock_instruments, virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts, true_misses
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs

# Name: the chip, the layouts of "joint" and of "paper", and the seeds of each.
CASES = {
    "16": ({"qubits": 16}, 48, 50, 10, 10),
    "16-without-zz": ({"qubits": 16, "zz": 0}, 48, 50, 20, 5),
    "100": ({"qubits": 100}, 200, 200, 3, 1),
    "planar-5": ({"qubits": 5, "kind": "planar"}, None, None, 10, 3),
    "planar-16": ({"qubits": 16, "kind": "planar"}, None, None, 5, 1),
    "flawed": ({"qubits": 16, "tls": 4, "spurs": 4, "dead": 1}, 48, 50, 10, 3),
}
CURVE = {"joint": (22, 28, 36, 48, 72, 120), "paper": (22, 32, 50, 100, 200)}
IMAGE = Path(__file__).parent.parent / "docs" / "images" / "error_against_cost.png"


def gradients(truth, voltages):
    """Return the (qubit, layout, parameter) derivatives of the true frequencies."""
    _, by_spectrum, slope = predict(truth.parameters, voltages)
    by_row = slope.T[..., None] * design_matrix(voltages)
    return np.concatenate([by_spectrum.swapaxes(0, 1), by_row], axis=2)


def cramer_rao(setup, voltages, qubits, joined):
    """Return the median error of an ideal unbiased fit to the settings measured, at the noise."""
    device = setup.readout.device
    runs = [run for run in list_runs(setup.database) if run.header.role == "measurement"]
    learning = [run.run_id for run in runs if run.header.kind != "validation" or joined]
    settings = [s for run in learning for s in load_measurement(run, setup.database).settings]
    scanned = np.zeros((len(qubits), len(settings), 1))
    for index, setting in enumerate(settings):
        scanned[[trace.qubit for scan in setting.scans for trace in scan.traces], index] = 1
    measured = (gradients(device.truth, np.array([s.voltages for s in settings])) * scanned)[qubits]
    scale = np.linalg.norm(measured, axis=1, keepdims=True)
    gain = gradients(device.truth, voltages)[qubits] / scale @ np.linalg.pinv(measured / scale)
    spread = device.noise * np.linalg.norm(gain, axis=2).ravel()
    return np.median(np.abs(np.random.default_rng(0).normal(0, spread, (20, len(spread)))))


def measure(chip, seed, recalibrate=False, **options):
    """Calibrate one chip, and return its figures; with ``recalibrate``, also after a drift."""
    device = virtual_chip(seed=seed, **chip)
    rack, readout = mock_instruments(device)
    with tempfile.TemporaryDirectory() as folder:
        setup = fc.Setup(device.chip, rack, readout, Path(folder) / "benchmark.db")
        started = time.process_time()
        calibration = fc.calibrate(setup, seed=seed, **options)
        rows = [score(setup, calibration, time.process_time() - started)]
        rows[0]["bound"] = cramer_rao(
            setup, rows[0]["voltages"], calibration.calibrated, options["method"] == "joint"
        )
        if recalibrate:
            device.shift_offsets(5e-3, seed)
            started = time.process_time()
            calibration = fc.recalibrate(setup, calibration, seed=seed + 1)
            rows.append(score(setup, calibration, time.process_time() - started))
    rack.close()
    readout.close()
    return rows


def score(setup, calibration, seconds):
    voltages, qubits = fresh_layouts(calibration, setup.limits()), calibration.calibrated
    misses = np.abs(true_misses(setup.readout.device, calibration, voltages))[:, qubits]
    bars = calibration.errors_at(voltages)[:, qubits]
    tls = {zone.qubit for zone in calibration.zones if zone.kind == "tls"}
    return {
        "voltages": voltages,
        "error": np.median(misses),
        "bound": np.nan,
        "within_68": np.mean(misses < bars),
        "within_95": np.mean(misses < 1.96 * bars),
        "good": calibration.verdict.good,
        "excluded": len(calibration.excluded),
        "tls_found": len(tls & {defect.qubit for defect in setup.readout.device.defects}),
        "tls_false": len(tls - {defect.qubit for defect in setup.readout.device.defects}),
        "seconds": seconds,
        **calibration.summary,
    }


def report(name, method, rows, refused=0):
    if not rows:
        print(f"{name:<14}{method:<13}no calibration on {refused} chips", flush=True)
        return

    def column(key):
        return np.array([row[key] for row in rows], dtype=float)

    error = column("error") / 1e3
    print(
        f"{name:<14}{method:<13}{np.median(error):.0f} kHz ({error.min():.0f}-{error.max():.0f}), "
        f"{np.median(column('error') / column('bound')):.2f} x bound, "
        f"at most {column('bias_settings').max():.0f} settings and "
        f"{column('frequency_steps').max():,.0f} steps, "
        f"cover {column('within_68').mean():.1%} and {column('within_95').mean():.1%}, "
        f"{column('good').sum():.0f}/{len(rows) + refused} good, "
        f"{column('excluded').sum():.0f} excluded, "
        f"TLSs {column('tls_found').sum():.0f} found and {column('tls_false').sum():.0f} false, "
        f"uncompensated {np.median(column('uncompensated_error')) / 1e6:.0f} MHz, "
        f"{np.median(column('seconds')):.0f} s",
        flush=True,
    )


def run_case(name, methods, most_seeds):
    chip, joint_layouts, paper_layouts, joint_seeds, paper_seeds = CASES[name]
    plans = {"joint": (joint_layouts, joint_seeds), "paper": (paper_layouts, paper_seeds)}
    for method in methods:
        layouts, seeds = plans[method]
        drift = method == "joint" and name in ("16", "100")
        results, refused = [], 0
        for seed in range(seeds)[:most_seeds]:
            try:
                results.append(measure(chip, seed, drift, method=method, layouts=layouts))
            except fc.FluxcalError:
                refused += 1
        report(name, method, [rows[0] for rows in results], refused)
        if drift:
            report(name, "recalibrated", [rows[1] for rows in results])


def plot_curve():
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for method, counts in CURVE.items():
        rows = [
            [measure({"qubits": 16}, seed, method=method, layouts=count)[0] for seed in range(3)]
            for count in counts
        ]
        error = [np.median([row["error"] for row in chips]) / 1e3 for chips in rows]
        for each, cost in zip(axes, ("bias_settings", "frequency_steps"), strict=True):
            spent = [np.median([row[cost] for row in chips]) for chips in rows]
            each.loglog(spent, error, "o-", label=method)
            each.set_xlabel(f"{cost.replace('_', ' ').capitalize()}, validation included")
    for each, ticks in zip(axes, ((30, 60, 100, 200, 400), (4e3, 1e4, 2e4, 6e4)), strict=True):
        each.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        each.set_yticks((70, 100, 150, 200, 300, 500, 800), (70, 100, 150, 200, 300, 500, 800))
        each.minorticks_off()
        each.grid(alpha=0.3)
    axes[0].set_ylabel("True median error (kHz)")
    axes[0].legend(title="16 qubits")
    figure.savefig(IMAGE, dpi=110)
    print(f"Wrote {IMAGE.name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "curve"], help=f"{[*CASES, 'curve']}")
    parser.add_argument("--methods", nargs="+", default=["joint", "paper"])
    parser.add_argument("--seeds", type=int, help="at most this many a case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fc.FluxcalWarning)
    for case in arguments.cases:
        plot_curve() if case == "curve" else run_case(case, arguments.methods, arguments.seeds)
