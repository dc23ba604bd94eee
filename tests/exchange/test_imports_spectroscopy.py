import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from qcodes.dataset import LinSweep, Measurement, connect, dond
from qcodes.dataset.experiment_container import Experiment
from qcodes.parameters import ManualParameter, Parameter
from qcodes.validators import ComplexNumbers

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange.imports import read_spectroscopy
from qcodes_fluxcal.exchange.sheets import kind_of

REAL = Path(__file__).parents[3] / "shared" / "realdata"
FREQUENCY = np.linspace(4.8e9, 4.9e9, 6)
BIAS = np.linspace(-0.3, 0.3, 4)


def response(bias, frequency):
    return 2 + bias + 1 / (1 + 1j * (frequency - 4.85e9) / 2e7)


SIGNAL = response(BIAS[:, None], FREQUENCY)
TRACE = SIGNAL[0]


def check(scan, signal=SIGNAL):
    np.testing.assert_allclose(scan.frequency, FREQUENCY)
    np.testing.assert_allclose(scan.signal, signal, strict=True)
    if signal.ndim == 1:
        assert scan.bias is None
    else:
        np.testing.assert_allclose(scan.bias, BIAS[: len(signal)])


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        pd.DataFrame(columns).sample(frac=1, random_state=1).to_csv(tmp_path / "scan.csv")
        return read_spectroscopy(tmp_path / "scan.csv", **options)

    return read


@pytest.mark.parametrize(
    ("columns", "signal"),
    [
        ({"Q": TRACE.imag, "I": TRACE.real}, TRACE),
        ({"Re(S21) (mV)": TRACE.real * 1e3, "Im(S21) (V)": TRACE.imag}, TRACE),
        ({"mag": abs(TRACE), "phase (rad)": np.angle(TRACE)}, TRACE),
        ({"S21 (dB)": 20 * np.log10(abs(TRACE)), "S21 (deg)": np.angle(TRACE, deg=True)}, TRACE),
        ({"S21": TRACE}, TRACE),
        ({"voltage (V)": TRACE.real, "bias (V)": 0.3, "LO (GHz)": 7, "qubit": "q0"}, TRACE.real),
    ],
)
def test_signal_columns(read, columns, signal):
    check(read({"Freq [GHz]": FREQUENCY / 1e9} | columns), signal)


def test_a_long_arc_tells_a_bias_current_from_the_i_quadrature(read):
    columns = {"I": SIGNAL.real.ravel(), "Q": SIGNAL.imag.ravel(), "f": np.tile(FREQUENCY, 4)}
    check(read(columns | {"I coil (mA)": np.repeat(BIAS, 6) * 1e3}))
    with pytest.raises(InputError, match="something else was varied"):
        read(columns | {"knob": np.repeat(BIAS, 6)})
    check(read(columns | {"knob": np.repeat(BIAS, 6)}, bias="knob"))


def test_doubt_names_the_columns(read):
    columns = {"f": FREQUENCY / 1e9, "left": TRACE.real, "right": TRACE.imag}
    with pytest.raises(InputError, match="signal in 'left', 'right'"):
        read(columns)
    with pytest.raises(InputError, match=r"4\.8 to 4\.9 Hz.*GHz"):
        read(columns, signal="left")
    check(read(columns, signal=("Left", "right"), frequency_unit="GHz"), TRACE)
    with pytest.warns(FluxcalWarning, match="taken as degrees"):
        check(read({"f": FREQUENCY, "amp": abs(TRACE), "phase": np.angle(TRACE, deg=True)}), TRACE)


def test_a_faulty_first_row_is_not_taken_for_the_header(tmp_path):
    path, rows = tmp_path / "scan.csv", "4.8,2\n4.9,3\n5.0,4\n"
    path.write_text(f"frequency (GHz),signal\nn/a,1\n{rows}")
    np.testing.assert_array_equal(read_spectroscopy(path).signal, [2, 3, 4])
    path.write_text(f"frequency (GHz),signal\n4.7,#DIV/0!\n{rows}")
    with pytest.raises(InputError, match="row 2, column 2"):
        read_spectroscopy(path)


def test_two_columns_need_no_header(tmp_path):
    np.savetxt(tmp_path / "scan.dat", np.column_stack([FREQUENCY, TRACE.real]))
    check(read_spectroscopy(tmp_path / "scan.dat"), TRACE.real)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_grids_either_way_round(tmp_path, suffix):
    path = tmp_path / f"grid{suffix}"
    for frame, corner in [
        (pd.DataFrame(SIGNAL.real, BIAS, FREQUENCY), None),
        (pd.DataFrame(SIGNAL.real, BIAS * 1e3, FREQUENCY / 1e9), r"bias (mV) \ frequency (GHz)"),
        (pd.DataFrame(SIGNAL.real.T, FREQUENCY / 1e6, BIAS), "frequency (MHz)"),
    ]:
        if suffix == ".csv":
            frame.to_csv(path, index_label=corner, sep=";", decimal=",")
        else:
            frame.to_excel(path, index_label=corner)
        check(read_spectroscopy(path), SIGNAL.real)


def test_npz_never_loads_a_pickle(tmp_path):
    path, pickled = tmp_path / "scan.npz", np.array([{"a": 1}, None])
    np.savez(path, bias=BIAS, frequency_ghz=FREQUENCY / 1e9, signal=SIGNAL.T, settings=pickled)
    check(read_spectroscopy(path))
    np.savez(path, frequency=FREQUENCY[:4], bias=BIAS, signal=SIGNAL[:, :4])
    np.testing.assert_array_equal(read_spectroscopy(path).signal, SIGNAL[:, :4])
    np.savez(path, signal=pickled)
    with pytest.raises(InputError, match="never loaded"):
        read_spectroscopy(path)


def test_netcdf_with_labels_in_attributes(tmp_path):
    def variable(values, name, units):
        return "dim_0", values.ravel(), {"long_name": name, "units": units}

    xr.Dataset(
        {
            "y0": variable(abs(SIGNAL), "Magnitude", "V"),
            "y1": variable(np.angle(SIGNAL), "", "rad"),
        },
        {
            "x0": variable(np.tile(FREQUENCY, 4), "Drive", "Hz"),
            "x1": variable(np.repeat(BIAS, 6), "Flux", "A"),
        },
    ).to_netcdf(tmp_path / "scan.hdf5", engine="h5netcdf")
    check(read_spectroscopy(tmp_path / "scan.hdf5"))


@pytest.mark.skipif(not REAL.is_dir(), reason="the measured traces are absent")
@pytest.mark.filterwarnings("ignore:.*If it is an IF")
def test_measured_files():
    paths = [path for path in REAL.glob("*/*.npz") if not path.name.startswith("native")]
    assert paths
    for path in paths:
        scan = read_spectroscopy(path)
        with np.load(path) as stored:
            signal = stored["signal"][..., stored["frequency_hz"].argsort()]
            signal = signal[stored["bias"].argsort()] if "bias" in stored else signal
        np.testing.assert_array_equal(scan.signal, signal, err_msg=path.name)


@pytest.fixture
def lab(tmp_path):
    with closing(connect(tmp_path / "lab.db")) as connection:
        yield tmp_path / "lab.db", Experiment(conn=connection)


@pytest.mark.parametrize("points", [24, 15])
def test_a_dond_run_whole_or_interrupted(lab, tmp_path, points):
    path, experiment = lab
    dac, drive = ManualParameter("ch3", unit="mV"), ManualParameter("rf", unit="GHz")
    remaining = iter(range(points))

    def measure():
        if next(remaining, None) is None:
            raise KeyboardInterrupt
        return response(dac() / 1e3, drive() * 1e9)

    signal = Parameter("s21", get_cmd=measure, vals=ComplexNumbers(), snapshot_get=False)
    with suppress(KeyboardInterrupt):
        sweeps = LinSweep(dac, -300, 300, 4), LinSweep(drive, 4.8, 4.9, 6)
        dond(*sweeps, signal, exp=experiment, do_plot=False, show_progress=False)
    expected = np.where(np.arange(24).reshape(4, 6) < points, SIGNAL, np.nan)[: -(-points // 6)]
    stored, before = experiment.last_data_set(), path.read_bytes()
    for run in (None, stored.run_id, stored.guid):
        check(read_spectroscopy(path, run=run), expected)
    assert path.read_bytes() == before
    stored.export("netcdf", path=tmp_path)
    check(read_spectroscopy(next(tmp_path.glob("*.nc"))), expected)


def test_telling_a_files_kind_keeps_an_open_databases_locks(tmp_path):
    path = tmp_path / "lab.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("PRAGMA journal_mode=WAL; CREATE TABLE runs (id)")
        assert kind_of(path) == "database"
        visit = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1])"
        visit += "; c.execute('SELECT * FROM runs').fetchall(); c.close()"
        subprocess.run([sys.executable, "-c", visit, path], check=True)
        assert path.with_name("lab.db-wal").exists()


def test_a_measurement_of_arrays_beside_a_thermometer(lab):
    path, experiment = lab
    for unit in ("V", "dBm"):
        measurement = Measurement(experiment)
        measurement.register_custom_parameter("knob", unit=unit)
        measurement.register_custom_parameter("freq", unit="Hz", paramtype="array")
        measurement.register_custom_parameter("temperature", setpoints=["knob"])
        for name in ("X", "Y"):
            measurement.register_custom_parameter(
                name, setpoints=["knob", "freq"], paramtype="array"
            )
        with measurement.run() as saver:
            for bias, row in zip(BIAS, SIGNAL, strict=True):
                saver.add_result(("knob", bias), ("temperature", 0.01 + bias))
                saver.add_result(
                    ("knob", bias), ("freq", FREQUENCY), ("X", row.real), ("Y", row.imag)
                )
    check(read_spectroscopy(path, run=1))
    with pytest.raises(InputError, match="something else was varied"):
        read_spectroscopy(path, run=2)
    with pytest.raises(InputError, match="holds 2 runs"):
        read_spectroscopy(path)
