import re
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.simulation.scoring import true_median_error
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs

SMALL = "calibrate --layouts 14 --validation 4 --seed 1"
RESULTS = Path("fluxcal-results")


def test_calibrate_picks_up_the_files_of_init(first_lab):
    folder, printed = first_lab
    out = folder / RESULTS
    calibration = fc.Calibration.load(out / "calibration.json")
    assert calibration == fc.latest_calibration(database=out / "fluxcal.db")
    assert re.search(rf"after +{calibration.summary['median_error'] / 1e3:.0f} kHz\n", printed)
    assert "includes measurement noise" in printed
    assert calibration.guid in (out / "report.html").read_text(encoding="utf-8")
    assert {"crosstalk.png", "errors.png"} <= {path.name for path in (out / "figures").iterdir()}


def test_demo_shows_the_true_error_and_keeps_an_earlier_run(lab, fluxcal):
    before = {path: path.read_bytes() for path in RESULTS.rglob("*.*") if path.suffix != ".db"}
    printed = fluxcal(
        "demo --paper-chip --qubits 4 --layouts 16 --seed 3 --out fluxcal-results"
    ).stdout
    (kept,) = (RESULTS / "earlier").iterdir()
    for path, content in before.items():
        assert (kept / path.relative_to(RESULTS)).read_bytes() == content
    assert len(list_runs(RESULTS / "fluxcal.db")) == 8

    calibration = fc.Calibration.load(RESULTS / "calibration.json")
    true = true_median_error(virtual_chip(4, seed=3), calibration, np.tile([-10.0, 10.0], (4, 1)))
    shown = re.search(r"after +(\d+) kHz +(\d+) kHz", printed)
    assert float(shown[2]) == pytest.approx(true / 1e3, abs=1)
    implied, real = re.search(r"\) +([\d.]+) MHz +([\d.]+) MHz", printed).groups()
    assert float(implied) == pytest.approx(float(real), rel=0.3)


def test_the_default_demo_has_resonators_and_unknown_couplings(fluxcal, no_figures):
    printed = fluxcal("demo --qubits 3 --layouts 24").stdout
    calibration = fc.Calibration.load("fluxcal-demo/calibration.json")
    assert len(calibration.resonators) == 3
    assert [*calibration.couplings().values()] == pytest.approx([15e6] * 2, rel=0.15)
    assert int(re.search(r"after .* (\d+) kHz\n", printed)[1]) < 500
    advised = re.search(r"fluxcal (voltages .*)", printed)[1]
    assert "readout tone" in fluxcal(advised).stdout


@pytest.mark.parametrize(
    "line",
    ["calibrate --out new --target-error 200kHz", "recalibrate", "rerun 1", "resume"],
)
def test_a_dry_run_moves_and_writes_nothing(lab, fluxcal, rack_writes, line):
    before = {path: path.is_dir() or path.read_bytes() for path in lab.rglob("*")}
    printed = fluxcal(f"{line} --dry-run").output
    assert re.search(r"q3 +-?[\d.]+ to [\d.]+ +-10 to 10", printed)
    assert "Estimated time" in printed
    assert "is a mock" in printed
    assert not rack_writes
    assert {path: path.is_dir() or path.read_bytes() for path in lab.rglob("*")} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate --layouts 3", "--layouts 3 is too few"),
        ("calibrate --target-error 200V", "--target-error.*Hz"),
        ("calibrate --tolerance 0.3", "tolerance"),
        ("calibrate --branch q9=negative", "Unknown qubit 'q9'"),
        ("calibrate --station none.yaml", "fluxcal init"),
        ("calibrate --out calibration.json", "Give a folder"),
        ("calibrate --out chip.yaml/results", "Cannot write"),
        ("calibrate --percent", "--start"),
        ("calibrate --resume --layouts 20", "started with --layouts 14"),
        ("recalibrate --retrain ofsets", "ofsets"),
        ("recalibrate --around q0=9GHz", "cannot reach"),
        ("recalibrate --around q0=4.5GHz,q0=4.4GHz", "twice"),
        ("recalibrate --out elsewhere", "no database"),
        ("rerun 5", "not made by qcodes-fluxcal"),
        ("rerun 3 --target-error 1MHz", "Unknown option"),
        ("resume 77", "no run '77'"),
    ],
)
def test_bad_input_is_named_before_anything_moves(lab, fluxcal, rack_writes, line, message):
    assert re.search(message, fluxcal(line, code=2).stderr)
    assert not rack_writes


def test_options_reach_the_recipe_in_si(lab, fluxcal, rack_writes, no_figures):
    Path("known.csv").write_text(
        ",q1,q0,q2,q3\nq0,1,100,0,0\nq1,100,-0.5,0,0\nq2,0,0,100,0\nq3,0,0,0,100\n"
    )
    fluxcal(
        "calibrate --layouts 12 --validation 0 --seed 5 --band 150MHz 0,8GHz --zz off --one-sided "
        "--branch q1=negative --target-error 20kHz --start known.csv --no-restore --database x.db"
    )
    recipe = load_measurement(1, "x.db", traces=False).recipe
    wanted = {"band": [150e6, 800e6], "zz": False, "one_sided": True, "target_error": 20e3}
    assert recipe.options.items() >= {**wanted, "branch": {"q1": "negative"}}.items()
    assert recipe.calibration.matrix[:2, :2] == pytest.approx(np.array([[1, 0.01], [-0.005, 1]]))
    assert all(abs(value) > 0.1 for value in dict(rack_writes).values())


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ramps_back_and_the_run_resumes(
    lab, fluxcal, rack_writes, after_scans, no_figures, number, code
):
    first, handler = fc.Calibration.load(RESULTS / "calibration.json"), signal.getsignal(number)
    after_scans(9, lambda: signal.raise_signal(number))
    printed = fluxcal(SMALL, code=code).stderr
    assert re.search(r"Interrupted.\nRun 6 .* keeps \d bias settings.* and --resume", printed)
    assert signal.getsignal(number) is handler
    assert max(abs(value) for _, value in rack_writes) > 1
    assert set(dict(rack_writes).values()) == {0}
    assert "interrupted" in fluxcal("runs").stdout

    fluxcal("calibrate --resume" if code == 130 else "resume")
    resumed = fc.Calibration.load(RESULTS / "calibration.json")
    assert resumed.guid != first.guid
    assert resumed.matrix == pytest.approx(first.matrix, abs=1e-6)
    assert "continued in run 7" in fluxcal("runs").stdout


def test_sigterm_waits_for_the_write_under_way():
    from qcodes.utils import DelayedKeyboardInterrupt

    from qcodes_fluxcal.ui.interrupts import interruptible

    steps = []

    def write():
        with DelayedKeyboardInterrupt():
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)
            steps.append("written")

    with interruptible(terminations=True), pytest.raises(KeyboardInterrupt):
        write()
    assert steps == ["written"]


def test_an_instrument_fault_has_its_own_exit_code(lab, fluxcal, after_scans):
    def fail():
        raise fc.errors.InstrumentError("The digitiser is gone.")

    after_scans(1, fail)
    assert re.search(r"Error: .*digitiser is gone.*\nRun 6 ", fluxcal("rerun 3", code=1).stderr)


def test_recalibrate_shows_old_beside_new_and_keeps_the_old_file(lab, fluxcal, no_figures):
    old = fc.Calibration.load(RESULTS / "calibration.json")
    printed = fluxcal("recalibrate --seed 2").stdout
    new = fc.Calibration.load(RESULTS / "calibration.json")
    (kept,) = RESULTS.glob("earlier/*/calibration.json")
    assert fc.Calibration.load(kept) == old != new
    row = re.search(r"q2 +(\S+) ± (\S+) +(\S+) ± (\S+) +(\S+)", printed)
    tables = old.table.sel(qubit="q2"), new.table.sel(qubit="q2")
    wanted = [float(table[name]) for table in tables for name in ("offset", "offset_error")]
    wanted.append(wanted[2] - wanted[0])
    assert np.array(row.groups(), float) == pytest.approx(1e3 * np.array(wanted), abs=0.01)
    assert "Crosstalk" not in printed
    assert re.findall(r"^(\d+) +20", fluxcal("history").stdout, re.MULTILINE) == ["4", "9"]


def test_a_bad_calibration_does_not_replace_a_good_one(lab, fluxcal, no_figures):
    good = (RESULTS / "calibration.json").read_bytes()
    line = "recalibrate fluxcal-results/calibration.json --seed 2 --tolerance 1kHz"
    assert "Verdict: bad" in fluxcal(line, code=3).stdout
    assert (RESULTS / "calibration.json").read_bytes() == good
    assert not fc.Calibration.load(RESULTS / "calibration-bad.json").verdict.good


def test_rerun_repeats_the_layouts_into_another_database(lab, fluxcal, no_figures):
    fluxcal("rerun 4 --from fluxcal-results --out today")
    then, now = load_measurement(3, RESULTS / "fluxcal.db"), load_measurement(1, "today/fluxcal.db")
    assert len(now.settings) == 4
    for first, second in zip(then.settings, now.settings, strict=True):
        assert second.voltages == pytest.approx(first.voltages, abs=1e-4)


def test_a_fast_flux_rerun_leaves_the_dc_calibration_in_place(lab, fluxcal, no_figures):
    station = yaml.safe_load(Path("station.yaml").read_text())
    pulses = {"lines": 4, "limits": [-1, 1], "source": "awg"}
    station["instruments"]["awg"] = {**station["instruments"]["rack"], "init": pulses}
    station["instruments"]["readout"]["init"]["pulses"] = "awg"
    Path("station.yaml").write_text(yaml.safe_dump(station))
    dc = fc.Calibration.load(RESULTS / "calibration.json")
    with fc.load_station("station.yaml", rack="rack") as (opened, rack, readout):
        setup = fc.Setup(dc.chip, rack, readout, RESULTS / "fluxcal.db", pulses=opened.awg)
        first = fc.FastFluxTrainingRun(setup, dc, layouts=17, seed=1).run()
    assert "--rack" in fluxcal("rerun 6", code=2).stderr
    fluxcal("rerun 6 --rack rack --pulses awg", code=0 if first.verdict.good else 3)
    pulsed = fc.Calibration.load(RESULTS / "calibration-pulsed.json")
    assert pulsed.matrix == pytest.approx(first.calibration.matrix, abs=1e-6)
    assert fc.Calibration.load(RESULTS / "calibration.json") == dc


def test_the_dry_run_of_a_call_is_that_of_its_experiments(lab_setup):
    start = fc.latest_calibration(database=lab_setup.database)
    training = fc.CrosstalkTrainingRun(lab_setup, start, retrain="offsets", seed=1, warm=True)
    validation = fc.ValidationRun(lab_setup, start, 2, seed=1)
    assert fc.dry_run(lab_setup, start, seed=1) == training.dry_run() + validation.dry_run()
