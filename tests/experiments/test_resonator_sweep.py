"""Resonator against flux, as an experiment."""

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, LimitError
from qcodes_fluxcal.experiments.resonator_sweep import arcs_of
from qcodes_fluxcal.simulation import virtual_chip
from tests.bench import at_zero, codes, make_setup
from tests.experiments.every_kind import assert_same, interrupt

NAMES = ["q10", "q2", "a"]


def planar(folder, limit=1.5, seed=1, resonators=True, **options):
    device = virtual_chip(
        3, seed=seed, kind="planar", names=NAMES, resonators=resonators, **options
    )
    return make_setup(device, folder, rack={"limits": (-limit, limit)})


def assert_true(result, setup, name):
    truth, own = setup.readout.device.truth, result.data.sel(qubit=name)
    row = NAMES.index(name)
    assert own.period == pytest.approx(abs(truth.period[row]), rel=0.01)
    flux = own.sweet_spot.item() / truth.period[row] + truth.offset[row]
    assert abs(flux - round(flux)) < min(0.01, 4 * own.sweet_spot_error / own.period)
    top = setup.readout.device.resonator_frequencies(own.sweet_spot.item() * np.eye(3)[row])[row]
    assert own.resonator == pytest.approx(top, abs=1e5)


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """One good resonator, one whose line is open, and one that does not show."""
    folder = tmp_path_factory.mktemp("resonators")
    setup = planar(folder, resonators={"missing": ["a"]}, open_lines=["q10"])
    return setup, fc.ResonatorSweep(setup).run(live=True)


def test_each_qubit_gets_its_period_or_the_reason_why_not(flawed):
    setup, result = flawed
    assert_true(result, setup, "q2")
    assert result.verdict.qubits_with("no_arc") == {"q10", "a"}
    assert result.data.swept.sum("setting").values.tolist()[1:] == [31, 3]
    assert at_zero(setup)
    plan = fc.ResonatorSweep(setup).dry_run()
    for name in ("bias_settings", "frequency_steps"):
        assert result.summary[name] <= getattr(plan, f"{name}_range")[1]


def test_it_is_drawn_watched_and_written_into_a_chip_file(flawed, tmp_path):
    setup, result = flawed
    figure = fc.plot_result(result)["resonators"]
    titles = [axes.get_title("left") for axes in figure.axes]
    assert [title[:10] for title in titles] == ["q10: no ar", "q2: period", "a: no arc"]
    page = setup.path.with_name("live.html").read_text(encoding="utf-8")
    assert (page.count("resonator at"), page.count("no resonator")) == (2, 1)
    setup.chip.save(tmp_path / "chip.yaml")
    update = fc.write_arcs(tmp_path / "chip.yaml", arcs_of(result), bias_unit="V")
    assert {name: set(keys) for name, keys in update.written.items()} == {
        "q2": {"resonator", "period", "offset"}
    }


@pytest.mark.parametrize(
    "options",
    [
        {"period_scale": 0.27},
        {"period_scale": 3.5, "limit": 5, "magnitude_only": True},
        {"resonators": {"detuning": -6e8}, "seed": 2},
        {"resonators": {"crowding": 8e6}, "seed": 3},
    ],
    ids=["short", "long", "crossing", "crowded"],
)
def test_hard_resonators(tmp_path, options):
    setup = planar(tmp_path, **options)
    result = fc.ResonatorSweep(setup, qubits="q2").run()
    assert_true(result, setup, "q2")
    assert ("wrong_period" in codes(result.verdict)) == ("period_scale" in options)


def test_limits_under_a_period_leave_it_open_and_a_resumed_run_agrees(tmp_path):
    def experiment():
        setup = make_setup(virtual_chip(2, seed=1, resonators=True), tmp_path)
        return fc.ResonatorSweep(setup, qubits="q1", points=13)

    whole, stopped = experiment().run(), experiment()
    assert (whole.verdict.good, codes(whole.verdict)) == (True, {"undetermined"})
    assert whole.data.sweet_spot_determined.values.tolist() == [False, True]
    assert np.abs(whole.data.voltage).max() <= 10
    interrupt(stopped.setup, stopped.run, after=5)
    assert_same(experiment().run(resume=True), whole)


def test_what_cannot_be_measured_is_refused_before_anything_moves(tmp_path):
    with pytest.raises(InputError, match="cannot scan resonators"):
        fc.ResonatorSweep(planar(tmp_path, resonators=False))
    setup = planar(tmp_path, resonators={"unstated": ["a"]})
    with pytest.raises(InputError, match="resonator of a is not known"):
        fc.ResonatorSweep(setup, qubits="a")
    with pytest.raises(InputError, match="center"):
        fc.ResonatorSweep(setup, center=7.1)
    with pytest.raises(LimitError):
        fc.ResonatorSweep(setup, bias=np.linspace(0, 2, 9))
    assert not setup.path.exists()
