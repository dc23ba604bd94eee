import copy
import html
import itertools
from concurrent.futures import ThreadPoolExecutor

import ipywidgets as widgets
import pytest
import qcodes

from qcodes_fluxcal.errors import InputError, StorageError
from qcodes_fluxcal.storage.database import load_dataset, open_database
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from qcodes_fluxcal.ui.browser import browse


def inside(widget, kind):
    found = [widget] if isinstance(widget, kind) else []
    return found + [
        each for child in getattr(widget, "children", ()) for each in inside(child, kind)
    ]


def buttons(browser, tooltip):
    return [each for each in inside(browser, widgets.Button) if each.tooltip == tooltip]


def click(browser, tooltip):
    (button,) = buttons(browser, tooltip)
    assert not button.disabled
    button.click()
    return html.unescape(" ".join(each.value for each in inside(browser, widgets.HTML)))


def test_paging_and_plots_leave_database_and_configuration_alone(lab_database):
    before, config = lab_database.read_bytes(), copy.deepcopy(qcodes.config.current_config)
    browser = browse(lab_database, page_size=3)
    assert [len(buttons(browser, f"Plot run {run}")) for run in range(1, 6)] == [0, 0, 1, 1, 1]
    assert not buttons(browser, "Reanalyse run 5")
    assert [b.disabled for b in buttons(browser, "Needs instruments: browse(database, setup)")] == [
        True
    ] * 4
    assert "<b>my own</b> scan" in [label.value for label in inside(browser, widgets.Label)]
    for run, text in ((5, "Run 5"), (3, "Verdict: good")):
        assert text in click(browser, f"Plot run {run}")
        assert bytes(inside(browser, widgets.Image)[0].value).startswith(b"\x89PNG")
    assert "Page 2 of 2" in click(browser, "Older")
    assert buttons(browser, "Older")[0].disabled
    assert buttons(browser, "Plot run 1")
    assert lab_database.read_bytes() == before
    assert qcodes.config.current_config == config


def test_a_note_is_saved_from_another_thread(lab_database):
    browser = browse(lab_database, page_size=1)

    def write_note():
        next(each for each in inside(browser, widgets.Button) if each.icon == "edit").click()
        inside(browser, widgets.Textarea)[0].value = "warm fridge"
        next(each for each in inside(browser, widgets.Button) if each.icon == "save").click()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_note).result()
    with open_database(lab_database, read_only=True) as connection:
        assert load_dataset(connection, 5).metadata["widget_notes"] == "warm fridge"


def test_reanalyse_adds_a_row(lab_database):
    browser = browse(lab_database)
    assert "Run 6 is the analysis of validation run 3" in click(browser, "Reanalyse run 4")
    assert browser.result.analysis_run_id == 6
    assert buttons(browser, "Plot run 6")


def test_rerun_asks_first_and_starts_once(rack_writes, lab_setup):
    browser = browse(setup=lab_setup)
    assert "About 4 bias settings" in click(browser, "Rerun run 3")
    (withdrawn,) = buttons(browser, "Start")
    assert "Nothing was moved" in click(browser, "Cancel")
    withdrawn.click()
    assert not rack_writes

    click(browser, "Rerun run 3")
    (start,) = buttons(browser, "Start")
    start.click()
    start.click()
    assert [run.run_id for run in list_runs(lab_setup.path)] == [1, 2, 3, 4, 6, 7]
    assert rack_writes
    assert set(lab_setup.rack.read().values()) == {0}


def test_an_interrupted_run_shows_its_notes_and_resumes(lab_setup):
    settings = itertools.count()

    def interrupt_the_third_setting(voltages):
        if next(settings) == 2:
            raise KeyboardInterrupt

    browser = browse(setup=lab_setup)
    assert buttons(browser, "Resume run 3")[0].disabled
    lab_setup.readout.prepare = interrupt_the_third_setting
    click(browser, "Rerun run 3")
    assert "keeps 2 bias settings" in click(browser, "Start")
    assert "no analysis" in click(browser, "Plot run 6")
    assert "This moves voltages" in click(browser, "Resume run 6")
    assert "Verdict: good" in click(browser, "Start")
    assert len(load_measurement(7, lab_setup.path).settings) == 4
    assert buttons(browser, "Resume run 6")[0].disabled


def test_errors_show_in_the_widget_as_text(lab_database):
    moved = lab_database.rename(lab_database.with_name("a&lt;b.db"))
    browser = browse(moved)
    moved.unlink()
    assert f"Error: There is no database at {moved}" in click(browser, "Reanalyse run 1")


def test_wrong_arguments(lab_setup, tmp_path):
    with pytest.raises(InputError, match="setup=setup"):
        browse(lab_setup)
    with pytest.raises(StorageError, match="no database"):
        browse(tmp_path / "none.db")
    assert not (tmp_path / "none.db").exists()
