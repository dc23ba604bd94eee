"""The live view and the progress bar: what they show, and that the run never depends on them."""

import threading
import warnings
from dataclasses import replace
from types import SimpleNamespace

import IPython.display
import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.experiments import live, watcher
from qcodes_fluxcal.plots.live import live_fragment, live_page
from qcodes_fluxcal.simulation import virtual_chip
from tests.bench import at_zero, make_setup
from tests.experiments.every_kind import (
    CASES,
    START,
    assert_same,
    build,
    every_case,
    interrupt,
    two_qubits,
)

NAMES = ["q10", "<script>$a$", "q2"]


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A calibration of a chip with a dead qubit, and every frame that was posted."""
    device, frames = virtual_chip(3, seed=2, names=NAMES, dead=1), []
    setup, post = make_setup(device, tmp_path_factory.mktemp("live")), live.LiveView.post
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live.LiveView, "post", lambda *both: (frames.append(both[1]), post(*both)))
        calibration = fc.calibrate(setup, 14, seed=1, validation=3, live=True)
    return setup, calibration, frames


def test_the_counts_run_over_the_whole_call(watched):
    _, calibration, frames = watched
    assert (frames[0].settings, frames[0].planned, frames[0].kind) == (0, 17, "training")
    assert np.isnan(frames[0].seconds_left)
    assert all(frame.seconds_left > 0 for frame in frames if 0 < frame.settings < frame.planned)
    last = frames[-1]
    assert (last.kind, last.seconds_left) == ("validation", 0)
    assert last.settings == last.planned == calibration.summary["bias_settings"]
    assert last.frequency_steps == calibration.summary["frequency_steps"]
    assert last.standing.error == pytest.approx(calibration.summary["predicted_error"], rel=0.5)


def test_the_lines_shown_are_the_true_ones(watched):
    setup, _, frames = watched
    device, last = setup.readout.device, frames[-1]
    assert set(last.found) == set(NAMES) - set(device.dead)
    for name in last.found:
        setting, line, *_ = last.sightings[NAMES.index(name)]
        true = device.frequencies(setting.voltages[None])[0, NAMES.index(name)]
        assert line == pytest.approx(true, abs=4e6)


def test_the_page_reloads_until_the_end_and_keeps_names_as_text(watched):
    setup, _, frames = watched
    page = setup.path.with_name("live.html").read_text(encoding="utf-8")
    assert "finished" in page
    assert "refresh" not in page
    assert (page.count('class="fit"'), page.count("no line")) == (2, 1)
    assert "Learning curve" in page
    for frame in frames[:8]:
        assert 'http-equiv="refresh"' in live_page(frame)
    assert "left at the present pace" in live_page(frames[3])
    assert "<script" not in page
    assert "&lt;script&gt;<span>$</span>a<span>$</span>" in live_fragment(frames[-1])


def test_on_a_large_chip_the_qubits_in_trouble_get_the_panels(watched, monkeypatch):
    monkeypatch.setattr("qcodes_fluxcal.plots.live._MOST_PANELS", 1)
    page = live_page(watched[2][-1])
    assert "no line" in page
    assert 'class="fit"' not in page


@every_case
def test_every_experiment_can_be_watched(tmp_path, case):
    with warnings.catch_warnings(record=True) as caught:
        build(case, two_qubits(tmp_path)).run(live=tmp_path / "new" / "view.html")
    assert not [each for each in caught if "live view" in str(each.message)]
    page = (tmp_path / "new" / "view.html").read_text(encoding="utf-8")
    assert page.count('class="qubit found"') == len(CASES[case][1].get("frequencies", START.qubits))


def test_the_bar_shows_lines_and_the_predicted_error(tmp_path, capsys):
    build("training", two_qubits(tmp_path)).run(progress=True)
    assert "lines 2/2, predicted error " in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize("failure", ["drawing", "counting", "writing", "foreign file"])
def test_a_failing_view_warns_once_and_changes_nothing(tmp_path, monkeypatch, failure):
    plain, own = build("validation", two_qubits(tmp_path)).run(), tmp_path / "report.html"
    own.write_text("mine")
    path = {"writing": own / "live.html", "foreign file": own}.get(failure, tmp_path)
    broken = {"drawing": (live, "live_page"), "counting": (watcher, "_lines")}
    if failure in broken:
        monkeypatch.setattr(*broken[failure], lambda _: 1 / 0)
    with pytest.warns(FluxcalWarning, match="live view failed, and the run goes on") as caught:
        result = build("validation", two_qubits(tmp_path)).run(live=path, progress=True)
    assert len(caught) == 1
    assert_same(result, plain)
    assert own.read_text() == "mine"


def test_a_failure_stops_nothing_when_warnings_are_errors(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_lines", lambda _: 1 / 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", FluxcalWarning)
        assert build("validation", two_qubits(tmp_path)).run(live=tmp_path).verdict.good


def test_the_run_does_not_wait_for_a_view_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_PATIENCE", 0)
    release, frames = threading.Event(), []
    result = build("validation", two_qubits(tmp_path)).run(
        live=lambda frame: (frames.append(frame), release.wait())
    )
    assert result.summary["bias_settings"] == 3
    assert len(frames) <= 1
    release.set()


def test_an_interrupted_run_says_so_and_a_resumed_one_counts_on(tmp_path):
    setup, frames = two_qubits(tmp_path), []
    interrupt(setup, lambda: build("validation", setup).run(live=frames.append), after=2)
    assert (frames[-1].status, frames[-1].settings) == ("interrupted", 2)
    assert at_zero(setup)
    build("validation", setup).run(resume=True, live=frames.append)
    assert (frames[-1].status, frames[-1].settings) == ("finished", 3)
    assert frames[-1].sightings[0].looks == 3
    assert "interrupted" in live_page(replace(frames[-1], status="interrupted"))


def test_a_wrong_kind_of_view_is_refused_before_anything_is_stored(tmp_path):
    setup = two_qubits(tmp_path)
    with pytest.raises(InputError, match="live is True, the path"):
        build("scan", setup).run(live=3)
    assert not setup.path.exists()


def test_in_jupyter_the_view_is_one_output_of_the_cell(tmp_path, monkeypatch):
    shown, handle = [], IPython.display.DisplayHandle()
    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=None))
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: handle)
    handle.update = lambda html: shown.append(html.data)
    build("scan", two_qubits(tmp_path)).run(live=True)
    assert "finished" in shown[-1]
    assert shown[-1].count('class="fit"') == 2
    assert not (tmp_path / "live.html").exists()
