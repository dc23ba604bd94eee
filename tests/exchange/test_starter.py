import re

import numpy as np
import pytest

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.exchange.starter import write_starter_files
from qcodes_fluxcal.fitting.lines import fit_line
from qcodes_fluxcal.instruments.station_file import load_station
from qcodes_fluxcal.model.chip import Chip


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 3), (33, 32)])
def test_the_chip_is_the_grid(tmp_path, rows, columns):
    chip = Chip.load(write_starter_files(tmp_path / "new" / "lab", rows, columns)[0])
    graph = chip.coupling_graph()
    assert len(chip.qubits) == rows * columns
    assert len(chip.couplings) == 2 * rows * columns - rows - columns
    assert (chip.distances()[graph.first, graph.second] == 1).all()


def test_the_station_runs_as_written(tmp_path):
    chip_path, station_path = write_starter_files(tmp_path, 2, 3)
    axis = np.linspace(4.6e9, 5.2e9, 1201)
    with load_station(station_path) as (_, rack, readout):
        assert tuple(rack.line_names) == Chip.load(chip_path).line_names
        line = fit_line(axis, readout.measure({"q4": axis})["q4"])
        assert line.center == pytest.approx(readout.device.truth.frequencies({})["q4"], abs=1e7)


def test_the_commented_entries_load_on_simulated_drivers(tmp_path):
    pytest.importorskip("qcodes_contrib_drivers")
    path = write_starter_files(tmp_path, 2, 2)[1]
    text = "instruments:\n" + re.sub("(?m)^#", "", path.read_text().split("will do.")[1])
    simulated = "address: GPIB::1::INSTR\n    init: {{pyvisa_sim_file: '{}'}}".format
    for old, new in {
        "address: YOUR_DAC_ADDRESS": simulated("qcodes_contrib_drivers.sims:QDAC2.yaml"),
        "address: YOUR_DRIVE_ADDRESS": simulated("RSSGS100A.yaml"),
        "address: YOUR_PROBE_ADDRESS": simulated("RSSGS100A.yaml").replace("::1", "::2"),
        "address: YOUR_DIGITISER_ADDRESS": "init: {gates: [signal]}",
        "your_package.YourDigitiser": "qcodes.instrument_drivers.mock_instruments.DummyInstrument",
    }.items():
        text = text.replace(old, new)
    path.write_text(text)
    with load_station(path) as (_, rack, readout):
        assert list(rack.line_names) == ["q0", "q1", "q2", "q3"]
        assert type(readout).__name__ == "TwoToneReadout"


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "station.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"station\.yaml exists"):
        write_starter_files(tmp_path, 2, 2)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("grid", [(0, 3), (-2, -2), (1.5, 2), (101, 100)])
def test_bad_grids(tmp_path, grid):
    with pytest.raises(InputError, match="whole numbers"):
        write_starter_files(tmp_path, *grid)
