import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.learning.distance import fit_distance_law
from qcodes_fluxcal.model.calibration import Calibration
from qcodes_fluxcal.model.chip import Chip
from qcodes_fluxcal.simulation.devices import virtual_chip


def chip_at(positions, **more):
    qubits = {
        f"q{7 * index % 101}": {"position": position, "f_max": 5e9, "period": 29}
        for index, position in enumerate(positions)
    }
    return Chip.from_dict({"qubits": qubits, **more})


def lawful(decay, floor, scatter=0.0, seed=0, pitch=1.0):
    """Return a shuffled 4 x 4 chip whose asymmetric matrix follows the law."""
    random = np.random.default_rng(seed)
    grid = random.permutation(np.argwhere(np.ones((4, 4))))
    distance = np.linalg.norm(grid[:, None] - grid, axis=-1) + np.eye(16)
    level = random.normal(1 / (decay * distance + 1) + floor, scatter / distance)
    matrix = level * random.choice([-1, 1], level.shape)
    np.fill_diagonal(matrix, 1)
    return Calibration.from_chip(chip_at((pitch * grid).tolist()), matrix)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(3, 1e4), st.floats(0, 0.02), st.sampled_from([1.0, 450.0, 4.5e-4]))
def test_an_exact_law_is_recovered_in_any_length_unit(decay, floor, pitch):
    law = fit_distance_law(lawful(decay, floor, pitch=pitch))
    assert law.decay == pytest.approx(decay, rel=1e-5)
    assert law.floor == pytest.approx(floor, abs=1e-7)
    assert law.level(law.distances) == pytest.approx(law.magnitudes, abs=1e-7)
    assert law.resolved
    assert law.scatter < 1e-7 < law.spread


def test_errors_cover_the_truth_when_near_elements_scatter_more():
    laws = [fit_distance_law(lawful(100, 0.004, 0.002, seed)) for seed in range(400)]
    pulls = [
        ((law.decay - 100) / law.decay_error, (law.floor - 0.004) / law.floor_error) for law in laws
    ]
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1], abs=0.2)


def test_the_virtual_chip_gives_back_the_papers_law_for_magnitudes():
    law = fit_distance_law(virtual_chip(100, seed=3).truth)
    # Draws below zero fold over, which lifts the far elements and narrows the scatter.
    assert 178.2 < law.decay < 250
    assert 0.00264 < law.floor < 0.004
    assert 0.0026 < law.scatter < 0.00342


@pytest.mark.parametrize("decay", [np.inf, -300])
def test_crosstalk_that_does_not_fall_is_not_resolved(decay):
    law = fit_distance_law(lawful(decay, 0.01))
    assert not law.resolved
    assert law.level(1.0) == pytest.approx(law.magnitudes.mean(), rel=1e-4)


def test_excluded_qubits_further_lines_and_missing_positions_are_left_out():
    clean = lawful(150, 0.003)
    positions = [qubit.position for qubit in clean.chip.qubits.values()]
    chip = chip_at([*positions[:-1], None], lines={"coil": {"range": [-1, 1], "position": [9, 9]}})
    matrix = np.column_stack([clean.matrix, np.full(16, 0.4)])
    matrix[[0, 15], :] = matrix[:, [0, 15]] = 0.3
    np.fill_diagonal(matrix, 1)
    spoilt = Calibration.from_chip(chip, matrix).replace(excluded={chip.qubit_names[0]: "dead"})
    law = fit_distance_law(spoilt)
    assert len(law.distances) == 14 * 13
    assert law.decay == pytest.approx(150)


@pytest.mark.parametrize("positions", [[None] * 4, [[0, 0]], [[0, 0], [0, 1]], [[1, 1]] * 4])
def test_too_few_positions_are_refused(positions):
    matrix = np.full((len(positions),) * 2, 0.01)
    np.fill_diagonal(matrix, 1)
    with pytest.raises(InputError, match="position in the chip file"):
        fit_distance_law(Calibration.from_chip(chip_at(positions), matrix))


def test_a_matrix_that_was_never_learned_is_refused():
    with pytest.raises(InputError, match="no crosstalk"):
        fit_distance_law(Calibration.from_chip(virtual_chip(9).chip))
