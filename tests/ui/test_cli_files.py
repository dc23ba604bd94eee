import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import qcodes_fluxcal as fc
from qcodes_fluxcal.exchange.exports import FORMATS
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.ui.commands.files import export

NAMES = ["q10", "q2", "b", "a"]


@pytest.fixture
def device(fluxcal):
    device = virtual_chip(4, seed=2, names=NAMES)
    Path("chip.yaml").write_text(yaml.safe_dump(device.chip.to_dict(), sort_keys=False))
    device.truth.save("truth.json")
    return device


def test_init_writes_the_grid_and_overwrites_nothing(fluxcal):
    fluxcal("init --grid 2x3 --out new")
    chip = fc.Chip.load("new/chip.yaml")
    assert (len(chip.qubits), tuple(chip.qubits["q5"].position)) == (6, (1, 2))
    assert "exists and was kept" in fluxcal("init --out new", code=2).stderr
    assert "4x4" in fluxcal("init --grid 16", code=2).stderr


def test_learn_names_its_own_flags_and_finds_the_matrix(fluxcal, device, no_figures):
    random = np.random.default_rng(0)
    voltages = random.uniform(3, 8, (30, 4)) * random.choice([-1, 1], (30, 4))
    frequencies = device.frequencies(voltages) + random.normal(0, 1e5, (30, 4))
    header = ["q10 (mV)", "q2 (mV)", "b (mV)", "dac 4", *(f"f {name}" for name in NAMES)]
    rows = np.column_stack([voltages * 1e3, frequencies / 1e9])
    np.savetxt("table.csv", rows, delimiter=",", header=",".join(header), comments="")
    line = "learn table.csv --no-dressed --zz off"
    refused = fluxcal(line, code=2).stderr
    assert re.search("--columns|--frequency-unit", refused)
    assert not re.search(r"(columns|unit)=", refused)
    printed = fluxcal(f"{line} --columns 'dac 4=a (mV)' --frequency-unit GHz").stdout
    assert "not validated" in printed
    learned = fc.Calibration.load("fluxcal-results/calibration.json")
    assert learned.matrix == pytest.approx(device.truth.matrix, abs=3e-4)


def test_learn_names_a_mistyped_cell_and_keeps_the_units(fluxcal, device):
    random = np.random.default_rng(1)
    voltages = random.uniform(3, 8, (24, 4)) * random.choice([-1, 1], (24, 4))
    frequencies = device.frequencies(voltages) + random.normal(0, 1e5, (24, 4))
    frequencies[6, 1] += 9e7
    chip = device.chip.to_dict()
    chip["qubits"]["a"] |= {"period": f"{device.chip.qubits['a'].period} V", "unit": "mV"}
    Path("chip.yaml").write_text(yaml.safe_dump(chip, sort_keys=False))
    header = [*(f"{name} (V)" for name in NAMES), *(f"{name} (Hz)" for name in NAMES[::-1])]
    rows = np.column_stack([voltages, frequencies[:, ::-1]])
    np.savetxt("table.csv", rows, delimiter=",", header="Cooldown 7\n" + ",".join(header))
    printed = fluxcal("learn table.csv --no-dressed --zz off").stdout
    assert re.search(r"rejects table.csv, column 7 \('q2 \(Hz\)'\), row 9 \([^)]*\)\.", printed)
    assert "in V for q10, q2, b; mV for a" in printed
    assert Path("fluxcal-results/figures/residuals.png").read_bytes().startswith(b"\x89PNG")
    learned = fc.Calibration.load("fluxcal-results/calibration.json")
    assert learned.units == {"q10": "V", "q2": "V", "b": "V", "a": "mV"}
    assert learned.period == pytest.approx(device.truth.period * [1, 1, 1, 1e3], rel=0.03)

    Path("table.csv").write_text(Path("table.csv").read_text().replace("a (V)", "a (mA)"))
    assert "is in amperes" in fluxcal("learn table.csv", code=2).stderr


def test_export_offers_every_format():
    (option,) = (each for each in export.params if "--format" in each.opts)
    assert tuple(option.type.choices) == FORMATS


@pytest.mark.filterwarnings("ignore::qcodes_fluxcal.errors.FluxcalWarning")
@pytest.mark.parametrize(
    ("consumer", "flags", "ports"),
    [
        ("csv", "", None),
        ("qdac2", "--ports a=7,b=2 --ports q2=24", {"a": 7, "b": 2, "q2": 24}),
        ("qm", "--ports a=con2:3:1,b=con2:3:4", {"a": ("con2", 3, 1), "b": ("con2", 3, 4)}),
        ("qblox", "--ports a=7:fl", {"a": "7:fl"}),
    ],
)
def test_export_equals_the_python_call(fluxcal, device, consumer, flags, ports):
    result = fluxcal(f"export truth.json --format {consumer} --out got {flags}")
    fc.export(device.truth, consumer, "wanted", ports=ports)
    assert Path("got").read_bytes() == Path("wanted").read_bytes()
    assert ("Warning: This is a DC matrix" in result.stderr) == (consumer in ("qm", "qblox"))
    assert "FluxcalWarning" not in result.stderr


def test_study_lists_runs_and_keeps_earlier_results(fluxcal):
    assert "stray-couplings" in fluxcal("study").stdout
    assert "Did you mean 'scaling'" in fluxcal("study scalin", code=2).stderr
    Path("stray-couplings.nc").write_text("earlier")
    assert "seed 4" in fluxcal("study stray-couplings --quick --seed 4 --out .").stdout
    assert xr.load_dataset("stray-couplings.nc").attrs["seed"] == 4
    assert [path.read_text() for path in Path("earlier").rglob("*.nc")] == ["earlier"]
    assert Path("stray-couplings.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name", ["chip.yaml", "station.yaml", "chip.txt", "driver.py", "fluxcal-results/fluxcal.db"]
)
def test_export_refuses_the_files_that_a_lab_runs_on(lab, fluxcal, name):
    Path("chip.txt").write_bytes(Path("chip.yaml").read_text().encode("utf-16"))
    Path("driver.py").write_text("import qcodes\n")
    before = Path(name).read_bytes()
    assert "would be lost" in fluxcal("export --format csv --out", name, code=2).stderr
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize("line", ["export --format csv --out my.csv", "history --out my.svg"])
def test_any_other_file_that_is_replaced_is_kept(lab, fluxcal, line):
    mine = Path(line.split()[-1])
    mine.write_text("a week of measurements")
    assert "Kept the earlier" in fluxcal(line).stdout
    (kept,) = Path("earlier").glob(f"*/{mine}")
    assert kept.read_text() == "a week of measurements" != mine.read_text(encoding="utf-8")


def test_show_and_export_default_to_a_calibration_that_has_no_run(fluxcal, device):
    assert "fluxcal calibrate" in fluxcal("export --format csv --out s.csv", code=2).stderr
    Path("fluxcal-results").mkdir()
    device.truth.save("fluxcal-results/calibration.json")
    fluxcal("export --format csv --out s.csv")
    assert fc.read_matrix("s.csv", device.chip).values == pytest.approx(device.truth.matrix)
    spot = re.search(r"^q2 .*assumed (\S+?)( V)?\)$", fluxcal("show").stdout, re.MULTILINE)[1]
    assert device.truth.fluxes({"q2": float(spot)})["q2"] == pytest.approx(0, abs=1e-4)
