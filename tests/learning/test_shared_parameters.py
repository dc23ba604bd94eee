"""The model's terms, and the solve in parameters that several qubits see."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch

from qcodes_fluxcal.learning.prior import Prior
from qcodes_fluxcal.learning.shared_parameters import SharedFit
from qcodes_fluxcal.learning.solver import Points, solve
from qcodes_fluxcal.model.forward import Model
from qcodes_fluxcal.model.parameters import predict
from qcodes_fluxcal.model.terms.base import Gradient, Shift, Term
from qcodes_fluxcal.model.terms.zz import ZZShift
from qcodes_fluxcal.model.transmon import transmon_derivatives
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts

NOISE = 5e5


@dataclass(frozen=True, eq=False)
class UnseenCoupler(Term):
    """A mode with no readout between two qubits. Its derivatives come from autograd."""

    blocks = ("coupler_row", "coupler_f_max", "coupler_g")
    coupler_row: np.ndarray
    coupler_f_max: np.ndarray
    coupler_g: np.ndarray

    def _shift(self, state, coupler_row, coupler_f_max, coupler_g):
        flux = coupler_row[0] + torch.tensor(state.voltages) @ coupler_row[1:]
        mode = transmon_derivatives(flux, coupler_f_max, 2e8, 0.0, torch)[0]
        diagonal = torch.column_stack([torch.tensor(state.uncoupled), mode])
        hamiltonian = torch.diag_embed(diagonal)
        hamiltonian[:, 2, :2] = coupler_g
        # The first qubit lies lowest and the coupler highest.
        return torch.linalg.eigvalsh(hamiltonian)[:, :2] - diagonal[:, :2]

    def _values(self):
        return {block: torch.tensor(getattr(self, block)) for block in self.blocks}

    def shift(self, state):
        value = self._shift(state, **self._values()).numpy()
        return Shift(value, 0 * value)

    def gradient(self, block, state):
        values = self._values()
        dense = torch.autograd.functional.jacobian(
            lambda value: self._shift(state, **{**values, block: value}),
            values[block],
            vectorize=True,
        ).numpy()
        qubit, parameter = np.indices(dense.shape[1:]).reshape(2, -1)
        return Gradient(qubit, parameter, dense.reshape(len(dense), -1))


def coupler_layouts(truth, coupler, random, count):
    """Return voltages that often bring the coupler down to a few hundred MHz above a qubit."""
    flux = random.uniform([0.2, 0.07, 0.0], [0.28, 0.14, 0.32], (count, 3))
    flux[::2, 2] = random.uniform(0.29, 0.32, count // 2)
    flux *= random.choice([-1, 1], flux.shape)
    rows = np.vstack([truth.parameters[:, 3:], coupler.coupler_row])
    return np.linalg.solve(rows[:, 1:], (flux - rows[:, 0]).T).T


def test_two_qubits_reveal_the_row_of_a_coupler_that_has_no_readout():
    errors, elements = [], []
    for seed in range(3):
        device, random = virtual_chip(2, seed=seed, extra_lines=1), np.random.default_rng(seed)
        truth = device.truth.replace(f_max=np.array([4.85e9, 4.9e9]))
        row = np.array([0.03, 0.021 / 29, -0.013 / 29, 1 / 29])
        coupler = UnseenCoupler(row, np.array([6.9e9]), np.array([9e7, 8e7]))
        true = Model(truth.parameters, {"coupler": coupler})
        voltages, fresh = (coupler_layouts(truth, coupler, random, n) for n in (80, 40))
        observed = random.normal(true.predict(true.state(voltages)).observed, NOISE)

        first = np.array([0.02, 0, 0, 0.98 / 29]), np.array([6.95e9]), np.array([7e7, 7e7])
        widths = np.diag([0.1, *[0.1 / 29] * 3, 2e8, 3e7, 3e7])
        guess = truth.replace(matrix=np.eye(2, 3), f_max=truth.f_max + 2e7)
        prior = Prior(guess, np.array([[-10, 10]] * 3), warm=False)
        model = Model(prior.mean, {"coupler": UnseenCoupler(*first)})
        for _ in range(25):
            state = model.state(voltages)
            own = observed - model.predict(state).shift.value
            solution = solve(Points(voltages, own, 0 * own + NOISE), prior, model.rows, 20)
            model = replace(model, rows=solution.parameters)
            miss = own - solution.predicted
            shared = SharedFit(model, state, miss, solution, coupler.blocks)
            to_gain = max((miss**2 * solution.weight + solution.leverage - 1).sum(), 0)
            model = shared.moved(shared.posterior(np.concatenate(first), widths, to_gain).values)

        fitted, best = (each.predict(each.state(voltages)).observed for each in (model, true))
        assert np.linalg.norm(observed - fitted) < np.linalg.norm(observed - best)
        found, wanted = (each.predict(each.state(fresh)).observed for each in (model, true))
        errors.append(np.median(np.abs(found - wanted), axis=0))
        learned = model["coupler_row"]
        elements.append(np.abs(learned[1:3] / learned[3] - row[1:3] / row[3]))
    assert np.max(errors) < 250e3
    # The elements are 2.1% and -1.3%, and trade against the qubits' crosstalk from the coupler.
    assert np.median(elements) < 2e-3
    assert np.max(elements) < 5e-3


def test_the_rows_derivatives_agree_with_autograd():
    truth = virtual_chip(3, seed=1, kind="planar").truth
    voltages = np.random.default_rng(0).uniform(-0.1, 0.1, 3)
    rows = torch.tensor(truth.parameters.copy(), requires_grad=True)
    f_max, energy, squared, offset = rows[:, :4].T
    cosine = torch.cos(torch.pi * (offset + rows[:, 4:] @ torch.tensor(voltages)))
    frequency = (f_max + energy) * (squared + (1 - squared) * cosine**2) ** 0.25 - energy
    frequency.sum().backward()
    value, by_spectrum, slope = predict(truth.parameters, voltages)
    assert value == pytest.approx(frequency.detach().numpy())
    assert np.column_stack([by_spectrum, slope]) == pytest.approx(rows.grad[:, :4].numpy())


@pytest.mark.parametrize(
    ("block", "step"),
    [("couplings_squared", 1e11), ("zz_strength", 0.01), ("anharmonicity_correction", 5e5)],
)
def test_a_terms_gradient_predicts_what_moving_its_block_does(block, step):
    device = virtual_chip(4, seed=2)
    model = Model.of(device.truth.parameters, ZZShift.of(device.chip, 0.8, 0.0))
    state = model.state(fresh_layouts(device.truth, np.array([[-10, 10]] * 4), 10), scan=0)
    change = step * np.random.default_rng(0).uniform(0.5, 1, np.shape(model[block]))
    moved = model.with_block(block, model[block] + change).predict(state).observed
    qubit, parameter, values = model.gradient(block, state)
    expected = (values * np.ravel(change)[parameter]) @ np.eye(4)[qubit]
    actual = moved - model.predict(state).observed
    assert np.median(np.abs(actual - expected)) < 0.02 * np.median(np.abs(actual))
