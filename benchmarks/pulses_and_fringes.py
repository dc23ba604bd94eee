"""The true error of fast flux training, Ramsey runs and direct elements, on 16 virtual qubits."""

import tempfile
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_instruments, mock_pulses, true_median_error, virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts


def calibrated(folder, **options):
    device = virtual_chip(16, **options)
    setup = fc.Setup(device.chip, *mock_instruments(device), Path(folder) / "benchmark.db")
    return device, setup, fc.calibrate(setup, seed=1)


def fast_flux(folder, **options):
    device, setup, calibration = calibrated(folder, **options)
    setup.pulses = mock_pulses(setup.readout)
    result = fc.FastFluxTrainingRun(setup, calibration, seed=1).run()
    learned, error = result.data.crosstalk.values, result.data.crosstalk_error.values
    known = np.isfinite(learned) & ~np.eye(16, dtype=bool)
    true = device.pulsed[known] / np.diag(device.pulsed)[np.nonzero(known)[0]]
    learned, error, large = learned[known], error[known], np.abs(true) >= 1e-4
    print(
        f"fast flux, {options}: {result.summary['bias_settings']} settings, median error "
        f"{np.median(error):.4%}, {np.mean(np.abs(learned - true) < 2 * error):.0%} within two "
        f"errors, right sign for {np.mean((learned * true)[large] > 0):.0%} of those over 0.01%"
    )


def ramsey(folder):
    device, setup, start = calibrated(folder, seed=1, quiet=True)
    fine = fc.RamseyRun(setup, start, seed=1).run()
    before, after = (
        true_median_error(device, c, setup.limits()) for c in (start, fine.calibration)
    )
    print(
        f"fine training: {before / 1e3:.0f} to {after / 1e3:.1f} kHz in "
        f"{fine.summary['bias_settings']} layouts"
    )
    voltages = fresh_layouts(start, 0.9 * setup.limits(), 1)[0]
    wanted = start.frequencies(dict(zip(start.lines, voltages, strict=True)))
    device.shift_offsets(2e-3)
    trim = fc.RamseyRun(setup, start, frequencies=wanted).run()
    miss = device.frequencies(trim.data.trimmed_voltage.values) - list(wanted.values())
    print(
        f"trim after a drift of 2 mΦ0: {trim.summary['bias_settings']} settings, worst qubit "
        f"{np.abs(miss).max() / 1e3:.1f} kHz off"
    )


def direct(folder):
    _, setup, calibration = calibrated(folder, seed=1)
    elements = [(f"q{row}", f"q{row + 1}") for row in range(8)]
    result = fc.DirectCrosstalkRun(setup, calibration, elements=elements).run()
    print(f"direct, ten points: median error {float(result.data.measured_error.median()):.3%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fast_flux(scratch, seed=2)
        fast_flux(scratch, seed=1, broken=["q12"])
        fast_flux(scratch, seed=1, quiet=True)
        ramsey(scratch)
        direct(scratch)
