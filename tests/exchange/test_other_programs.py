"""Files laid out as Qibocal, Qualibrate, Quantify, Labber and Tergite save them."""

import json
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange.imports import read_scans, read_spectroscopy
from qcodes_fluxcal.fitting.lines import fit_line

pytestmark = pytest.mark.filterwarnings("error::qcodes_fluxcal.errors.FluxcalWarning")

REAL = Path(__file__).parents[3] / "shared" / "realdata"
DETUNING, BIAS = np.linspace(-3e6, 3e6, 7), np.linspace(-0.3, 0.2, 5)
CENTRES = {"q10": 5.1e9, "q2": 4.7e9}
_RANDOM = np.random.default_rng(0)
MAPS = {name: _RANDOM.normal(size=(5, 7, 2)) @ [1, 1j] for name in CENTRES}


def check(scan, qubit, row=None, bias=BIAS, unit="V", part=lambda signal: signal):
    np.testing.assert_allclose(scan.frequency, CENTRES[qubit] + DETUNING, rtol=1e-12)
    np.testing.assert_allclose(scan.signal, part(MAPS[qubit][... if row is None else row]))
    if row is None:
        np.testing.assert_allclose(scan.bias, bias)
        assert scan.bias_unit == unit
    else:
        assert scan.bias is None


def records(qubit, names="freq,bias,signal,phase"):
    signal = MAPS[qubit].ravel()
    columns = np.tile(CENTRES[qubit] + DETUNING, 5), BIAS.repeat(7), abs(signal), np.angle(signal)
    return np.rec.fromarrays(columns[: names.count(",") + 1], names=names)


def protocol(folder, operation, arrays):
    folder.mkdir(parents=True)
    (folder / "action.yml").write_text(f"id: x\noperation: {operation}\n")
    np.savez(folder / "data.npz", **{json.dumps(key): array for key, array in arrays.items()})
    return folder


@pytest.mark.parametrize("names", ["freq,bias,signal,phase", "freq,bias,msr,phase"])
def test_qibocal_records(tmp_path, names):
    folder = protocol(tmp_path / "a", "qubit_flux", {q: records(q, names) for q in CENTRES})
    for path in (folder, folder / "data.npz"):
        check(read_spectroscopy(path, qubit="q2"), "q2")
    with pytest.raises(InputError, match="qubit= among q10, q2"):
        read_spectroscopy(folder)
    with pytest.raises(InputError, match=r"no qubit 'q1'.*q10, q2"):
        read_spectroscopy(folder, qubit="q1")


def test_qibocal_report_gives_its_qubit_scans_and_names_the_rest(tmp_path):
    data = tmp_path / "data"
    protocol(data / "first-0", "qubit_flux", {2: records("q2", "freq,bias,signal")})
    protocol(data / "second-0", "qubit_crosstalk", {(10, 2): records("q10")})
    protocol(data / "third-0", "resonator_flux", {2: records("q10")})
    protocol(data / "fourth-0", "rabi_amplitude_frequency", {2: records("q2", "freq,amp,signal")})
    with pytest.warns(FluxcalWarning, match="'fourth-0', 'third-0' did not read"):
        own, crosstalk = read_scans(tmp_path)
    check(own, "q2", part=abs)
    assert crosstalk.labels == {"qubit": "10", "line": "2", "measurement": "second-0"}
    with pytest.warns(FluxcalWarning, match="did not read"):
        check(read_spectroscopy(tmp_path, qubit="q10"), "q10")
    with pytest.warns(FluxcalWarning, match="shows a resonator"):
        assert read_spectroscopy(data / "third-0").subject == "a resonator"


def test_a_qubit_with_no_data_leaves_the_others_readable(tmp_path):
    dark = records("q10")
    dark.signal = dark.phase = np.nan
    folder = protocol(tmp_path / "a", "qubit_crosstalk", {"q10": dark, ("q2", "q2"): records("q2")})
    with pytest.warns(FluxcalWarning, match="q10 was left out"):
        assert read_spectroscopy(folder).labels == {"qubit": "q2"}
    with pytest.raises(InputError, match="no signal"):
        read_spectroscopy(folder, qubit="q10")


def test_qibocal_pairs_take_their_axes_from_data_json(tmp_path):
    pairs = {q: np.stack([MAPS[q][0].real, MAPS[q][0].imag], -1) for q in CENTRES}
    folder = protocol(tmp_path / "a", "qubit_spectroscopy", pairs)
    with pytest.raises(InputError, match=r"data\.json"):
        read_scans(folder)
    axes = {json.dumps(q): list(centre + DETUNING) for q, centre in CENTRES.items()}
    content = {'"drive_frequencies"': axes, '"amplitudes"': {'"q2"': 0.1}}
    (folder / "data.json").write_text(json.dumps(content))
    check(read_spectroscopy(folder, qubit=2), "q2", row=0)


def test_qibocal_table_of_early_versions(tmp_path):
    lines = [",MSR,i,q,phase,frequency,bias,qubit,iteration"]
    lines += ["unit,volt,volt,volt,radian,hertz,volt,No Unit,No Unit"]
    for qubit in CENTRES:
        for point, z in zip(records(qubit), MAPS[qubit].ravel(), strict=True):
            cells = len(lines), abs(z), z.real, z.imag, point.phase, point.freq, point.bias
            lines.append(",".join(map(str, (*cells, qubit[1:], 0))))
    (tmp_path / "data.csv").write_text("\n".join(lines))
    check(read_spectroscopy(tmp_path, qubit=10), "q10")


def qualibrate(detuning="detuning", flux="flux_bias", full="full_freq", unit="Hz"):
    signal = np.stack([each.T for each in MAPS.values()])
    dims = "qubit", detuning, flux
    absolute = np.array(list(CENTRES.values()))[:, None] + DETUNING
    data = {"I": signal.real, "Q": signal.imag, "IQ_abs": abs(signal), "phase": np.angle(signal)}
    return xr.Dataset(
        {name: (dims, values) for name, values in data.items()},
        {
            "qubit": list(CENTRES),
            detuning: (detuning, DETUNING, {"long_name": "qubit frequency", "units": "Hz"}),
            flux: BIAS,
            full: (dims[:2], absolute, {"long_name": "Frequency", "units": unit}),
            "current": (flux, BIAS / 50, {"units": "A"}),
            "attenuated_current": (flux, BIAS / 500, {"units": "A"}),
        },
    )


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("names", [(), ("freq", "flux", "freq_full", "GHz")], ids=["new", "old"])
def test_qualibrate_maps(tmp_path, names, engine):
    qualibrate(*names).to_netcdf(tmp_path / "ds_raw.h5", engine=engine)
    qualibrate(*names).to_netcdf(tmp_path / "ds_fit.h5", engine=engine)
    scans = read_scans(tmp_path)
    assert [(scan.qubit, scan.relative_bias) for scan in scans] == [("q10", True), ("q2", True)]
    for scan in scans:
        check(scan, scan.qubit)


def test_qualibrate_traces_beside_fitted_values(tmp_path):
    traces = qualibrate().isel(flux_bias=1, drop=True)
    traces.coords["res_freq"] = "qubit", [5.1e9, 4.7e9], {"units": "Hz"}
    traces.coords["idle_offset"] = "qubit", [0.1, 0.2], {"units": "V"}
    traces["I_rot"] = traces["Q"]
    traces.to_netcdf(tmp_path / "ds_fit.h5", engine="h5netcdf")
    with pytest.warns(FluxcalWarning, match="went unused"):
        check(read_spectroscopy(tmp_path / "ds_fit.h5", qubit="q2"), "q2", row=1)


def test_qualibrate_detuning_needs_each_qubits_oscillator(tmp_path):
    qualibrate().drop_vars("full_freq").to_netcdf(tmp_path / "ds.h5", engine="h5netcdf")
    with pytest.raises(InputError, match="lo_frequency="):
        read_scans(tmp_path)
    with pytest.raises(InputError, match="one entry for q10"):
        read_scans(tmp_path, lo_frequency={"q2": 4.7e9})
    check(read_spectroscopy(tmp_path, qubit="q2", lo_frequency={"q2": "4.7 GHz"}), "q2")
    for scan in read_scans(tmp_path, lo_frequency=CENTRES):
        check(scan, scan.qubit)


def test_qua_arrays_are_at_an_intermediate_frequency(tmp_path):
    arrays = {}
    for qubit, signal in MAPS.items():
        arrays |= {f"{qubit}_flux_bias": BIAS, f"{qubit}_frequency": 2e8 + DETUNING}
        arrays |= {f"{qubit}_I": signal.real.T, f"{qubit}_Q": signal.imag.T}
    np.savez(tmp_path / "arrays.npz", **arrays)
    with pytest.raises(InputError, match="an IF"):
        read_scans(tmp_path)
    check(read_spectroscopy(tmp_path, qubit="q2", lo_frequency=4.5e9), "q2", unit="")
    numbered = {f"I{q[1:]}": z.real.T for q, z in MAPS.items()}
    numbered |= {f"Q{q[1:]}": z.imag.T for q, z in MAPS.items()}
    np.savez(tmp_path / "arrays.npz", dfs=DETUNING, dcs=BIAS, **numbered)
    check(read_spectroscopy(tmp_path, qubit=10, lo_frequency=5.1e9), "q10", unit="")


def quantify(path, gettables, title, encode=str, coordinates=True):
    def variable(name, long_name, units, values):
        attributes = {"name": name, "long_name": long_name, "units": units}
        return "dim_0", values.ravel(), {key: encode(text) for key, text in attributes.items()}

    data = xr.Dataset(
        {
            "x0": variable("freq", "Frequency", "Hz", np.tile(4.7e9 + DETUNING, 5)),
            "x1": variable("out3_offset", "Output 3 offset", "V", BIAS.repeat(7)),
            **{f"y{index}": variable(*each) for index, each in enumerate(gettables)},
        },
        attrs={"tuid": encode("20230101-000000-000-abcdef"), "name": encode(title)},
    )
    data = data.set_coords(["x0", "x1"]) if coordinates else data
    data.to_netcdf(path / "dataset.hdf5", engine="h5netcdf")


@pytest.mark.parametrize(("encode", "coordinates"), [(str, True), (json.dumps, True), (str, False)])
def test_quantify_versions(tmp_path, encode, coordinates):
    signal = MAPS["q2"]
    gettables = [("magn", "Magnitude0", "V", abs(signal))]
    gettables += [("phase", "Phase0", "deg", np.angle(signal, deg=True))]
    quantify(tmp_path, gettables, "QubitFluxSpectroscopy_q2", encode, coordinates)
    scan = read_spectroscopy(tmp_path)
    check(scan, "q2")
    assert scan.labels == {"qubit": "q2"}


def test_quantify_channels(tmp_path):
    gettables = []
    for channel, signal in enumerate(MAPS.values()):
        gettables += [("I", f"Voltage I {channel}", "V", signal.real)]
        gettables += [("Q", f"Voltage Q {channel}", "V", signal.imag)]
    quantify(tmp_path, gettables, "Two-tone")
    scan = read_spectroscopy(tmp_path, qubit=1)
    check(scan, "q2")
    assert scan.labels["line"] == "Output 3 offset"


def tergite(path, quantity, suffix, store):
    data = xr.Dataset(attrs={"name": "qubit_01_spectroscopy", "tuid": "20250101"})
    for qubit, signal in MAPS.items():
        axes = {quantity + (suffix or qubit): BIAS / 100}
        axes[f"spec_frequencies{qubit}"] = CENTRES[qubit] + DETUNING
        coordinates = {name: (name, values, {"units": "NA"}) for name, values in axes.items()}
        data = data.assign(store(f"y{qubit}", xr.DataArray(signal, coordinates, list(axes))))
    data.to_netcdf(path / "dataset_qubit_01_spectroscopy_0.hdf5", engine="h5netcdf")


@pytest.mark.parametrize(
    "store",
    [
        lambda name, z: {name: xr.concat([z.real, z.imag], "ReIm").transpose(..., "ReIm")},
        lambda name, z: {f"{name}__real": z.real, f"{name}__imag": z.imag},
    ],
)
def test_tergite_powers_and_currents(tmp_path, store):
    tergite(tmp_path, "dc_currents", "q2_q10", store)
    scan = read_spectroscopy(tmp_path, qubit="q10")
    check(scan, "q10", bias=BIAS / 100, unit="A")
    assert scan.labels == {"qubit": "q10", "line": "q2_q10"}
    tergite(tmp_path, "spec_pulse_amplitudes", "", store)
    assert len(read_scans(tmp_path)) == 10
    with pytest.raises(InputError, match=r"select=\{'spec_pulse_amplitudes': -0.003\}"):
        read_spectroscopy(tmp_path, qubit="q2")
    check(read_spectroscopy(tmp_path, qubit="q2", select={"amplitudes": 7.51e-4}), "q2", row=3)
    with pytest.raises(InputError, match="no scan with"):
        read_spectroscopy(tmp_path, qubit="q2", select={"amplitudes": 0.001})


def labber(group, steps, logs, vectors=()):
    """Write channels given as [inner step, outer step] arrays."""

    def table(names, rows):
        return np.array(rows, [(name, h5py.string_dtype()) for name in names])

    names, columns = [(name, "") for name in steps], list(steps.values())
    for name, values in logs.items():
        names += [(name, "Real"), (name, "Imaginary")]
        columns += [values.real, values.imag]
    units = {"Frequency": "Hz", "Current": "mA", "Power": "dBm"}
    every = [*steps, *logs, *vectors]
    group["Channels"] = table(
        ["name", "unitPhys"], [(n, units.get(n.split()[-1], "")) for n in every]
    )
    group["Log list"] = table(["channel_name"], [(name,) for name in (*logs, *vectors)])
    group["Data/Channel names"] = table(["name", "info"], names)
    group["Data/Data"] = np.stack(np.broadcast_arrays(*columns), axis=1)


def test_labber_drives_and_added_logs(tmp_path):
    steps = {f"QB{q[1:]} XY - Frequency": (f + DETUNING)[:, None] for q, f in CENTRES.items()}
    steps["Coil - Current"] = BIAS[None]
    logs = {f"Demod - Voltage, QB{qubit[1:]}": signal.T for qubit, signal in MAPS.items()}
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        labber(file, steps, logs)
        labber(file.create_group("Log_2"), steps, logs)
        file["Log_2/Data"].attrs.update({"Completed": False, "Entries, last trace": 3})
    first, second = read_scans(tmp_path / "log.hdf5", qubit="q2")
    check(first, "q2", bias=BIAS / 1e3, unit="A")
    assert second.labels == {"log": "2", "qubit": "QB2", "line": "Coil - Current"}
    assert np.argwhere(np.isnan(second.signal)).tolist() == [[4, 3], [4, 4], [4, 5], [4, 6]]


@pytest.mark.parametrize("even", [True, False])
def test_labber_traces_over_two_steps(tmp_path, even):
    signal = np.concatenate([MAPS["q10"], MAPS["q2"]]).T
    parts = [signal.real, signal.imag] + [np.tile(4.7e9 + DETUNING, (10, 1)).T] * (not even)
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        steps = {"Coil - Current": BIAS[:, None], "Drive - Power": np.array([[-20, -30]])}
        labber(file, steps, {}, ["VNA - S21"])
        file["Traces/VNA - S21"], file["Traces/VNA - S21_N"] = np.stack(parts, 1), [7]
        file["Traces/VNA - S21"].attrs.update({"complex": True, "x, unit": "Hz"})
        if even:
            file["Traces/VNA - S21_t0dt"] = [[4.697e9, 1e6]]
    scan = read_spectroscopy(tmp_path / "log.hdf5", select={"power": -30})
    check(scan, "q2", bias=BIAS / 1e3, unit="A")


def test_labber_traces_at_one_readout_frequency_are_averaged(tmp_path):
    samples = MAPS["q2"].ravel() + np.array([[1], [-1]])
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        steps = {"Drive - Frequency": (4.7e9 + DETUNING)[:, None], "Coil - Current": BIAS[None]}
        labber(file, steps, {}, ["VNA - S21"])
        file["Traces/VNA - S21"] = np.stack([samples.real, samples.imag], 1)
        file["Traces/VNA - S21_t0dt"] = [[7e9, 0]]
    with pytest.warns(FluxcalWarning, match="averaged"):
        check(read_spectroscopy(tmp_path / "log.hdf5"), "q2", bias=BIAS / 1e3, unit="A")


def test_a_labber_trace_with_nothing_stepped(tmp_path):
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        labber(file, {"Step index API": np.zeros((1, 1))}, {}, ["VNA - S21"])
        file["Traces/VNA - S21"] = MAPS["q2"][0].real[:, None, None]
        file["Traces/VNA - S21_t0dt"] = [[4.697e9, 1e6]]
    check(read_spectroscopy(tmp_path / "log.hdf5"), "q2", row=0, part=np.real)


def test_plain_and_unknown_hdf5(tmp_path):
    path = tmp_path / "scan.h5"
    with h5py.File(path, "w") as file:
        file["Channels"] = np.array([("a", 1.0)] * 2, [("n", h5py.string_dtype()), ("g", float)])
        file["Data/Data"] = np.zeros((11, 4, 3))
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match=r"layout that is not known.*'Channels', 'Data/Data'"):
        read_scans(path)
    with h5py.File(path, "w") as file:
        file["a/s21"], file["a/drive"], file["a/dac"] = MAPS["q2"], 4.7 + DETUNING / 1e9, BIAS
        file["a/drive"].attrs["units"], file["a/dac"].attrs["units"] = "GHz", "V"
    check(read_spectroscopy(path), "q2")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        read_scans(path)
    path.unlink()
    with pytest.raises(InputError, match="holds no files"):
        read_scans(tmp_path)


@pytest.mark.skipif(not REAL.is_dir(), reason="the measured files are absent")
def test_measured_files_as_their_labs_saved_them():
    expected = {
        "dysart/native_arc.hdf5": (3, (16, 134)),
        "dysart/native_one_line_five_qubits.hdf5": (5, (11, 951)),
        "qibocal/native_resonator_flux_0.npz": (1, (95, 100)),
        "qibocal/native_resonator_flux_b1.npz": (1, (100, 25)),
        "quantify/native_resonator_flux.hdf5": (1, (50, 200)),
        "tergite/native_qubit_spectroscopy.hdf5": (12, (151,)),
    }
    for name, (count, shape) in expected.items():
        with pytest.warns(match="a resonator") if "resonator" in name else nullcontext():
            scans = read_scans(REAL / name)
        assert [scan.signal.shape for scan in scans] == [shape] * count, name
    third = read_scans(REAL / "tergite/native_qubit_spectroscopy.hdf5", qubit="q06")[2]
    assert fit_line(third.frequency, third.signal).center == pytest.approx(4.62132e9, abs=5e5)
