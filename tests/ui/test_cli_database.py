import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import qcodes
from click.testing import CliRunner

import qcodes_fluxcal as fc
from qcodes_fluxcal.storage.runs import list_runs
from qcodes_fluxcal.ui.cli import main


def test_runs_lists_ours_and_changes_nothing(lab_database, fluxcal):
    before, location = lab_database.read_bytes(), qcodes.config.core.db_location
    printed = fluxcal("runs").stdout
    assert [row.split()[-1] for row in printed.splitlines()[1:]] == [
        run.guid for run in list_runs(lab_database)
    ]
    assert re.search(r"4 .* validation analysis of run 3 +good", printed)
    assert printed == fluxcal("runs fluxcal-results").stdout
    assert printed == fluxcal("runs --database", lab_database).stdout
    assert len(fluxcal("runs --last 1").stdout.splitlines()) == 2
    assert (lab_database.read_bytes(), qcodes.config.core.db_location) == (before, location)


def test_show_takes_an_id_a_guid_or_a_file(lab_database, fluxcal):
    calibration = fc.latest_calibration(database=lab_database)
    by_id = fluxcal("show 4 --out copy.json").stdout
    assert "Recipe: layouts 4, seed 1" in by_id
    assert by_id.startswith(fluxcal("show", calibration.guid).stdout)
    assert fc.Calibration.load("copy.json") == calibration
    f_max = re.search(r"q1 +(\S+) ±", fluxcal("show copy.json").stdout)[1]
    assert float(f_max) * 1e9 == pytest.approx(calibration.f_max[1], abs=1e5)


def test_reanalyse_adds_a_child_and_exits_by_its_verdict(lab_database, fluxcal):
    line = "reanalyse 3 --tolerance 2kHz --out fluxcal-results/calibration.json"
    assert "exceeds the tolerance of 2.0 kHz" in fluxcal(line, code=3).stdout
    result = fc.load_result(3, lab_database)
    assert (result.analysis_run_id, result.options) == (6, {"tolerance": 2e3})
    # The file held these very numbers, so it must stop calling them good.
    assert not fc.Calibration.load("fluxcal-results/calibration.json").verdict.good


def test_history_and_report_write_their_files(lab_database, fluxcal):
    assert "joint" in fluxcal("history --chip chip.yaml --out drift.png").stdout
    assert Path("drift.png").read_bytes().startswith(b"\x89PNG")
    fluxcal("report")
    assert list_runs(lab_database)[0].guid in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("runs none.db", "no database at"),
        ("show 5", "not made by qcodes-fluxcal"),
        ("show chip.yaml", "chip.yaml"),
        ("reanalyse 3 --method paper", "Unknown analysis option 'method'"),
        ("history --chip other", "no good calibration of 'other'"),
        ("history --out fluxcal-results/fluxcal.db", ".png"),
        ("report --out fluxcal-results/calibration.json", ".html"),
    ],
)
def test_bad_input(lab, fluxcal, line, message):
    before = set(lab.rglob("*"))
    assert message in fluxcal(line, code=2).stderr
    assert set(lab.rglob("*")) == before


def test_browse_says_what_to_install(lab, fluxcal, monkeypatch):
    monkeypatch.delitem(sys.modules, "qcodes_fluxcal.ui.inspector", raising=False)
    monkeypatch.setitem(sys.modules, "PyQt5", None)
    assert "pip install plottr PyQt5" in fluxcal("browse", code=2).stderr


def test_show_and_report_follow_a_run_under_way_and_store_nothing(
    lab_setup, lab_database, after_scans
):
    seen = []

    def look():
        before = list_runs(lab_database)
        seen.append(CliRunner().invoke(main, ["show"], catch_exceptions=False).stdout)
        if len(seen) > 1:
            CliRunner().invoke(main, ["report"], catch_exceptions=False)
        assert list_runs(lab_database) == before

    after_scans(0, look)
    after_scans(3, look)
    fc.ValidationRun(lab_setup, fc.latest_calibration(database=lab_database), 4, seed=2).run()
    assert "Run 6: simulated validation, running" in seen[0]
    assert "0 bias settings give no result yet" in seen[0]
    assert re.search(r"(?s)after +\d+ kHz.*Verdict so far", seen[1])
    page = Path("report.html").read_text(encoding="utf-8")
    assert re.search(r"<h1>Under way, or killed: the validation after [12] settings", page)
    assert 'alt="traces"' in page
    assert "<code>fluxcal resume 6</code>" in page


def test_a_good_report_from_the_shell_has_raw_traces_sweet_spots_and_commands(lab):
    page = Path("fluxcal-results/report.html").read_text(encoding="utf-8")
    assert 'alt="traces"' in page
    assert [code.split()[0] for code in re.findall("<code>(.*?)</code>", page)] == ["fluxcal"] * 3
    spot, error = re.search(r"<td>q3</td>.*>(\S+) ± (\S+) V</td></tr>", page).groups()
    with fc.load_station("station.yaml") as station:
        truth = station.readout.device.truth
    true = -truth.offset[3] * truth.period[3]
    assert abs(float(spot.replace("−", "-")) - true) < 4 * float(error) < 0.02


def test_listing_showing_and_a_dry_run_import_only_what_they_need(lab):
    script = """
import sys
from qcodes_fluxcal.ui.cli import main
heavy = {"torch", "qiskit", "matplotlib", "dask", "rfc3987_syntax"}
for line, unneeded in (("show", heavy), ("runs", heavy), ("calibrate --dry-run", {"qiskit"})):
    main(line.split(), standalone_mode=False)
    assert not unneeded & set(sys.modules), (line, unneeded & set(sys.modules))
"""
    root = {"PYTHONPATH": str(Path(fc.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env=os.environ | root
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"Verdict: good" in done.stdout
