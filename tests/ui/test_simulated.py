"""A simulated result is marked everywhere, and never stands in for a real chip's."""

import gzip
import json
from pathlib import Path

import pytest
import xarray as xr

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import FluxcalWarning, InputError, StorageError
from qcodes_fluxcal.storage.runs import list_runs

RESULTS = Path("fluxcal-results")
CALIBRATION, DATABASE = RESULTS / "calibration.json", RESULTS / "fluxcal.db"
# Instruments that do not say that they are simulated, as a lab's own do not.
OWN_DRIVERS = """
import numpy as np
from qcodes.instrument import Instrument
import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip

class Source(Instrument):
    def __init__(self, name):
        super().__init__(name)
        for index in range(5):
            self.add_parameter(f"ch{index}", unit="V", set_cmd=None, initial_value=0.0)

class Readout(fc.Readout):
    device = virtual_chip(4, seed=7)

    def measure(self, axes):
        voltages = Instrument.find_instrument("rack").read()
        return self.device.traces(np.array(list(voltages.values())), axes)
"""
OWN_STATION = """
instruments:
  source: {type: own_drivers.Source}
  rack:
    type: qcodes_fluxcal.FluxRack
    init:
      lines: {q0: source.ch0, q1: source.ch1, q2: source.ch2, q3: source.ch3}
      limits: [-10, 10]
      max_step: 5
  readout: {type: own_drivers.Readout}
"""


@pytest.fixture
def connected(lab):
    """The folder of a rehearsal on mocks, whose station file is now the lab's own."""
    Path("own_drivers.py").write_text(OWN_DRIVERS)
    Path("station.yaml").rename("mock.yaml")
    Path("station.yaml").write_text(OWN_STATION)


def test_the_mark_is_in_the_file_the_report_and_the_listings(first_lab, lab, fluxcal):
    assert json.loads(CALIBRATION.read_text())["simulated"] is True
    assert '<p id="simulated">' in (RESULTS / "report.html").read_text(encoding="utf-8")
    assert "Simulated" in first_lab[1]
    assert fluxcal("runs").stdout.count("simulated") == 4
    for line in ("show", f"show {CALIBRATION}", "history", "voltages q0=4.5GHz"):
        assert "simulated" in fluxcal(line).stdout.lower(), line
    result = fc.load_result(1, DATABASE)
    for shown in (result, result.calibration):
        assert "simulated" in repr(shown)
        assert "Simulated" in shown._repr_html_()


def test_the_mark_is_in_every_export_and_is_read_back(lab, fluxcal):
    for consumer in ("csv", "netcdf", "qibocal", "qm", "qblox", "qdac2"):
        assert (
            "Warning: Simulated" in fluxcal(f"export --format {consumer} --out {consumer}").stderr
        )
    assert xr.load_dataset("netcdf").attrs["simulated"] == 1
    assert all(json.loads(Path(name).read_text())["simulated"] for name in ("qm", "qblox", "qdac2"))
    for name in ("csv", "netcdf", "qibocal", "qdac2", CALIBRATION):
        with pytest.warns(FluxcalWarning, match="Simulated"):
            fc.read_matrix(name, fc.Chip.load("chip.yaml"))

    fc.export(fc.Calibration.load(CALIBRATION).replace(simulated=False), "qibocal", "qibocal")
    real = Path("qibocal").read_bytes()
    assert "may be a real chip's" in fluxcal("export --format qibocal --out qibocal", code=2).stderr
    assert Path("qibocal").read_bytes() == real


def test_real_instruments_do_not_start_from_it(connected, fluxcal):
    for line in ("recalibrate", "validate", "set q0=4.5GHz --yes"):
        assert "Simulated ones do not count" in fluxcal(line, code=2).stderr
    for line in ("recalibrate 4", f"calibrate --start {CALIBRATION}", "scan --calibration 4"):
        assert "these instruments are real" in fluxcal(line, code=2).stderr
    assert "from the chip file's guesses" in fluxcal("scan --dry-run").stderr

    mocked = fc.Calibration.load(CALIBRATION)
    with fc.load_station("station.yaml") as (_, rack, readout):
        setup = fc.Setup(mocked.chip, rack, readout, DATABASE)
        with pytest.raises(StorageError, match="Simulated ones do not count"):
            fc.recalibrate(setup)
        with pytest.warns(FluxcalWarning, match="is simulated"):
            checked = fc.ValidationRun(setup, mocked, 1, seed=1).run()
        assert checked.calibration.simulated


def test_a_run_on_a_mock_readout_is_not_resumed_on_a_real_one(lab_setup):
    lab_setup.rack.simulated = lab_setup.readout.simulated = False
    with pytest.raises(InputError, match="measured on mock instruments"):
        fc.calibrate(lab_setup, resume=True)


def test_even_a_bad_real_result_takes_its_place(connected, fluxcal, no_figures):
    small = "calibrate --layouts 12 --validation 2 --seed 1"
    assert "was simulated" in fluxcal(f"{small} --tolerance 1kHz", code=3).stdout
    real = fc.Calibration.load(CALIBRATION)
    assert (real.simulated, real.wiring["q3"]) == (False, "source_ch3")
    assert "verdict is bad" in fluxcal(f"export {RESULTS} --format qdac2 --out q.json").stderr
    with pytest.raises(StorageError, match="no good"):
        fc.latest_calibration(database=DATABASE)
    assert fc.latest_calibration(database=DATABASE, simulated=True).simulated

    # A later rehearsal neither starts from the real one nor replaces it.
    printed = fluxcal("validate --station mock.yaml --layouts 2 --seed 1")
    assert "in run 4" in printed.stderr
    assert fc.Calibration.load(CALIBRATION) == real
    assert fc.Calibration.load(RESULTS / "calibration-simulated.json").simulated


def test_a_calibration_of_another_wiring_must_be_named(lab, fluxcal):
    station = Path("station.yaml")
    station.write_text(station.read_text().replace("max_step:", "source: new\n      max_step:", 1))
    moved = "q0 was on mock_dac_0 and is now on new_0"
    assert moved in fluxcal("recalibrate --dry-run", code=2).stderr
    assert moved in fluxcal("recalibrate 4 --dry-run").stderr
    assert moved in fluxcal("validate 4 --dry-run").stderr
    with fc.load_station(station) as (_, rack, readout), pytest.warns(FluxcalWarning, match=moved):
        fc.recalibrate(fc.Setup(fc.Chip.load("chip.yaml"), rack, readout, DATABASE), validation=0)


def test_runs_from_before_the_mark_are_known_by_their_snapshot(tmp_path):
    packed = Path(__file__).parents[1] / "formats" / "runs_v1.db.gz"
    (tmp_path / "old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    assert all(run.header.simulated for run in list_runs(tmp_path / "old.db"))
    old = fc.latest_calibration(database=tmp_path / "old.db")
    assert (old.simulated, old.wiring["q1"]) == (True, "mock_dac_1")
    assert fc.reanalyse(3, tmp_path / "old.db").simulated
