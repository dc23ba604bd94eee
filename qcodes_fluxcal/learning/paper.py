"""The estimator of arXiv:2303.03347: each row of S by minimising the mean squared flux error."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from ..model.arrays import Floats
from ..model.checks import require_choice
from ..model.parameters import FIRST_LINE, LINES, OFFSET, predict, predict_flux, spectrum_of
from ..model.thresholds import LARGE_CHIP
from ..model.transmon import transmon_flux
from ..model.uncertainty import Uncertainty, compress
from .estimator import OPTIMIZERS
from .gauss_newton import tensor

# The rates of SGD and Adam are the paper's.
_SGD = partial(torch.optim.SGD, lr=1.0, momentum=0.7)
_ADAM = partial(torch.optim.Adam, lr=0.002, betas=(0.7, 0.999))
_LBFGS = partial(
    torch.optim.LBFGS,
    lr=1.0,
    tolerance_change=1e-10,
    history_size=20,
    line_search_fn="strong_wolfe",
)
# SGD and Adam run all their iterations. A larger chip needs more, as its variables shrink.
_LBFGS_ITERATIONS, _ITERATIONS_PER_QUBIT, _LEAST_ITERATIONS = 500, 200, 3000
# The tolerance of L-BFGS is absolute, so its flux is in a unit (Φ0) near the noise.
_LBFGS_UNIT = 1e-4


class TrainedMatrix(NamedTuple):
    """The trained parameters, and the mean cost (flux quanta squared) at each evaluation."""

    parameters: Floats
    costs: Floats


def measured_flux(parameters: Floats, voltages: Floats, frequencies: Floats) -> Floats:
    """Return the flux behind (layout, qubit) frequencies, on the side ``parameters`` expect."""
    expected = predict_flux(parameters, voltages)
    nearest = np.round(expected)
    return nearest + np.sign(expected - nearest) * transmon_flux(
        frequencies, *spectrum_of(parameters)
    )


def train_matrix(
    parameters: Floats,
    voltages: Floats,
    flux: Floats,
    *,
    optimizer: str = "lbfgs",
    iterations: int | None = None,
) -> TrainedMatrix:
    """Train every row of S, starting from ``parameters``. The spectrum and offsets are held.

    Args:
        parameters: The (qubit, parameter) array.
        voltages: (layout, line).
        flux: (layout, qubit) measured flux; NaN is left out.
        optimizer: "lbfgs", "sgd" or "adam", each with the paper's settings.
        iterations: At most this many. L-BFGS stops on its tolerance.
    """
    require_choice("optimizer", optimizer, OPTIMIZERS)
    used = tensor(np.isfinite(flux))
    miss = tensor(np.nan_to_num(flux - predict_flux(parameters, voltages)))
    basis = _basis(parameters, voltages, optimizer)
    design = tensor(voltages @ basis)
    change = torch.zeros((basis.shape[1], len(parameters)), dtype=torch.float64, requires_grad=True)
    unit = _LBFGS_UNIT if optimizer == "lbfgs" else 1.0
    counts = used.sum(dim=0).clamp(min=1)
    costs: list[float] = []
    best: list[Any] = [np.inf, None]

    def cost() -> torch.Tensor:
        change.grad = None
        total = ((((design @ change - miss / unit) * used) ** 2).sum(dim=0) / counts).sum()
        total.backward()
        costs.append(total.item() * unit**2 / len(parameters))
        # Adam ends on an orbit around the minimum, so the best point visited is kept.
        if costs[-1] <= best[0]:
            best[:] = costs[-1], change.detach().numpy().copy()
        return total

    with torch.enable_grad():
        if optimizer == "lbfgs":
            _LBFGS([change], max_iter=iterations or _LBFGS_ITERATIONS).step(cost)
        else:
            stepper = _SGD([change]) if optimizer == "sgd" else _ADAM([change])
            default = max(_ITERATIONS_PER_QUBIT * len(parameters), _LEAST_ITERATIONS)
            for _ in range(iterations or default):
                stepper.step(cost)
    trained = parameters.copy()
    trained[:, LINES] += (basis @ best[1]).T * unit
    return TrainedMatrix(trained, np.array(costs))


def _basis(parameters: Floats, voltages: Floats, optimizer: str) -> Floats:
    """Return the (line, variable) map from the optimiser's variables to sensitivities."""
    if optimizer == "lbfgs":
        # On raw volts L-BFGS stops far from the minimum. Whitened, it needs a few iterations.
        _, singular, directions = np.linalg.svd(voltages, full_matrices=False)
        keep = singular > 1e-9 * singular[0]
        return np.asarray(directions[keep].T / singular[keep] * np.sqrt(len(voltages)))
    # The paper's rates are for elements of S at 16 qubits. On larger chips they would diverge,
    # so the variables shrink until the stiffest direction is stable.
    scale = np.full(voltages.shape[1], np.abs(np.diag(parameters[:, LINES])).mean())
    stiffest = np.linalg.norm(voltages * scale, 2) ** 2 / len(voltages)
    return np.diag(scale / max(1.0, np.sqrt(stiffest)))


def least_squares_uncertainty(
    parameters: Floats, voltages: Floats, errors: Floats, arcs: Uncertainty | None
) -> Uncertainty:
    """Return the covariance of the trained rows, with the errors of the ``arcs`` carried through.

    ``errors`` is (layout, qubit) in Hz, NaN for points left out.
    """
    count, size = parameters.shape
    _, by_spectrum, slope = predict(parameters, voltages)
    slope = np.where(np.abs(slope) > 1, slope, 1.0)
    if voltages.shape[1] > LARGE_CHIP:
        shared = np.zeros((size - OFFSET, size - OFFSET))
        shared[1:, 1:] = np.linalg.pinv(voltages.T @ voltages, hermitian=True)
        scale = np.nan_to_num(np.nanmean((errors / slope) ** 2, axis=0))
        return Uncertainty(np.zeros((count, size, 1)), shared, scale)
    gain = np.linalg.pinv(voltages * np.isfinite(errors).T[..., None])
    factors = np.zeros((count, size, len(voltages)))
    factors[:, LINES] = gain * np.nan_to_num(errors / slope).T[:, None]
    if arcs is not None:
        carried = arcs.factors.copy()
        seen = (by_spectrum / slope[..., None]).swapaxes(0, 1) @ carried[:, :OFFSET]
        carried[:, FIRST_LINE:] = -gain @ (seen + carried[:, OFFSET, None])
        factors = np.concatenate([factors, carried], axis=2)
    return Uncertainty(compress(factors))
