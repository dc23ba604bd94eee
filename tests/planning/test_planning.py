import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.data.observations import Observations
from qcodes_fluxcal.experiments.training import Trainer, TrainingOptions
from qcodes_fluxcal.learning import solver
from qcodes_fluxcal.model.calibration import Calibration
from qcodes_fluxcal.model.dressing import dress
from qcodes_fluxcal.model.region import Reach, Region
from qcodes_fluxcal.planning.detuning import DetuningRules
from qcodes_fluxcal.planning.layouts import random_layout
from qcodes_fluxcal.planning.windows import Windows
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.simulation.scoring import true_median_error


def limits_of(device, low=-10.0, high=10.0):
    return np.tile([low, high], (len(device.truth.lines), 1))


def reach_of(device, limits):
    count = len(device.truth.qubits)
    return Reach(Region(limits, np.ones(count)), device.truth.parameters, np.zeros(count, bool))


def train(device, limits, start=None, **options):
    """Run the trainer on frequencies alone."""
    trainer = Trainer(
        start or Calibration.from_chip(device.chip), limits, TrainingOptions(**options)
    )
    random = np.random.default_rng(0)
    while (request := trainer.next_request()) is not None:
        assert (limits[:, 0] <= request.voltages).all()
        assert (request.voltages <= limits[:, 1]).all()
        observed = dress(device.frequencies(request.voltages), device.chip.coupling_graph())
        observations = Observations.from_frequencies(random.normal(observed, 0.5e6))
        trainer.learn(request.voltages, request.sweep, observations)
    return trainer.analyse().calibration


@pytest.mark.parametrize("qubits", [16, 100])
def test_layouts_obey_the_band_and_detuning_rules_inside_the_limits(qubits):
    device, random = virtual_chip(qubits, seed=1), np.random.default_rng(0)
    rules, graph = DetuningRules(device.chip, {}, everywhere=True), device.chip.coupling_graph()
    assert rules.everywhere == (qubits == 16)
    reach = reach_of(device, limits_of(device))
    voltages = np.array([random_layout(reach, rules, random) for _ in range(12)])
    assert np.abs(voltages).max() <= 10
    frequencies = device.frequencies(voltages)
    depth = device.truth.f_max - frequencies
    assert 0.999e8 < depth.min() < depth.max() < 1.001e9
    # The ZZ pole lies at 218 MHz.
    assert np.mean(np.abs(graph.detuning(frequencies)) > 2.5e8) > 0.995
    near = np.triu(device.chip.distances() <= (np.inf if rules.everywhere else 2), 1)
    gaps = np.abs(frequencies[:, :, None] - frequencies[:, None])[:, near]
    assert np.mean(gaps > 4.99e7) > 0.995


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 999), st.floats(-1, 0.2), st.floats(0.3, 1))
def test_no_layout_leaves_the_limits_whatever_they_are(seed, low, high):
    device = virtual_chip(6, seed=seed, kind="planar", extra_lines=1)
    reach = reach_of(device, limits_of(device, low, high))
    voltages = random_layout(reach, DetuningRules(device.chip, {}), np.random.default_rng(seed))
    assert low <= voltages.min() <= voltages.max() <= high


def test_chosen_sides_beat_one_side():
    def error(seed, one_sided):
        device = virtual_chip(16, seed=seed)
        limits = limits_of(device)
        calibration = train(device, limits, layouts=32, one_sided=one_sided)
        return true_median_error(device, calibration, limits)

    ratios = [error(seed, False) / error(seed, True) for seed in (2, 3, 4)]
    assert np.median(ratios) < 0.65, ratios
    assert max(ratios) < 0.9, ratios


def test_accuracy_goes_where_the_user_will_operate():
    device = virtual_chip(16, seed=3)
    limits = limits_of(device)
    branch = {f"q{index}": "negative" for index in (0, 1, 2, 5, 7, 11, 12, 14)}
    calibration = train(device, limits, layouts=32, branch=branch)
    there, elsewhere = (true_median_error(device, calibration, limits, b) for b in (branch, None))
    assert there < 0.8 * elsewhere


def test_a_cold_start_with_the_solver_for_large_chips(monkeypatch):
    monkeypatch.setattr(solver, "LARGE_CHIP", 10)
    device = virtual_chip(49, seed=4)
    calibration = train(device, limits_of(device), layouts=110, batch=4)
    assert calibration.verdict.good
    assert true_median_error(device, calibration, limits_of(device)) < 170e3


def test_the_paper_method_says_when_its_rule_is_relaxed():
    device = virtual_chip(25, seed=5)
    start = device.truth.replace(matrix=np.eye(25))
    calibration = train(device, limits_of(device), start, layouts=60, method="paper")
    assert calibration.verdict.good
    assert "50 MHz rule" in calibration.verdict.notes[-1]


def test_windows_follow_the_uncertainty_and_the_linewidth():
    centre, error, width = np.full(3, 4e9), np.array([1e6, 3e7, 1e6]), np.array([3e6, 3e6, 3e5])
    narrow, vague, fine = Windows.around(centre, error, width).axes().values()
    assert vague.start < 4e9 - 1.2e8 < narrow.start < 4e9 - 4e6
    assert fine.step < 1.5e5 < narrow.step < 1.5e6
    shared = Windows.around(centre, error, width).axes(share_length=True)
    assert max(axis.points for axis in shared.values()) == vague.points
