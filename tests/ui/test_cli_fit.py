import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qcodes_fluxcal as fc
from qcodes_fluxcal.model.transmon import transmon_frequency

BIAS, FREQUENCY = np.linspace(-0.2, 0.4, 25), np.linspace(4.2e9, 5.05e9, 300)
NOISE = np.random.default_rng(1).normal(0, 0.03, (25, 300))
CHIP = (
    "qubits:  # mine\n  q1: {f_max: 4.9 GHz, period: 1.3 V}\n  q0: {f_max: 4.9 GHz, period: 1 V}\n"
)


def arc(sweet_spot=0.1, f_max=5e9):
    centres = transmon_frequency((BIAS - sweet_spot) / 1.3, f_max, 2e8, 0.3)
    return 1 / (1 + ((FREQUENCY - centres[:, None]) / 5e6) ** 2) + NOISE


def figures():
    return sorted(path.name for path in Path("fluxcal-results/fits").glob("*.png"))


def test_fit_reads_a_users_own_run(lab_database, fluxcal):
    assert "--run" in fluxcal("fit", lab_database, code=2).stderr
    assert "reanalyse" in fluxcal("fit --run 1", lab_database, code=2).stderr
    centre = re.match(r"Line at (\S+) ± \S+ GHz", fluxcal("fit --run 5", lab_database).stdout)[1]
    assert float(centre) == pytest.approx(4.71, abs=1e-4)


def test_fit_finds_an_arc_and_refuses_noise(fluxcal):
    np.savez("arc.npz", bias=BIAS, frequency=FREQUENCY, signal=arc())
    found = json.loads(fluxcal("fit arc.npz --period 1300mV --json").stdout)
    assert found["sweet_spot"] == pytest.approx(0.1, abs=1e-3)
    assert found["f_max"] == pytest.approx(5e9, abs=1e6)
    assert re.search(r"E_C .* not determined", fluxcal("fit arc.npz --no-figures").stdout)

    np.savez("noise.npz", frequency=FREQUENCY, signal=NOISE[0])
    assert "No line found: no line stands out" in fluxcal("fit noise.npz", code=3).stdout
    assert json.loads(fluxcal("fit noise.npz --json", code=3).stdout)["center"] is None
    assert figures() == ["arc.png", "noise.png"]
    assert len(list(Path("fluxcal-results/fits/earlier").rglob("noise.png"))) == 1


def test_fit_takes_every_qubit_of_a_detuning_scan(fluxcal):
    detuning, shifts = np.linspace(-2e7, 2e7, 100), np.array([[3e6], [-5e6], [np.inf]])
    signal = 1 / (1 + ((detuning - shifts) / 1e6) ** 2) + NOISE[:3, :100]
    axes = {"qubit": ["q10", "$a/../b", "dark"], "detuning": detuning}
    xr.DataArray(signal, axes, name="state").to_netcdf("ds.h5", engine="h5netcdf")
    assert "--lo-frequency 4.9GHz" in fluxcal("fit ds.h5", code=2).stderr
    line = "fit ds.h5 --lo-frequency q10=5GHz,$a/../b=4GHz,dark=3GHz"
    fits = json.loads(fluxcal(f"{line} --json").stdout)["fits"]
    assert [fit["qubit"] for fit in fits] == axes["qubit"]
    assert [fit["center"] for fit in fits] == pytest.approx([5.003e9, 3.995e9, None], abs=1e5)
    assert fluxcal(f"{line} --qubit $a/../b").stdout.startswith("$a/../b: Line at 3.99")
    assert len(figures()) == 2


def test_a_folder_that_cannot_be_written_does_not_cost_the_fit(fluxcal):
    np.savez("trace.npz", frequency=FREQUENCY, signal=arc()[0])
    Path("fluxcal-results").touch()
    assert re.match("(?s)Line at.*No figure was written", fluxcal("fit trace.npz").stdout)


def test_points_start_a_chip_file(fluxcal):
    bias = np.linspace(-0.45, 0.6, 25)
    frequency = transmon_frequency((bias - 0.1) / 1.3, 5e9, 2e8, 0.3) + 1e6 * NOISE[:, 0]
    rows = np.column_stack([bias * 1e3, frequency / 1e9])
    np.savetxt("points.csv", rows, delimiter=",", header="bias (mV),frequency (GHz)")
    assert "--qubit" in fluxcal("fit points.csv --write-chip new.yaml", code=2).stderr
    assert "Period (V)" in fluxcal("fit points.csv --qubit a --write-chip new.yaml").stdout
    qubit = fc.Chip.load("new.yaml").qubits["a"]
    assert qubit.f_max == pytest.approx(5e9, abs=1e5)
    assert (qubit.period, qubit.offset) == pytest.approx((1.3, -0.1 / 1.3), rel=0.01)
    assert figures() == ["points.png", "points_a.png"]


def test_only_a_qubits_own_arc_reaches_the_chip_file(fluxcal):
    def records(signal):
        columns = np.tile(FREQUENCY, 25), BIAS.repeat(300), signal.ravel()
        return np.rec.fromarrays(columns, names="freq,bias,signal")

    np.savez("data.npz", **{"1": records(arc()), "[0, 1]": records(arc(0.05, 4.95e9))})
    np.savez("other.npz", **{'"D1"': records(arc(0.05, 4.95e9))})
    Path("chip.yaml").write_text(CHIP)
    write = "--no-figures --write-chip chip.yaml"
    assert "--as D1=NAME" in fluxcal(f"fit other.npz {write}", code=2).stderr
    assert "another line" in fluxcal(f"fit data.npz --qubit 0 {write}", code=3).stdout
    assert Path("chip.yaml").read_text() == CHIP
    fluxcal(f"fit data.npz {write}")
    first, second = fc.Chip.load("chip.yaml").qubits.values()
    assert (first.f_max, second.f_max) == pytest.approx((5e9, 4.9e9), abs=1e6)
    assert -first.offset * first.period == pytest.approx(0.1, abs=1e-3)
    fluxcal(f"fit other.npz --as D1=q0 {write}")
    assert fc.Chip.load("chip.yaml").qubits["q0"].f_max == pytest.approx(4.95e9, abs=1e6)
    assert Path("chip.before-1.yaml").read_text() == CHIP


def test_a_resonators_map_gives_the_chip_file_its_period_sweet_spot_and_resonator(fluxcal):
    bias, tones = np.linspace(-1, 1, 25), np.linspace(7.098e9, 7.106e9, 80)
    qubit = transmon_frequency((bias - 0.2) / 1.1, 5e9, 2e8, 0.3)
    centres = 7.1e9 + 1.5e6 * qubit / (7.1e9 - qubit)
    signal = 1 - 0.7 / (1 + 2j * (tones - centres[:, None]) / 8e5) + NOISE[:, :80]
    for name in ("resonator_vs_flux", "map"):
        np.savez(f"{name}.npz", bias=bias, frequency=tones, signal=signal)
    Path("chip.yaml").write_text(CHIP)
    line = "fit resonator_vs_flux.npz --bias-unit V --qubit q1 --write-chip chip.yaml"
    assert "The resonator moves by" in fluxcal(line).stdout
    written = fc.Chip.load("chip.yaml").qubits["q1"]
    assert (written.period, -written.offset * 1.1) == pytest.approx((1.1, 0.2), abs=0.01)
    assert (written.resonator, written.f_max) == pytest.approx((centres.max(), 4.9e9), abs=1e5)
    assert figures() == ["resonator_vs_flux_q1.png"]
    found = json.loads(fluxcal("fit map.npz --resonator --json --no-figures").stdout)
    assert (found["kind"], found["undetermined"]) == ("resonator_arc", [])
    fluxcal("fit resonator_vs_flux.npz --no-resonator --no-figures", code=3)
