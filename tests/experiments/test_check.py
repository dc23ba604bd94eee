"""The check before a first calibration, and the ranges of dry runs."""

from dataclasses import replace

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import Copy, virtual_chip
from tests.bench import at_zero, codes, make_setup
from tests.experiments.every_kind import assert_same, interrupt

NAMES = ["q10", "q2", "<b>$a$", "q1"]


def chip(folder, seed=1, truth=None, **options):
    device = virtual_chip(4, seed=seed, names=NAMES, **options)
    device.truth = device.truth.replace(**truth or {})
    return make_setup(device, folder)


def faults(result):
    every = (each for each in result.verdict.findings if each.severity == "fault")
    return {name: each.code for each in every for name in each.qubits}


# Strong crosstalk leaves one qubit of the planar chip in doubt, and that is nudged alone.
@pytest.mark.parametrize(("kind", "settings"), [("flip-chip", 3), ("planar", 4)])
def test_a_healthy_chip_shows_its_true_lines_in_few_settings(tmp_path, kind, settings):
    setup = chip(tmp_path, kind=kind, resonators=True)
    plan, result, device = fc.CheckRun(setup).dry_run(), fc.check(setup), setup.readout.device
    data, rest = result.data, np.zeros(4)
    assert (result.verdict.good, result.summary["bias_settings"]) == (True, settings)
    assert data.follows.all()
    assert data.center.values == pytest.approx(device.frequencies(rest), abs=1e7)
    assert data.resonator.values == pytest.approx(device.resonator_frequencies(rest), abs=1e5)
    assert data.width.values == pytest.approx(device.linewidth, rel=0.3)
    assert data.signal_to_noise.max() == pytest.approx(device.signal_to_noise, rel=0.35)
    least, most = plan.frequency_steps_range
    assert least < result.summary["frequency_steps"] < most
    assert at_zero(setup)
    assert "A calibration will take" in str(result)
    assert "&lt;b&gt;<span>$</span>a" in result._repr_html_()


@pytest.mark.parametrize("kind", ["flip-chip", "planar"])
def test_a_dead_qubit_and_an_open_line_are_told_apart(tmp_path, kind):
    setup = chip(tmp_path, kind=kind, open_lines=["q2"])
    setup.readout.device.dead = ["q1"]
    result = fc.check(setup)
    assert faults(result).keys() == {"q1", "q2"}
    assert faults(result)["q1"] == "no_line"
    assert faults(result)["q2"] in ("open_line", "miswired")
    titles = [axes.get_title("left") for axes in fc.plot_result(result)["check"].axes]
    assert [title.split(", ")[-1] for title in titles[1::2]] == ["does not follow", "no line"]


@pytest.mark.parametrize(("pair", "each"), [([0, 1], False), ([0, 3], True)])
def test_swapped_lines_are_found_and_one_at_a_time_named(tmp_path, pair, each):
    setup, order = chip(tmp_path), np.arange(4)
    order[pair], voltages = pair[::-1], setup.readout.voltages
    setup.readout.voltages = lambda: voltages()[order]
    result = fc.check(setup, each=each)
    assert faults(result) == {NAMES[row]: "miswired" for row in pair}
    assert not each or "q10: the line q1 moves it" in result.verdict.reasons[0]


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"signal_to_noise": 5}, "faint"),
        ({"linewidth": 2e7}, "broad"),
        ({"spurs": 1}, "spur"),
        ({"copies": [Copy(1e8, 0.8)]}, "companion"),
        ({"truth": {"offset": [0.45, 0, 0, 0]}}, "far_from_sweet_spot"),
        ({"truth": {"f_max": [5.15e9, 4.5e9, 4.7e9, 4.3e9]}}, "f_max"),
        ({"resonators": {"missing": ["q2"]}}, "no_resonator"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_deserves_a_change_is_noted(tmp_path, options, code):
    result = fc.check(chip(tmp_path, **options))
    assert result.verdict.good
    assert code in codes(result.verdict)
    assert (result.linewidth is not None) == (code == "broad")


def test_with_nothing_connected_there_is_no_cost(tmp_path):
    result = fc.check(replace(chip(tmp_path, dead=4), linewidth=2e7), qubits="q2")
    assert (faults(result), result.cost) == ({"q2": "no_line"}, None)
    assert "q10" not in str(result)


def test_a_resumed_check_and_a_reanalysis_agree_with_a_whole_one(tmp_path):
    whole = fc.CheckRun(chip(tmp_path, open_lines=["q2"])).run()
    setup = chip(tmp_path, open_lines=["q2"])
    interrupt(setup, fc.CheckRun(setup).run, after=2)
    assert codes(fc.reanalyse(3, setup.database).verdict, "fault") == set()
    assert_same(fc.resume(3, chip(tmp_path, open_lines=["q2"])), whole)
    assert_same(fc.reanalyse(1, setup.database), whole)


@pytest.mark.parametrize(
    "options",
    [{}, {"truth": {"offset": [0.31, -0.22, 0.12, -0.42]}}, {"kind": "planar"}],
    ids=["flip-chip", "offsets", "planar"],
)
def test_the_ranges_hold_and_a_check_narrows_them(tmp_path, options):
    setup = chip(tmp_path, **options)
    plans = fc.dry_run(setup), fc.check(setup).cost
    taken = fc.calibrate(setup, seed=1).summary
    for plan in plans:
        for name in ("bias_settings", "frequency_steps"):
            least, most = getattr(plan, f"{name}_range")
            assert least <= taken[name] <= most
        shortest, longest = plan.seconds_range
        assert shortest < taken["frequency_steps"] * setup.readout.seconds_per_step < longest
    before, after = (np.divide(*plan.frequency_steps_range[::-1]) for plan in plans)
    assert after < 0.7 * before
    assert 0.4 < plans[1].frequency_steps / taken["frequency_steps"] < 2.5
