"""Whatever finite traces a readout returns, the outcome is a verdict or one of our errors."""

import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip
from tests.bench import at_zero, make_setup, watch


def lines(axis, random):
    """Return a few lines of any width, anywhere."""
    centres = random.choice(axis, (random.integers(1, 7), 1))
    widths = np.ptp(axis) * 10 ** random.uniform(-3, 0, centres.shape)
    return random.normal(0, 1, len(centres)) @ (1 / (1 + ((axis - centres) / widths) ** 2))


# Each takes the axis, the virtual chip's trace and a generator.
TRACES = {
    "sound": lambda axis, trace, random: trace,
    "constant": lambda axis, trace, random: np.ones(len(axis)),
    "noise": lambda axis, trace, random: random.standard_cauchy(len(axis)),
    "spikes": lambda axis, trace, random: 1.0 * (random.random(len(axis)) < 0.02),
    "lines": lambda axis, trace, random: lines(axis, random),
    "more lines": lambda axis, trace, random: trace + 1e-3 * lines(axis, random),
    "centred": lambda axis, trace, random: 1 / (1 + ((axis - axis.mean()) / 2e6) ** 2),
    "comb": lambda axis, trace, random: 1 / (1 + (np.sin(axis / 2e7) / 0.1) ** 2),
    "reversed": lambda axis, trace, random: trace[::-1],
    "digitised": lambda axis, trace, random: np.round(np.abs(trace) * 2e3),
    "fringed": lambda axis, trace, random: (trace - trace[0]) * np.cos(axis / 7e4),
}
EXAMPLES = 25


@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, suppress_health_check=HealthCheck)
@given(
    kinds=st.lists(st.sampled_from(list(TRACES)), min_size=1, max_size=3),
    share=st.sampled_from([0.3, 0.7, 1.0]),
    sound_scans=st.sampled_from([0, 6, 14]),
    scale=st.sampled_from([1.0, 1.0, 1e-300, 1e-40, 1e30, 1e300]),
    interrupted_at=st.integers(1, 25),
    method=st.sampled_from(["joint", "joint", "joint", "paper"]),
    seed=st.integers(0, 1000),
)
def test_no_numerical_exception_reaches_the_user(
    kinds, share, sound_scans, scale, interrupted_at, method, seed
):
    device, random = virtual_chip(len(kinds), seed=seed, linewidth=6e6), np.random.default_rng(seed)
    kind_of = dict(zip(device.chip.qubits, kinds, strict=True))

    def interrupt(count):
        if count == interrupted_at and not resumed:
            raise KeyboardInterrupt

    def measure(axes):
        traces = device.traces(setup.readout.voltages(), axes)
        for name in axes:
            if len(scans) > sound_scans and random.random() < share:
                traces[name] = TRACES[kind_of[name]](axes[name], traces[name], random)
        return {name: trace * scale for name, trace in traces.items()}

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FluxcalWarning)
        warnings.simplefilter("error", RuntimeWarning)
        setup, resumed = make_setup(device, Path(folder), linewidth=6e6), False
        setup.readout.measure = measure
        scans = watch(setup, interrupt)
        with suppress(KeyboardInterrupt, fc.FluxcalError):
            fc.calibrate(setup, 10, method=method, validation=3, seed=seed)
        resumed = True
        for call in (lambda: fc.resume(1, setup), lambda: fc.reanalyse(1, setup.database)):
            try:
                assert call().verdict.quality in ("good", "bad")
            except fc.FluxcalError as error:
                # The last resort that wraps a numerical failure must not be what saves us.
                assert not isinstance(error.__cause__, ArithmeticError | np.linalg.LinAlgError)  # noqa: PT017
        assert at_zero(setup)
        setup.rack.close()
        setup.readout.close()
