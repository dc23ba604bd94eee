import json

import numpy as np
import pytest
from qcodes.dataset import LinSweep, connect, dond, new_experiment
from qcodes.station import Station

from qcodes_fluxcal.errors import InputError, LimitError
from qcodes_fluxcal.instruments.virtual_flux import VirtualFlux
from qcodes_fluxcal.simulation.devices import virtual_chip
from tests.instruments.sources import Source, rack_over

NAMES = ["q10", "D 1", "q2", "0", "q0", "flux", "q1", "D_1", "q11", "q3", "rack", "é"]


@pytest.fixture
def truth():
    return virtual_chip(12, seed=3, kind="planar", names=NAMES, extra_lines=1).truth


@pytest.fixture
def sources(truth):
    """In another order than the chip's, with one line more, and away from zero."""
    starts = np.random.default_rng(0).uniform(-0.2, 0.2, 14)
    return dict(zip([*sorted(truth.lines), "other"], map(Source, starts), strict=True))


@pytest.fixture
def virtual(truth, sources):
    return VirtualFlux("virtual", rack_over(sources, (-3, 3), 0.2), truth.replace(guid="a-guid"))


def true_fluxes(truth, sources):
    voltages = np.array([sources[line].output for line in truth.lines])
    return dict(zip(NAMES, truth.matrix @ voltages / truth.period + truth.offset, strict=True))


def test_attaching_reading_and_snapshots_move_nothing(virtual, truth, sources):
    assert {q: virtual.flux[q]() for q in NAMES} == pytest.approx(true_fluxes(truth, sources))
    snapshot = Station(virtual, default=False).snapshot(update=True)["instruments"]["virtual"]
    assert snapshot["calibration"]["guid"] == "a-guid"
    assert len(json.dumps(snapshot)) < 1500
    assert not any(source.writes for source in sources.values())


def test_every_name_has_its_own_parameters(virtual):
    assert virtual.q10.flux is virtual.flux["q10"]
    assert virtual.q0.frequency is virtual.frequency["q0"]
    assert virtual.D_1.flux is virtual.flux["D_1"]
    assert len({parameter.full_name for parameter in virtual.flux.values()}) == 12


def test_zero_flux_is_not_zero_volts(virtual, truth, sources):
    virtual.set_fluxes(dict.fromkeys(NAMES, 0.0))
    assert true_fluxes(truth, sources) == pytest.approx(dict.fromkeys(NAMES, 0), abs=1e-12)
    virtual.rack.apply(dict.fromkeys(truth.lines, 0.0))
    assert list(virtual.fluxes().values()) == pytest.approx(truth.offset)


def test_a_sweep_holds_the_others_still_also_after_external_writes(virtual, truth, sources):
    for knob in (None, "q2", "c0"):
        if knob:
            sources[knob].move_by_hand(0.4)
        before = true_fluxes(truth, sources)
        for flux in (0.1, -0.3, 0.2):
            virtual.flux["D 1"](flux)
            assert true_fluxes(truth, sources) == pytest.approx(before | {"D 1": flux}, abs=1e-10)
    assert not sources["c0"].writes
    assert not sources["other"].writes


def test_the_others_hold_still_at_every_step_of_the_ramp(virtual, truth, sources):
    before = true_fluxes(truth, sources)
    virtual.q2.flux(0.9)
    path = np.array([sources[line].values for line in NAMES])
    assert path.shape[1] > 3
    voltages = np.vstack([path, np.full(path.shape[1], sources["c0"].output)])
    fluxes = (truth.matrix @ voltages).T / truth.period + truth.offset
    assert np.delete(fluxes - list(before.values()), 2, axis=1) == pytest.approx(0, abs=1e-10)


def test_dac_rounding_does_not_pile_up_over_a_fine_sweep(virtual, truth, sources):
    for source in sources.values():
        source.lsb = 1e-4
    before = true_fluxes(truth, sources)
    for flux in before["q2"] + np.linspace(0, 0.1, 200):
        virtual.q2.flux(flux)
    assert true_fluxes(truth, sources) == pytest.approx(before | {"q2": flux}, abs=1e-4)


@pytest.mark.parametrize("dressed", [False, True])
def test_frequencies_are_set_at_once_and_the_rest_keep_their_flux(virtual, truth, sources, dressed):
    before = true_fluxes(truth, sources)
    wanted = {"q10": truth.f_max[0] - 4e8, "q2": truth.f_max[2] - 7e8}
    virtual.set_frequencies(wanted, dressed=dressed)
    reached = truth.frequencies({q: sources[q].output for q in truth.lines}, dressed=dressed)
    assert {qubit: reached[qubit] for qubit in wanted} == pytest.approx(wanted, abs=100)
    after = true_fluxes(truth, sources)
    assert after == pytest.approx(before | {qubit: after[qubit] for qubit in wanted}, abs=1e-10)


def test_the_branch_can_be_chosen(virtual, truth):
    negative = VirtualFlux("negative", virtual.rack, truth, branch={"q10": "negative"})
    virtual.q10.frequency(truth.f_max[0] - 3e8)
    flux = virtual.q10.flux()
    negative.q10.frequency(truth.f_max[0] - 3e8)
    assert virtual.q10.flux() == pytest.approx(-flux)
    assert flux > 0


def test_set_to_returns_to_the_real_flux_and_not_to_a_cached_one(virtual):
    virtual.q2.flux(0.1)
    virtual.set_fluxes({"q2": 0.2})
    with virtual.q2.flux.set_to(0.3):
        assert virtual.q2.flux() == pytest.approx(0.3)
    assert virtual.q2.flux() == pytest.approx(0.2)


def test_dond_sweeps_a_flux_and_reads_a_frequency(virtual, truth, sources, tmp_path, monkeypatch):
    monkeypatch.setattr(Station, "default", None)
    monkeypatch.setattr("qcodes.dataset.experiment_settings._default_experiment", {})
    connection = connect(tmp_path / "lab.db")
    held = virtual.q10.frequency()
    experiment = new_experiment("arc", "chip", conn=connection)
    sweep = LinSweep(virtual.q2.flux, -0.2, 0.2, 5)
    run = dond(sweep, virtual.q2.frequency, virtual.q10.frequency, exp=experiment, do_plot=False)[0]
    data = {name: columns[name] for name, columns in run.get_parameter_data().items()}
    connection.close()
    assert data["virtual_q2_frequency"][2] == pytest.approx(truth.f_max[2])
    assert data["virtual_q10_frequency"] == pytest.approx(held, abs=1)


def test_a_request_out_of_reach_moves_nothing(virtual, sources):
    for request, error in [
        (lambda: virtual.set_fluxes({"q10": 0.1, "q2": 5.0}), LimitError),
        (lambda: virtual.q2.frequency(9e9), LimitError),
        (lambda: virtual.q2.frequency(4.9), InputError),
        (lambda: virtual.q2.flux(np.nan), InputError),
        (lambda: virtual.set_fluxes({"c0": 0.1}), InputError),
    ]:
        with pytest.raises(error):
            request()
    assert not any(source.writes for source in sources.values())


def test_an_excluded_qubits_line_keeps_its_voltage(virtual, truth, sources):
    partial = VirtualFlux("partial", virtual.rack, truth.replace(excluded={"q3": "no line"}))
    partial.q2.flux(0.3)
    assert true_fluxes(truth, sources)["q2"] == pytest.approx(0.3)
    assert np.isnan(partial.q3.frequency())
    with pytest.raises(InputError, match="not calibrated"):
        partial.q3.flux(0.1)
    assert not sources["q3"].writes


def test_a_pulsed_calibration_and_a_rack_without_its_lines_are_refused(virtual, truth):
    with pytest.raises(InputError, match="needs a dc calibration"):
        VirtualFlux("pulsed", virtual.rack, truth.replace(regime="pulsed"))
    with pytest.raises(InputError, match="lacks the calibration's lines D 1"):
        VirtualFlux("short", rack_over({"q10": Source()}), truth)
