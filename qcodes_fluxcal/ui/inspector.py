"""plottr's inspectr window, with a Reanalyse action."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import qcodes

# Before plottr, which takes whichever binding is loaded. Its plot windows crash under PySide6.
from PyQt5 import QtCore, QtGui, QtWidgets  # isort: skip
from plottr.apps.inspectr import QCodesDBInspector, RunList
from plottr.data import qcodes_dataset
from qcodes.dataset import initialise_or_create_database_at

from ..errors import InputError
from ..storage.runs import CONTENT_TAG, list_runs

_GUID = RunList.cols.index("GUID")


class Inspector(QCodesDBInspector):
    """The window. Use it inside ``leaving_no_trace``.

    Attributes:
        analysis: The process of the latest reanalysis.
        log: Shows what that printed.
    """

    def __init__(self, database: Path) -> None:
        super().__init__()
        self.resize(1150, 800)
        self.reanalyse_action = QtWidgets.QAction("Reanalyse", self)
        assert self.toolbar is not None
        self.toolbar.addAction(self.reanalyse_action)
        self.reanalyse_action.setToolTip("Analyse the selected run again, as a new child run")
        self.reanalyse_action.triggered.connect(self._reanalyse)
        self.log = QtWidgets.QPlainTextEdit("Select a run, then press Reanalyse.")
        self.log.setReadOnly(True)
        font = QtGui.QFont("Monospace", 9)
        font.setStyleHint(QtGui.QFont.TypeWriter)
        self.log.setFont(font)
        dock = QtWidgets.QDockWidget("Reanalysis")
        dock.setFeatures(QtWidgets.QDockWidget.NoDockWidgetFeatures)
        dock.setWidget(self.log)
        self.addDockWidget(QtCore.Qt.DockWidgetArea.BottomDockWidgetArea, dock)

        # A process of its own keeps the window alive, and keeps PyTorch and Qt apart.
        self.analysis = QtCore.QProcess(self)
        environment = QtCore.QProcessEnvironment.systemEnvironment()
        environment.insert("PYTHONIOENCODING", "utf-8")
        self.analysis.setProcessEnvironment(environment)
        self.analysis.setProcessChannelMode(QtCore.QProcess.ProcessChannelMode.MergedChannels)
        self.analysis.finished.connect(self._show_analysis)
        self.analysis.errorOccurred.connect(self._show_failure)

        self._sendInfo.disconnect()
        self._sendInfo.connect(self._show_details)
        self.dbdfUpdated.connect(self._select_newest_date)
        self.loadFullDB(str(database))

    @property
    def database(self) -> Path:
        """The file that is open."""
        return Path(unquote(self.filepath or ""))

    def loadFullDB(self, path: str | None = None) -> None:
        """Open a file, or with None read the present one again."""
        # QCoDeS takes the path for a URI: it would open "chip" for "chip#3.db", and create it.
        super().loadFullDB(path and quote(Path(path).resolve().as_posix(), safe="/:"))

    def showDBPath(self) -> None:
        """Name the file in the status bar."""
        self.status.showMessage(str(self.database))

    def _select_newest_date(self) -> None:
        if not self.dateList.selectedItems():
            self.dateList.setCurrentRow(0)

    def _show_details(self, details: dict[str, Any]) -> None:
        # A recipe or a result is one line of up to megabytes, which would freeze the tree.
        metadata = {tag: text for tag, text in details["Metadata"].items() if tag != CONTENT_TAG}
        self.runInfo.setInfo({**details, "Metadata": metadata})

    def _reanalyse(self) -> None:
        if not (selected := self.runList.selectedItems()):
            self.log.setPlainText("Select a run first.")
            return
        self.reanalyse_action.setEnabled(False)
        self.log.setPlainText(f"Analysing run {selected[0].text(0)}...")
        arguments = ["reanalyse", f"--database={self.database}", "--", selected[0].text(_GUID)]
        self.analysis.start(sys.executable, ["-P", "-m", "qcodes_fluxcal", *arguments])

    def _show_analysis(self) -> None:
        self.log.setPlainText(self.analysis.readAll().data().decode(errors="replace").strip())
        self.log.moveCursor(QtGui.QTextCursor.End)  # The verdict comes last.
        self.reanalyse_action.setEnabled(True)
        self.refreshDB()

    def _show_failure(self) -> None:
        self.log.setPlainText(f"The analysis did not run: {self.analysis.errorString()}")
        self.reanalyse_action.setEnabled(True)


@contextmanager
def leaving_no_trace() -> Iterator[None]:
    """Keep plottr from switching databases to WAL, and undo its change to QCoDeS's location."""
    location, opener = qcodes.config.core.db_location, initialise_or_create_database_at
    qcodes_dataset.initialise_or_create_database_at = partial(opener, journal_mode=None)
    try:
        yield
    finally:
        qcodes_dataset.initialise_or_create_database_at = opener
        qcodes.config.core.db_location = location


def run_inspector(database: Path) -> None:
    """Show the window until it is closed."""
    list_runs(database)  # plottr would create a missing file, and crash on a foreign one.
    _require_screen()
    application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["fluxcal"])
    # Python's handlers do not run while Qt waits. No voltage is at stake here.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    with leaving_no_trace():
        window = Inspector(database)
        # Without a hook of its own, PyQt aborts the program on any error in plottr.
        sys.excepthook = lambda _, error, __: window.log.setPlainText(f"plottr failed: {error!r}")
        window.show()
        try:
            application.exec()
        finally:
            sys.excepthook = sys.__excepthook__
            window.loadDBThread.quit()
            window.loadDBThread.wait()


def _require_screen() -> None:
    environment = QtCore.QProcessEnvironment.systemEnvironment()
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(environment.value, screens)):
        raise InputError(
            "There is no screen to open a window on. Use `fluxcal runs` and `fluxcal show`, or "
            "qcodes_fluxcal.browse() in Jupyter."
        )
