"""The Jupyter browser, served by Voilà on this machine and clicked in Chromium."""

import os
import shutil
import socket
import subprocess
import sys
import time

import pytest

from qcodes_fluxcal.storage.runs import list_runs

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
PATIENCE = 300  # seconds; only a failure waits this long
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH.")

# JupyterLab delivers clicks off the main thread, and its stop button sends SIGINT. Voilà has
# neither, so the cell does both itself.
CELL = """
import os, signal, threading, ipywidgets
import qcodes_fluxcal as fc
from qcodes_fluxcal.ui.browser import browse

deliver = ipywidgets.Button.click
ipywidgets.Button.click = lambda button: threading.Thread(target=deliver, args=[button]).start()

station, rack, readout = fc.load_station("station.yaml")
settings = iter(range(10**6))

def interrupt_the_third_setting(voltages):
    if next(settings) == 2:
        os.kill(os.getpid(), signal.SIGINT)

readout.prepare = interrupt_the_third_setting
browse(setup=fc.Setup(fc.Chip.load("chip.yaml"), rack, readout, "fluxcal-results/fluxcal.db"))
"""


@pytest.fixture
def address(lab):
    pytest.importorskip("voila")
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
    nbformat.write(notebook, lab / "browser.ipynb")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = ["--no-browser", "--Voila.ip=127.0.0.1", f"--port={port}", "--show_tracebacks=True"]
    with (lab / "voila.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "voila", "browser.ipynb", *options], stdout=log, stderr=log
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while f"127.0.0.1:{port}" not in (text := (lab / "voila.log").read_text()):
            assert server.poll() is None, text
            assert time.monotonic() < deadline, text
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/"
    finally:
        server.terminate()
        server.wait(PATIENCE)


@pytest.fixture
def page(address):
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=CHROMIUM)
        page = chromium.new_page(viewport={"width": 1200, "height": 700})
        page.set_default_timeout(PATIENCE * 1000)
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        page.goto(address, wait_until="domcontentloaded")
        yield page
        chromium.close()


@pytest.mark.skipif(os.name == "nt", reason="A process cannot send itself Ctrl-C on Windows.")
def test_clicking_through_plot_reanalyse_rerun_and_resume(page, lab_database, tmp_path):
    def click(title, expected):
        page.get_by_title(title, exact=True).click()
        page.get_by_text(expected).first.wait_for()
        page.screenshot(path=tmp_path / f"{title}.png", full_page=True)

    click("Plot run 4", "Verdict: good")
    page.wait_for_function("document.querySelector('img.widget-image')?.naturalWidth > 0")
    assert page.get_by_text("<b>my own</b> scan").count() == 1
    click("Reanalyse run 3", "Run 6 is the analysis of validation run 3")
    click("Rerun run 3", "About 4 bias settings")
    assert list_runs(lab_database)[-1].run_id == 6
    click("Start", "keeps 2 bias settings")
    click("Resume run 7", "Continue run 7?")
    click("Start", "Run 9 is the analysis of validation run 8")
    statuses = [run.header.status for run in list_runs(lab_database)[-3:]]
    assert statuses == ["interrupted", "finished", "finished"]
