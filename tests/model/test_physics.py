"""The spectrum, dressing, ZZ and gate fidelity, against independent calculations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from qcodes_fluxcal.model.dressing import Couplings, dress, undress
from qcodes_fluxcal.model.fidelity import x_gate_fidelity
from qcodes_fluxcal.model.terms.zz import zz_shift
from qcodes_fluxcal.model.transmon import transmon_derivatives, transmon_flux, transmon_frequency
from qcodes_fluxcal.simulation import virtual_chip

quick = settings(derandomize=True, max_examples=40, deadline=None)
PAIR = Couplings(2, np.array([0]), np.array([1]), np.array([5.89e6]))


def checkerboard(device, count, seed=0):
    colour = np.array([sum(qubit.position) % 2 for qubit in device.chip.qubits.values()])
    return 4e9 + 6e8 * colour + np.random.default_rng(seed).uniform(0, 3e8, (count, len(colour)))


@quick
@given(st.floats(-0.49, 0.49), st.floats(3e9, 8e9), st.floats(1e8, 4e8), st.floats(0, 0.9))
def test_the_inverse_undoes_the_spectrum_on_either_side(flux, f_max, energy, asymmetry):
    frequency = transmon_frequency(flux, f_max, energy, asymmetry)
    assert transmon_flux(frequency, f_max, energy, asymmetry) == pytest.approx(abs(flux), abs=1e-6)


def test_the_spectrum_is_the_papers_and_its_derivatives_are_right():
    expected = 5.1e9 * (0.35**2 + (1 - 0.35**2) * np.cos(0.3 * np.pi) ** 2) ** 0.25 - 2e8
    assert transmon_frequency(0.3, 4.9e9, 2e8, 0.35) == pytest.approx(expected)
    point = np.array([0.3, 4.9e9, 2e8, 0.35**2])
    value, *by_spectrum, slope = transmon_derivatives(*point)
    for index, derivative in enumerate([slope, *by_spectrum]):
        step = 1e-6 * point * np.eye(4)[index]
        change = transmon_derivatives(*(point + step))[0] - value
        assert change / step[index] == pytest.approx(derivative, rel=1e-4)


def test_dressing_gives_the_eigenvalues_under_the_right_names():
    device = virtual_chip(9)
    graph, bare = device.chip.coupling_graph(), checkerboard(device, 1)[0]
    dressed = dress(bare, graph)
    assert np.sort(dressed) == pytest.approx(
        np.linalg.eigvalsh(np.diag(bare) + graph.matrix()), abs=1e-2
    )
    assert np.abs(dressed - bare).max() < 1e6


@quick
@given(st.integers(0, 10_000))
def test_undressing_undoes_dressing(seed):
    device = virtual_chip(9)
    graph, bare = device.chip.coupling_graph(), checkerboard(device, 3, seed)
    assert dress(undress(dress(bare, graph), graph), graph) == pytest.approx(
        dress(bare, graph), abs=2e3
    )
    assert np.median(np.abs(undress(dress(bare, graph), graph) - bare)) < 1


def test_distant_qubits_at_one_frequency_are_not_swapped():
    device = virtual_chip(100)
    graph, bare = device.chip.coupling_graph(), checkerboard(device, 1)[0]
    bare[99] = bare[0] + 2e4
    assert undress(dress(bare, graph), graph)[[0, 99]] == pytest.approx(bare[[0, 99]], abs=10)


def test_the_local_method_for_large_chips_agrees_with_diagonalising():
    device = virtual_chip(225)
    graph, bare = device.chip.coupling_graph(), checkerboard(device, 4)
    observed = dress(bare, graph, exact=True)
    assert np.quantile(np.abs(dress(bare, graph) - observed), 0.99) < 2e3
    assert np.quantile(np.abs(undress(observed, graph) - bare), 0.99) < 2e3


def test_a_missing_line_pushes_from_its_predicted_place_and_stays_missing():
    bare = np.array([4.5e9, 4.6e9])
    observed = dress(bare, PAIR)
    partial = np.array([observed[0], np.nan])
    found = undress(partial, PAIR, predicted=observed)
    assert found[0] == pytest.approx(bare[0], abs=10)
    assert np.isnan(found[1])
    assert undress(partial, PAIR)[0] == pytest.approx(observed[0], abs=10)


def test_lines_closer_than_any_detuning_explains_are_called_resonant():
    assert undress(np.array([4.5e9, 4.504e9]), PAIR) == pytest.approx([4.502e9] * 2, abs=1e6)


@pytest.mark.parametrize("detuning", [-5e8, 3.5e8, 8e7])
def test_zz_is_the_papers_formula_away_from_its_poles(detuning):
    first, second = -2.1e8, -2.3e8
    paper = (first + second) / ((detuning + first) * (detuning - second)) * 5.89e6**2
    shift = zz_shift(np.array([4.5e9 + detuning, 4.5e9]), PAIR, np.array([first, second]))
    assert shift == pytest.approx([paper, paper], rel=0.01)


def test_gate_fidelity_against_the_matrix_exponential():
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    ideal, real = (expm(-0.5j * np.pi * (x + tilt * z)) for tilt in (0, 0.05))
    assert x_gate_fidelity(0.5e6) == pytest.approx(abs(np.trace(ideal.conj().T @ real)) ** 2 / 4)
    assert (
        x_gate_fidelity(0.3e6, angle=200 * np.pi) > 0.95 > x_gate_fidelity(0.5e6, angle=200 * np.pi)
    )
