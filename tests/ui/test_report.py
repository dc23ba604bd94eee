import html
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, StorageError
from qcodes_fluxcal.model.calibration import Zone
from qcodes_fluxcal.model.verdict import Finding, Verdict
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.runs import list_runs
from qcodes_fluxcal.ui.cli import main
from qcodes_fluxcal.ui.report import write_report
from qcodes_fluxcal.ui.report_advice import headline, next_steps
from qcodes_fluxcal.ui.report_runs import gather
from tests.bench import make_setup
from tests.plots import lab


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.getbasetemp()


@pytest.fixture
def report(tmp_path):
    def read(source, database=None):
        page = write_report(source, tmp_path / "report.html", database=database).read_text("utf-8")
        return html.unescape(re.sub(r'src="data:[^"]*"', "", page))

    return read


def images(page):
    return {name.replace(" ", "_") for name in re.findall(r'<img alt="([^"]*)"', page)}


def kinds(subject):
    return [result.kind for result in subject.results]


def test_in_a_browser_names_are_text_and_nothing_is_fetched_or_overflows(folder, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    drifting = lab.drifting(folder)
    path = write_report(drifting.second, tmp_path / "a #ü.html", database=drifting.history)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.inner_text("h1") == "Good: ready to use"
        assert page.title().startswith(drifting.second.chip.name)
        assert page.locator("#parameters td:first-child").all_inner_texts() == lab.NAMES
        assert page.locator("script, td b, header img").count() == 0
        assert page.locator("#changes img").count() == 1
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        for width in (1280, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()


def test_the_page_opens_with_the_verdict_and_holds_every_part(folder, report):
    flawed = lab.flawed(folder)
    page = report(flawed.calibration, flawed.database)
    (dead,) = flawed.calibration.excluded
    order = ["<h1>Good for 2 of 3 qubits", "What to do next", f"Leave out {dead}", "<img"]
    assert sorted(order, key=page.index) == order
    parts = "crosstalk errors chip_map learning_curve swept_arcs arcs arc_traces budget"
    assert set(parts.split()) <= images(page)
    assert "measurement noise included" in page
    assert all(run.guid in page for run in list_runs(flawed.database))


def test_any_run_of_a_call_leads_to_the_whole_call_and_no_other(folder):
    drifting = lab.drifting(folder)
    result = fc.load_result(1, drifting.database)
    for source in (1, "2", np.int64(3), result, result.guid, result.calibration, drifting.first):
        subject = gather(source, drifting.database)
        assert kinds(subject) == ["training", "validation"]
        assert subject.calibration == drifting.first
        assert [run.run_id for run in subject.runs] == [1, 2, 3, 4]


def test_a_reanalysis_is_not_credited_with_the_validation_of_other_numbers(folder, tmp_path):
    database = shutil.copy(lab.drifting(folder).history, tmp_path)
    subject = gather(fc.reanalyse(1, database, zz=False), database)
    assert kinds(subject) == ["training"]
    assert headline(subject).tone == "unchecked"
    assert "ValidationRun" in next_steps(subject)[0].code


def test_a_later_failed_validation_overrules_a_good_calibration(folder):
    drifting = lab.drifting(folder)
    assert drifting.second.verdict.good
    for source in (drifting.second, drifting.failed):
        subject = gather(source, drifting.database)
        assert headline(subject).tone == "bad"
        assert subject.verdict.qubits_with("median_error") == set(lab.NAMES)
        assert next_steps(subject)[0].code == "fc.recalibrate(setup, calibration)"


@pytest.mark.parametrize(
    ("code", "severity", "advice", "call"),
    [
        ("open_line", "note", "flux line of <b> for an open connection", "calibration.voltages"),
        ("open_line", "fault", "flux line of <b> for an open connection", "fc.calibrate(setup)"),
        ("leak", "note", "readout of <b> picks up", "calibration.voltages"),
        ("rival_line", "fault", "qubit's own, for <b>", "fc.calibrate(setup)"),
        ("differs_alone", "fault", "max_simultaneous=1", "fc.calibrate(setup)"),
        ("fading", "fault", "retune the readout", "fc.calibrate(setup, start=calibration)"),
        ("retrain_more", "fault", "More has changed", 'retrain="all"'),
        ("not_trained", "note", "Train <b>", "fc.calibrate(setup, start=calibration)"),
        ("not_validated", "note", "Validate <b>", "ValidationRun(setup, calibration, qubits=['<b>"),
        ("never_heard_of", "fault", "Look at the figures", "start=calibration"),
    ],
)
def test_the_advice_follows_a_findings_code_and_not_its_words(folder, code, severity, advice, call):
    finding = Finding(code, ("<b>",), "validation", severity, "a leak, {or} an open line.")
    calibration = lab.drifting(folder).first.replace(verdict=Verdict(findings=[finding]))
    subject = gather(calibration, None)
    steps = next_steps(subject)
    assert advice in steps[0].text
    assert call in next(step.code for step in steps if step.code)
    tone = "bad" if severity == "fault" else "unchecked" if code == "not_validated" else "good"
    assert headline(subject).tone == tone


def test_a_partial_training_is_not_called_ready(tmp_path):
    setup = make_setup(virtual_chip(2, seed=1), tmp_path)
    result = fc.CrosstalkTrainingRun(setup, qubits=["q1"], seed=1).run()
    subject = gather(result, None)
    assert headline(subject).tone == "unchecked"
    first = next_steps(subject)[0]
    assert first.text.startswith("Train q0")
    assert first.code == "fc.calibrate(setup, start=calibration)"
    whole = fc.calibrate(setup, start=result.calibration, seed=1)
    assert headline(gather(whole, setup.database)).text == "Good: ready to use"


def test_what_is_still_its_prior_is_shown_as_not_determined(folder, report):
    flawed = lab.flawed(folder)
    arcs = fc.load_result(1, flawed.database)
    calibration = arcs.calibration
    assert calibration.table["charging_energy_determined"].sum() == 0
    assert calibration.table["f_max_determined"].sum() == 2
    shown = CliRunner().invoke(main, ["show", "1", "--database", str(flawed.database)]).output
    # The command lists the calibration, and then the run's own data.
    for text, tables in ((report(calibration), 1), (calibration._repr_html_(), 1), (shown, 2)):
        assert text.count("not determined (assumed") == 2 * tables
    assert headline(gather(calibration, None)).text.startswith("Good arcs, but no crosstalk")


def test_an_edited_calibration_does_not_borrow_the_stored_measurements(folder):
    drifting = lab.drifting(folder)
    subject = gather(drifting.first.replace(offset=np.zeros(4)), drifting.database)
    assert not subject.results
    assert "edited" in subject.verdict.notes[0]
    assert headline(subject).tone == "unchecked"


def test_a_lone_calibration_shows_what_there_is(report):
    truth = virtual_chip(2, extra_lines=1).truth
    zone = Zone("q1", 4.41e9, 4.44e9, "tls")
    page = report(truth.replace(zones=[zone], verdict=Verdict(("It is off.",))))
    assert "<h1>Bad" in page
    assert "It is off." in page
    assert images(page) == {"crosstalk", "zones"}
    assert "4.4100 GHz" in page


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("trim", {"trim", "fringes"}),
        ("direct", {"elements", "sweeps"}),
        ("fast_flux", {"crosstalk", "learning_curve", "arcs"}),
    ],
)
def test_each_further_experiment_has_its_sections(folder, report, name, parts):
    result = getattr(lab.quiet(folder), name)
    page = report(result)
    assert parts <= images(page)
    assert f"<h1>{result.verdict.quality.title()}" in page


def test_an_unknown_kind_that_was_never_stored_gets_a_page(report):
    page = report(fc.Result("novel", Verdict(), xr.Dataset({"a": ("x", [1.0, 2.0])}), {"b": 2}))
    assert images(page) == {"data"}


def test_bad_input_is_named_and_overwrites_nothing(folder, tmp_path):
    drifting, path = lab.drifting(folder), tmp_path / "report.html"
    database = tmp_path / "lab.db"
    shutil.copy(drifting.history, database)
    with pytest.raises(InputError, match=r"ends in \.html"):
        write_report(1, database, database=database)
    assert database.read_bytes() == drifting.history.read_bytes()
    with pytest.raises(StorageError, match="no run 99"):
        write_report(99, path, database=database)
    with pytest.raises(InputError, match=r"Calibration\.load"):
        write_report(tmp_path / "calibration.json", path)
    assert not path.exists()
