import re
import sys
from pathlib import Path

import pytest
import qcodes

import qcodes_fluxcal as fc
from qcodes_fluxcal.storage.runs import list_runs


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
