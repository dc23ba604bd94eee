"""Virtual chips that already have a DC calibration, for the experiments that need one."""

import functools
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_instruments, mock_pulses, virtual_chip

NAMES = ("q10", "q2", "b", "q1", "a", "q7")


@contextmanager
def rig(folder, seed=1, pulse_limits=(-1.0, 1.0), **options):
    device = virtual_chip(len(NAMES), names=NAMES, seed=seed, **options)
    rack, readout = mock_instruments(device)
    pulses = mock_pulses(readout, limits=pulse_limits)
    try:
        yield device, fc.Setup(device.chip, rack, readout, Path(folder) / "lab.db", pulses=pulses)
    finally:
        for instrument in (rack, readout, pulses):
            instrument.close()


@functools.cache
def dc_calibration(**options):
    with tempfile.TemporaryDirectory() as folder, rig(folder, **options) as (_, setup):
        return fc.CrosstalkTrainingRun(setup, seed=1).run().calibration


def layout(calibration):
    """Alternate deep and shallow, so that no neighbours collide."""
    top = calibration.f_max.min()
    return {
        name: top - (3e8, 7.5e8)[row % 2] + 5.5e7 * (row // 2) for row, name in enumerate(NAMES)
    }


def off_diagonal(matrix):
    values = np.asarray(matrix)[~np.eye(*np.shape(matrix), dtype=bool)]
    return values[np.isfinite(values)]


def check_life_cycle(experiment, setup, stop_after):
    """Dry run, interruption, resume, rerun and reanalysis agree, and leave the racks as found."""
    setup.rack.apply(dict.fromkeys(NAMES, 0.25))
    found = setup.rack.read(), setup.pulses.read()
    cost = experiment.dry_run()
    assert not setup.path.exists()
    assert (setup.rack.read(), setup.pulses.read()) == found

    prepared = []

    def interrupt(voltages):
        prepared.append(voltages)
        if len(prepared) == stop_after + 1:
            raise KeyboardInterrupt

    setup.readout.prepare = interrupt
    with pytest.raises(KeyboardInterrupt):
        experiment.run()
    assert (setup.rack.read(), setup.pulses.read()) == found

    resumed = fc.resume(1, setup)
    assert resumed.verdict.good
    assert len(prepared) == resumed.summary["bias_settings"] + 1
    assert 0.4 < cost.bias_settings / resumed.summary["bias_settings"] < 2.5
    for other in (
        fc.rerun(resumed.run_id, setup),
        fc.reanalyse(resumed.run_id, setup.database),
        fc.load_result(resumed.analysis_run_id, setup.database),
    ):
        assert other.kind == experiment.kind
        assert other.verdict == resumed.verdict
        for name, values in resumed.data.data_vars.items():
            np.testing.assert_allclose(other.data[name], values, rtol=1e-6, err_msg=name)
    assert (setup.rack.read(), setup.pulses.read()) == found
    return resumed, prepared
