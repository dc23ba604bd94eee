"""plottr's window, offscreen. It runs in a process of its own, which Qt may abort."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from qcodes_fluxcal.storage.runs import list_runs

pytestmark = pytest.mark.skipif(
    not (find_spec("plottr") and find_spec("PyQt5")), reason="The browse extra is not installed."
)

USER = """
import json, os, sys, traceback
from pathlib import Path
import qcodes
from PyQt5 import QtCore, QtTest, QtWidgets
from qcodes_fluxcal.ui.cli import main

database, pictures = map(Path, sys.argv[1:])
application, seen = QtWidgets.QApplication([]), {}
content, location = database.read_bytes(), qcodes.config.core.db_location

def wait_until(condition):
    while not condition():
        QtTest.QTest.qWait(50)

def use():
    (window,) = (w for w in application.topLevelWidgets() if hasattr(w, "reanalyse_action"))
    runs, button = window.runList, window.toolbar.widgetForAction(window.reanalyse_action)

    def reanalyse():
        QtTest.QTest.mouseClick(button, QtCore.Qt.LeftButton)
        wait_until(button.isEnabled)
        return window.log.toPlainText()

    wait_until(runs.topLevelItemCount)
    seen["nothing selected"] = reanalyse()
    runs.itemActivated.emit(runs.findItems("1", QtCore.Qt.MatchExactly)[0], 0)
    runs.setCurrentItem(runs.findItems("3", QtCore.Qt.MatchExactly)[0])
    plot = window._plotWindows[1]
    data = plot["flowchart"].nodes()["Scale units"].outputValues()["dataOut"]
    seen["plotted"] = {name: sorted(data.axes(name)) for name in data.dependents()}
    QtTest.QTest.qWait(200)
    plot["window"].grab().save(str(pictures / "plot.png"))
    seen["untouched"] = database.read_bytes() == content
    seen["reanalysed"] = reanalyse()
    wait_until(lambda: runs.findItems("6", QtCore.Qt.MatchExactly))
    window.grab().save(str(pictures / "window.png"))
    application.quit()

def use_or_fail():
    try:
        use()
    except BaseException:
        traceback.print_exc()
        os._exit(1)

QtCore.QTimer.singleShot(0, use_or_fail)
main(["browse", str(database)], standalone_mode=False)
seen["same configuration"] = qcodes.config.core.db_location == location
print(json.dumps(seen))
"""


def test_browse_plots_a_raw_run_and_reanalyses_it(lab, lab_database, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", USER, lab_database, tmp_path],
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    assert seen["nothing selected"] == "Select a run first."
    assert seen["plotted"] == {"signal": ["frequency", "position"]}
    assert "Run 6 is the analysis of validation run 3" in seen["reanalysed"]
    assert seen["untouched"]
    assert seen["same configuration"]
    runs = list_runs(lab_database)
    assert runs[-1].header.parent == runs[2].guid
    # Cut at the "#", the path would have become a new database beside the folder.
    assert not (lab.parent / "lab ").exists()
