"""Small databases that the tests of figures and reports share, each measured once a session."""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
from matplotlib.text import Text

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_instruments, mock_pulses, virtual_chip

NAMES = ["q10", "$x^$", "<b>", "_q2"]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@cache
def drifting(folder):
    """A chip that is calibrated, drifts, is recalibrated, drifts again and fails a validation."""
    device = virtual_chip(4, seed=1, names=NAMES)
    rack, readout = mock_instruments(device)
    chip = device.chip.model_copy(update={"name": "<img src=x> $a_$"})
    setup = fc.Setup(chip, rack, readout, database=folder / "drifting #1.db")
    lab = SimpleNamespace(database=setup.database, truth=device.truth)
    lab.first = fc.calibrate(setup, seed=1)
    device.shift_offsets(5e-3)
    lab.second = fc.recalibrate(setup, lab.first, seed=2)
    lab.drift = device.truth.offset - lab.truth.offset
    lab.history = folder / "history.db"
    lab.history.write_bytes(setup.path.read_bytes())
    lab.scan = fc.SpectroscopySweep(setup, lab.second).run()
    device.shift_offsets(5e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FluxcalWarning)
        lab.failed = fc.ValidationRun(setup, lab.second, 4, seed=3).run()
    readout.close()
    rack.close()
    return lab


@cache
def flawed(folder):
    """A chip with a dead qubit, calibrated by the paper's method."""
    device = virtual_chip(3, seed=2, dead=1)
    rack, readout = mock_instruments(device)
    setup = fc.Setup(device.chip, rack, readout, database=folder / "flawed.db")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FluxcalWarning)
        calibration = fc.calibrate(setup, 14, method="paper", seed=1, validation=4)
    readout.close()
    rack.close()
    return SimpleNamespace(database=setup.database, calibration=calibration)


@cache
def quiet(folder):
    """One result each of a trim, a spot check and a fast flux run."""
    device = virtual_chip(2, seed=1, quiet=True, names=NAMES[1:3])
    rack, readout = mock_instruments(device)
    pulses = mock_pulses(readout)
    setup = fc.Setup(device.chip, rack, readout, database=folder / "quiet.db", pulses=pulses)
    start = fc.calibrate(setup, seed=1, validation=0)
    layout = dict(zip(start.qubits, start.f_max - np.array([2e8, 7e8]), strict=True))
    lab = SimpleNamespace(
        trim=fc.RamseyRun(setup, start, frequencies=layout).run(),
        direct=fc.DirectCrosstalkRun(setup, start, [start.qubits], points=5).run(),
        fast_flux=fc.FastFluxTrainingRun(setup, start, 16, seed=1).run(),
    )
    for instrument in (readout, pulses, rack):
        instrument.close()
    return lab
