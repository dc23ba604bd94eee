import shlex
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from qcodes.dataset import Measurement
from qcodes.dataset.experiment_container import Experiment
from qcodes.parameters import ManualParameter
from qcodes.station import Station

import qcodes_fluxcal as fc
from qcodes_fluxcal.storage.database import open_database
from qcodes_fluxcal.ui.cli import main


def run_command(line, *more, code=0, charset="utf-8", answer=None):
    """Run a command line in this process, check its exit code and return what it printed."""
    result = CliRunner(charset=charset).invoke(
        main,
        [*shlex.split(line), *map(str, more)],
        input=answer,
        prog_name="fluxcal",
        catch_exceptions=False,
        env={"FLUXCAL_DATABASE": None},
    )
    assert result.exit_code == code, result.output
    return result


def add_own_run(database):
    """Store a user's own trace, with a dip at 4.71 GHz."""
    drive, signal = ManualParameter("drive", unit="Hz"), ManualParameter("signal", unit="V")
    frequencies = np.linspace(4.68e9, 4.73e9, 101)
    trace = 1 - 0.5 / (1 + ((frequencies - 4.71e9) / 1.5e6) ** 2)
    trace += np.random.default_rng(0).normal(0, 0.01, len(trace))
    with open_database(database) as connection:
        experiment = Experiment(conn=connection, exp_id=1)
        measurement = Measurement(experiment, Station(default=False), "<b>my own</b> scan")
        measurement.register_parameter(drive).register_parameter(signal, setpoints=[drive])
        with measurement.run() as saver:
            saver.add_result((drive, frequencies), (signal, trace))


@pytest.fixture
def fluxcal(tmp_path, monkeypatch):
    """The command, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return run_command


@pytest.fixture(scope="session")
def first_lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_command("init --grid 2x2")
        printed = run_command("calibrate --layouts 14 --validation 4 --seed 1").stdout
    add_own_run(folder / "fluxcal-results" / "fluxcal.db")
    return folder, printed


@pytest.fixture
def lab(first_lab, fluxcal, tmp_path, monkeypatch):
    """The current folder after `init` and `calibrate`.

    Runs 1 and 2 are the training, 3 and 4 the validation, and 5 is the user's own.
    """
    folder = shutil.copytree(first_lab[0], tmp_path / "lab #3 ü 100%")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def lab_database(lab):
    return lab / "fluxcal-results" / "fluxcal.db"


@pytest.fixture
def lab_setup(lab, lab_database):
    with fc.load_station(lab / "station.yaml") as station:
        yield fc.Setup(fc.Chip.load(lab / "chip.yaml"), station.rack, station.readout, lab_database)


@pytest.fixture
def rack_writes(monkeypatch):
    """Every (channel, voltage) that reaches a mock DAC."""
    from qcodes_fluxcal.simulation.mocks import _Channel

    writes, write = [], _Channel.set_raw

    def record(self, value):
        writes.append((self.name, value))
        write(self, value)

    monkeypatch.setattr(_Channel, "set_raw", record)
    return writes


@pytest.fixture
def after_scans(monkeypatch):
    """Call it with a count and an action, which the mock readout then takes once."""
    from qcodes_fluxcal.simulation.mocks import MockReadout

    def arrange(count, action):
        measure, scans = MockReadout.measure, iter(range(10**6))

        def measure_or_act(self, axes):
            if next(scans) == count:
                action()
            return measure(self, axes)

        monkeypatch.setattr(MockReadout, "measure", measure_or_act)

    return arrange


@pytest.fixture
def no_figures(monkeypatch):
    """Skip the drawing, which takes longer than a small calibration."""
    monkeypatch.setattr("qcodes_fluxcal.ui.outputs._draw", lambda *_: None)
