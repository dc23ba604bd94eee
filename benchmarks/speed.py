"""The speed of learning, undressing and planning, each beside its baseline."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import qcodes_fluxcal as fc
from qcodes_fluxcal.data.observations import Observations
from qcodes_fluxcal.experiments.training import Trainer, TrainingOptions
from qcodes_fluxcal.learning.learn import learn
from qcodes_fluxcal.model.dressing import dress, undress
from qcodes_fluxcal.model.parameters import LINES, spectrum_of
from qcodes_fluxcal.model.transmon import transmon_flux
from qcodes_fluxcal.simulation import mock_instruments, true_median_error, virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts, true_misses

DATABASE_QUBITS = 400
QUBITS, LAYOUTS = 1000, 2000


def timed(function, *arguments, **keywords):
    """Return the result and the processor time, which other work on the machine changes least."""
    started = time.process_time()
    result = function(*arguments, **keywords)
    return result, time.process_time() - started


def limits_of(device):
    return np.tile([-10.0, 10.0], (len(device.truth.lines), 1))


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def detuned_frequencies(device, random):
    """Return layouts with neighbours in opposite ends of the band; quicker than drawing them."""
    colour = np.array([sum(qubit.position) for qubit in device.chip.qubits.values()])
    upper = (colour + random.integers(0, 2, (LAYOUTS, 1))) % 2
    return device.truth.f_max - 7e8 + 6e8 * upper - random.uniform(0, 3e8, upper.shape)


def learning():
    device, random = virtual_chip(QUBITS), np.random.default_rng(0)
    truth = device.truth
    flux = transmon_flux(detuned_frequencies(device, random), *spectrum_of(truth.parameters))
    voltages = np.linalg.solve(truth.parameters[:, LINES], (flux - truth.offset).T).T
    observed = random.normal(dress(device.frequencies(voltages), truth.chip.coupling_graph()), 5e5)
    baseline = np.median([timed(np.linalg.lstsq, voltages, flux)[1] for _ in range(3)])
    calibration, seconds = timed(learn, device.chip, voltages, observed)
    fresh = fresh_layouts(calibration, limits_of(device), 5)
    misses = np.abs(true_misses(device, calibration, fresh))
    bars = calibration.uncertainty.frequency_errors(calibration.parameters, fresh)
    print(
        f"learn, {QUBITS} x {LAYOUTS}: {seconds:.1f} s, {seconds / baseline:.1f} x lstsq "
        f"({baseline:.2f} s), {peak_gigabytes():.1f} GB, {calibration.verdict.quality}, true error "
        f"{np.median(misses) / 1e3:.0f} kHz, cover {np.mean(misses < bars):.1%} and "
        f"{np.mean(misses < 1.96 * bars):.1%}"
    )


def nelder_mead(observed, coupling):
    """The paper's undressing, in MHz."""

    def cost(bare):
        return ((np.linalg.eigvalsh(np.diag(bare) + coupling) - np.sort(observed)) ** 2).sum()

    simplex = observed + np.vstack([np.zeros(len(observed)), np.eye(len(observed))])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6, "maxfev": 100_000}
    return minimize(cost, observed, method="Nelder-Mead", options=options).x


def undressing():
    device = virtual_chip(16)
    graph = device.chip.coupling_graph()
    bare = device.frequencies(fresh_layouts(device.truth, limits_of(device), 50))
    observed = dress(bare, graph)
    ours, seconds = min((timed(undress, observed, graph) for _ in range(3)), key=lambda x: x[1])
    theirs, baseline = timed(lambda: [nelder_mead(f / 1e6, graph.matrix() / 1e6) for f in observed])
    print(
        f"undressing, 16 x 50: {seconds * 1e3:.1f} ms, {baseline / seconds:.0f} x Nelder-Mead; "
        f"worst error {np.abs(ours - bare).max():.1f} Hz against "
        f"{np.abs(np.array(theirs) * 1e6 - bare).max():.0f} Hz"
    )
    device = virtual_chip(QUBITS)
    graph = device.chip.coupling_graph()
    bare = detuned_frequencies(device, np.random.default_rng(0))
    seconds = timed(undress, dress(bare, graph), graph)[1]
    error = np.abs(undress(dress(bare[:3], graph, exact=True), graph) - bare[:3])
    print(
        f"undressing, {QUBITS} x {LAYOUTS}: {seconds:.2f} s; against diagonalising, median error "
        f"{np.median(error):.0f} Hz and 99th percentile {np.quantile(error, 0.99):.0f} Hz"
    )


def planning():
    """A whole cold start on frequencies. Fitting the lines and storing them is not included."""
    device, random = virtual_chip(QUBITS), np.random.default_rng(0)
    graph, limits = device.chip.coupling_graph(), limits_of(device)
    trainer = Trainer(
        fc.Calibration.from_chip(device.chip), limits, TrainingOptions(layouts=LAYOUTS)
    )
    seconds = 0.0
    while True:
        request, spent = timed(trainer.next_request)
        if request is None:
            break
        observed = random.normal(dress(device.frequencies(request.voltages), graph), 5e5)
        seen = Observations.from_frequencies(observed)
        seconds += spent + timed(trainer.learn, request.voltages, request.sweep, seen)[1]
        if (done := len(trainer.tracker.voltages)) % 100 == 0:
            print(f"  {done} settings, {seconds / done:.2f} s each so far", flush=True)
    calibration, count = trainer.analyse().calibration, len(trainer.tracker.voltages)
    print(
        f"planning and updating, {QUBITS} qubits, {count} settings: {seconds / count:.2f} s each, "
        f"{peak_gigabytes():.1f} GB, {calibration.verdict.quality}, true error "
        f"{true_median_error(device, calibration, limits) / 1e3:.0f} kHz"
    )


def database():
    """A whole calibration through mock instruments and a database."""
    device = virtual_chip(DATABASE_QUBITS)
    with tempfile.TemporaryDirectory() as folder:
        setup = fc.Setup(device.chip, *mock_instruments(device), Path(folder) / "benchmark.db")
        calibration, seconds = timed(fc.calibrate, setup, seed=0)
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
    count = calibration.summary["bias_settings"]
    print(
        f"through a database, {DATABASE_QUBITS} qubits, {count:.0f} settings: "
        f"{seconds / count:.2f} s each, {peak_gigabytes():.1f} GB of memory, a {size / 1e9:.2f} GB "
        f"file, {calibration.verdict}, true error "
        f"{true_median_error(device, calibration, setup.limits()) / 1e3:.0f} kHz"
    )


if __name__ == "__main__":
    parts = {
        "learning": learning,
        "undressing": undressing,
        "planning": planning,
        "database": database,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"{list(parts)}")
    for part in parser.parse_args().parts:
        parts[part]()
