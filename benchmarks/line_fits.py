"""Time the batched line fitter beside a loop of lmfit Lorentzian fits, and compare their errors.

Run with ``python benchmarks/line_fits.py``. The loop is given the true IQ direction and sign.
"""

import time

import numpy as np
from lmfit.models import ConstantModel, LorentzianModel

from qcodes_fluxcal.fitting.lines import fit_lines

TRACES, POINTS, WIDTH, SPAN = 1000, 121, 2e6, 40e6


def make_traces(rng):
    axis = 5e9 + np.linspace(-SPAN / 2, SPAN / 2, POINTS)
    centers = 5e9 + rng.uniform(-0.25, 0.25, TRACES) * SPAN
    directions = np.exp(2j * np.pi * rng.random((TRACES, 1)))
    lines = rng.uniform(5, 30, (TRACES, 1)) / (1 + (2 * (axis - centers[:, None]) / WIDTH) ** 2)
    noise = rng.normal(size=(TRACES, POINTS, 2)) @ [1, 1j]
    return axis, centers, directions, (100 + directions * lines + noise).astype(np.complex64)


def lmfit_loop(axis, projected):
    megahertz = (axis - 5e9) / 1e6
    model = LorentzianModel() + ConstantModel()
    centers = []
    for trace in projected:
        level = np.median(trace)
        start = model.make_params(
            center=megahertz[trace.argmax()],
            sigma=WIDTH / 2e6,
            amplitude=(trace.max() - level) * np.pi * WIDTH / 2e6,
            c=level,
        )
        centers.append(model.fit(trace, start, x=megahertz).params["center"].value)
    return 5e9 + 1e6 * np.array(centers)


def timed(function, *arguments, repeats=1):
    """Return the result and the least processor time of several calls."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main():
    axis, truth, directions, signals = make_traces(np.random.default_rng(0))
    fits, batched = timed(fit_lines, [axis] * TRACES, signals, repeats=3)
    reference, looped = timed(lmfit_loop, axis, (signals / directions).real)
    _, single = timed(fit_lines, [axis], signals[:1], repeats=20)
    miss = np.array([fit.center for fit in fits]) - truth
    pull = np.abs(miss) / [fit.center_error for fit in fits]
    print(f"{TRACES} traces of {POINTS} points, peak signal-to-noise 5 to 30")
    for name, seconds, error in ("fit_lines", batched, miss), ("lmfit", looped, reference - truth):
        print(
            f"{name:>10}: {seconds * 1e3:7.1f} ms, {np.isfinite(error).sum()} found, "
            f"rms error {np.sqrt(np.nanmean(error**2)) / 1e3:.1f} kHz"
        )
    print(f"speed-up {looped / batched:.1f}x (target 15x); one trace alone {single * 1e3:.1f} ms")
    print(f"within 1 and 2 standard errors: {np.mean(pull < 1):.1%} and {np.mean(pull < 2):.1%}")


if __name__ == "__main__":
    main()
