"""No axis or column of a scan is merged or dropped unnoticed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange.imports import ArcPoints, read_scans, read_spectroscopy

pytestmark = pytest.mark.filterwarnings("error::qcodes_fluxcal.errors.FluxcalWarning")

FREQUENCY = np.linspace(4.8e9, 4.9e9, 6)
SIGNAL = np.random.default_rng(1).normal(size=(3, 6))
WINDOWS = FREQUENCY + np.array([[0], [2e8], [4e8]])


@pytest.fixture
def table(tmp_path):
    def table(columns):
        flat = zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
        pd.DataFrame({name: each.ravel() for name, each in flat}).to_csv(tmp_path / "scan.csv")
        return tmp_path / "scan.csv"

    return table


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(range(4)), st.booleans(), st.integers(0, 99))
def test_every_point_lands_in_its_own_scan(tmp_path_factory, order, as_table, seed):
    random = np.random.default_rng(seed)
    axes = {"qubit": ["q10", "q2"], "power (dBm)": [-30.0, -10.0, -20.0]}
    axes |= {"flux (V)": random.permutation(4) / 10, "frequency": random.permutation(FREQUENCY)}
    signal = xr.DataArray(random.normal(size=(2, 3, 4, 6)), axes, list(axes), name="signal")
    stored = signal.transpose(*np.array(list(axes))[order].tolist())
    path = tmp_path_factory.mktemp("scan") / "scan"
    if as_table:
        stored.to_dataframe().sample(frac=1, random_state=seed).to_csv(path)
    else:
        stored.to_netcdf(path, engine="h5netcdf")
    scans = read_scans(path)
    assert len({scan.name for scan in scans}) == 6
    for scan in scans:
        wanted = signal.sel({**scan.labels, "flux (V)": scan.bias, "frequency": scan.frequency})
        np.testing.assert_allclose(scan.signal, wanted)


@pytest.mark.parametrize(("name", "values"), [("knob", [1, 2, 3]), ("sample", ["a", "b", "c"])])
def test_windows_that_do_not_overlap_are_not_spliced(table, name, values):
    path = table({name: np.c_[values], "frequency": WINDOWS, "signal": SIGNAL})
    with pytest.raises(InputError, match=f"3 scans.*{name}"):
        read_spectroscopy(path)
    scan = read_spectroscopy(path, select={name: values[1]})
    np.testing.assert_allclose(scan.signal, SIGNAL[1])


@pytest.mark.parametrize(
    ("name", "unit", "labels"),
    [
        ("Qubit 2 - Voltage", "mV", {}),
        ("Yoko F", "mV", {}),
        ("flux amplitude", "m V", {}),
        ("coupler_flux", "mV", {"line": "of a coupler"}),
    ],
)
def test_names_that_a_bias_goes_by(tmp_path, name, unit, labels):
    axes = {name: (name, [1.0, 2.0, 3.0], {"units": unit}), "drive": FREQUENCY}
    xr.DataArray(SIGNAL, axes, list(axes), name="s").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    scan = read_spectroscopy(tmp_path / "a.nc")
    assert (scan.bias.tolist(), scan.labels) == ([1e-3, 2e-3, 3e-3], labels)


def test_unlabelled_rows_are_not_spliced(tmp_path):
    np.savez(tmp_path / "scan.npz", frequency=WINDOWS, signal=SIGNAL)
    np.testing.assert_array_equal([s.signal for s in read_scans(tmp_path / "scan.npz")], SIGNAL)
    np.savez(tmp_path / "scan.npz", frequency=FREQUENCY, signal=SIGNAL, bias=np.arange(4.0))
    with pytest.warns(FluxcalWarning, match="'bias' went unused"):
        assert len(read_scans(tmp_path / "scan.npz")) == 3
    np.savez(tmp_path / "scan.npz", frequency=FREQUENCY[:3], signal=SIGNAL[:, :3], bias=[1, 2, 3])
    with pytest.warns(FluxcalWarning, match=r"square, and was taken as \[bias, frequency\]"):
        read_scans(tmp_path / "scan.npz")


def test_a_map_keeps_its_bias_when_windows_move_and_differ_in_length(table):
    kept = np.arange(6) < np.c_[[6, 2, 3]]
    bias = np.broadcast_to(np.c_[[0.1, 0.2, 0.3]], kept.shape)
    scan = read_spectroscopy(table({"flux": bias[kept], "f": WINDOWS[kept], "S21": SIGNAL[kept]}))
    np.testing.assert_array_equal(scan.bias, [0.1, 0.2, 0.3])
    np.testing.assert_allclose(scan.signal[np.isfinite(scan.signal)], SIGNAL[kept])


def test_rows_with_a_noisy_bias_are_not_averaged(table):
    columns = {"bias (V)": np.c_[[1, 2, 3]] + SIGNAL / 1e3, "f": FREQUENCY, "signal": SIGNAL}
    with pytest.raises(InputError, match="something else was varied"):
        read_scans(table(columns))


def test_what_is_joined_averaged_or_left_out_is_named(table):
    with pytest.warns(FluxcalWarning, match=r"'LO \(GHz\)' went unused"):
        scan = read_spectroscopy(table({"LO (GHz)": np.c_[[4, 5, 6]], "f": WINDOWS, "S21": SIGNAL}))
    np.testing.assert_allclose(scan.signal, SIGNAL.ravel())
    with pytest.warns(FluxcalWarning, match="averaged"):
        scan = read_spectroscopy(table({"shot": np.c_[[0, 1, 2]], "f": FREQUENCY, "S21": SIGNAL}))
    np.testing.assert_allclose(scan.signal, SIGNAL.mean(axis=0))
    path = table({"f": FREQUENCY, "signal": SIGNAL[0], "reference": SIGNAL[1]})
    with pytest.warns(FluxcalWarning, match="'reference' went unused"):
        read_spectroscopy(path)
    np.testing.assert_allclose(read_spectroscopy(path, signal="reference").signal, SIGNAL[1])


def test_columns_named_after_qubits(table):
    columns = {"I_q1": SIGNAL[0], "Q_q1": SIGNAL[1], "I_q0": SIGNAL[2], "Q_q0": SIGNAL[0]}
    path = table({"f_q0": WINDOWS[0], "f_q1": WINDOWS[1], **columns})
    scan = read_spectroscopy(path, qubit="q1")
    np.testing.assert_allclose(scan.frequency, WINDOWS[1])
    np.testing.assert_allclose(scan.signal, SIGNAL[0] + 1j * SIGNAL[1])
    np.testing.assert_allclose(read_spectroscopy(path, signal="I_q0").signal, SIGNAL[2])


@pytest.mark.parametrize(
    ("heading", "scale", "zero"),
    [("frequencies", 1, 4.85e9), ("detuning (MHz)", 1e6, 4.85e9), ("IF (MHz)", 1e6, 4.6e9)],
)
def test_an_offset_axis_takes_an_oscillator(table, heading, scale, zero):
    path = table({heading: (FREQUENCY - zero) / scale, "signal": SIGNAL[0]})
    with pytest.raises(InputError, match="lo_frequency=") as refusal:
        read_spectroscopy(path)
    assert "frequency_unit" not in str(refusal.value)
    np.testing.assert_allclose(read_spectroscopy(path, lo_frequency=zero).frequency, FREQUENCY)
    mirrored = read_spectroscopy(path, lo_frequency=zero, sideband="lower")
    np.testing.assert_allclose(mirrored.frequency, 2 * zero - FREQUENCY[::-1])
    np.testing.assert_allclose(mirrored.signal, SIGNAL[0, ::-1])
    with pytest.raises(InputError, match="Plain numbers are in Hz"):
        read_spectroscopy(path, lo_frequency=4.85)


def test_a_grid_of_detunings(tmp_path):
    frame = pd.DataFrame(SIGNAL, [0.1, 0.2, 0.3], (FREQUENCY - 4.85e9) / 1e6)
    frame.to_csv(tmp_path / "grid.csv", index_label=r"bias (mA) \ detuning (MHz)")
    scan = read_spectroscopy(tmp_path / "grid.csv", lo_frequency="4.85 GHz")
    np.testing.assert_allclose(scan.frequency, FREQUENCY)
    assert (scan.bias[0], scan.bias_unit) == (pytest.approx(1e-4), "A")


STEPS = np.linspace(-1, 1.5, 6)
TOPS = 5e9 - 1e8 * (STEPS - 0.1) ** 2


@pytest.mark.parametrize("heading", ["bias (mV)", "voltage (mV)", "coil current (mA)"])
def test_points_are_told_from_a_trace(table, heading):
    path = table({"f (GHz)": TOPS / 1e9, heading: STEPS, "error (MHz)": 0.2})
    (points,) = read_scans(path)
    assert isinstance(points, ArcPoints)
    np.testing.assert_allclose([points.bias, points.frequency], [STEPS / 1e3, TOPS])
    np.testing.assert_allclose(points.error, 2e5)
    with pytest.raises(InputError, match="read_scans"):
        read_spectroscopy(path)
    assert read_spectroscopy(table({"f": FREQUENCY, heading: SIGNAL[0]})).bias is None


def test_a_further_column_is_a_signal_unless_the_bias_was_swept(table):
    with pytest.warns(FluxcalWarning, match="went unused"):
        (points,) = read_scans(table({"bias": STEPS, "f": TOPS, "height": SIGNAL[0]}))
    assert isinstance(points, ArcPoints)
    with pytest.warns(FluxcalWarning, match="went unused"):
        trace = read_spectroscopy(table({"bias": 1 + SIGNAL[1] / 1e3, "f": TOPS, "S21": SIGNAL[0]}))
    np.testing.assert_allclose(trace.signal, SIGNAL[0, TOPS.argsort()])


def test_points_of_several_qubits(table):
    wide = {"bias (V)": STEPS, "q1 (GHz)": TOPS / 1e9, "q0 (MHz)": TOPS / 1e6 - 300}
    long = {"qubit": np.c_[["q1", "q0"]], "bias (V)": STEPS, "f": TOPS - np.c_[[0, 3e8]]}
    for columns in (wide, long):
        assert [points.qubit for points in read_scans(table(columns))] == ["q1", "q0"]
        (points,) = read_scans(table(columns), qubit="q0")
        np.testing.assert_allclose([points.bias, points.frequency], [STEPS, TOPS - 3e8])
