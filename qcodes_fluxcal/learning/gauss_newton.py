"""Gauss-Newton descent on many transmon fits at once, in PyTorch float64.

Each row is one fit. Its parameters are f_max, E_C, d² and then the coefficients of a linear
model of the flux. Data are (row, point) tensors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.parameters import ASYMMETRY_SQUARED, CHARGING_ENERGY, ROW, SPECTRUM
from ..model.transmon import transmon_derivatives

_LARGEST_FLUX_STEP = 0.08
# d² may not be negative. A stiff spring holds it, which keeps the problem unconstrained.
_WALL = 1e10


def tensor(array: Any) -> Tensor:
    """Return a float64 copy or view that PyTorch may use."""
    return torch.from_numpy(np.require(array, dtype=float, requirements=["C", "W"]))


@dataclass
class Problem:
    """Measured frequencies, and a Gaussian prior.

    Attributes:
        design: (point, column) for all rows alike, or (row, point, column).
        base: Flux that no fitted parameter accounts for.
        inverse_error: One over each frequency's error (1/Hz); zero leaves a point out.
        precision: (row, parameter) if diagonal, else (row, parameter, parameter).
        free: 1 for the parameters that may move, else 0.
    """

    design: Tensor
    base: Tensor | float
    frequency: Tensor
    inverse_error: Tensor
    mean: Tensor
    precision: Tensor
    free: Tensor

    def flux(self, coefficients: Tensor) -> Tensor:
        """Return the design times (row, column) coefficients."""
        if self.design.ndim == 2:
            return coefficients @ self.design.T
        return (self.design @ coefficients[..., None])[..., 0]

    def gather(self, by_flux: Tensor) -> Tensor:
        """Return the transposed design times (row, point) values."""
        if self.design.ndim == 2:
            return by_flux @ self.design
        return (by_flux[:, None] @ self.design)[:, 0]

    def pull(self, shift: Tensor) -> Tensor:
        """Return the prior's precision times a (row, parameter) shift."""
        if self.precision.ndim == 2:
            return self.precision * shift
        return (self.precision @ shift[..., None])[..., 0]


class Linearised(NamedTuple):
    """The model at some parameters. ``by_spectrum`` is (row, 3, point)."""

    predicted: Tensor
    by_spectrum: Tensor
    slope: Tensor
    weight: Tensor


Stepper = Callable[[Problem, Linearised, Tensor, Tensor], tuple[Tensor, Tensor]]
"""Takes the descent direction and the wall's stiffness; returns the step and its flux."""


def linearise(problem: Problem, parameters: Tensor, flux: Tensor, robust: bool) -> Linearised:
    """Evaluate the model, and weigh the points."""
    predicted, *by_spectrum, slope = transmon_derivatives(
        flux, *parameters[:, SPECTRUM].T[..., None], library=torch
    )
    weight = problem.inverse_error**2
    if robust:
        # Flat out to three errors, so that clean data lose nothing, then falling steeply.
        # While the fit is still far off, the knee follows the typical residual.
        size = ((problem.frequency - predicted) * problem.inverse_error).abs_()
        sample = slice(None, None, 1 + size.shape[1] // 256)
        typical = size[:, sample].masked_fill(weight[:, sample] == 0, torch.nan).nanmedian(dim=1)[0]
        knee = (6 * typical.nan_to_num()).clamp(min=4.5)
        weight = weight / (size / knee[:, None]).square_().square_().add_(1)
    return Linearised(predicted, torch.stack(by_spectrum, dim=1), slope, weight)


def descend(
    problem: Problem,
    start: Tensor,
    stepper: Stepper,
    *,
    steps: int,
    robust: bool = False,
    tolerance: float = 0.05,
) -> tuple[Tensor, Linearised]:
    """Return the parameters after at most ``steps`` steps, and the model there.

    It stops once no row's step was worth more than ``tolerance`` in χ².
    """
    parameters = start.clone()
    flux = problem.base + problem.flux(parameters[:, ROW])
    used = problem.inverse_error > 0
    last_gain = torch.full((len(parameters),), torch.inf, dtype=torch.float64)
    model = linearise(problem, parameters, flux, robust)
    for _ in range(steps):
        weighted = model.weight * (problem.frequency - model.predicted)
        direction = torch.cat(
            [
                (model.by_spectrum @ weighted[..., None])[..., 0],
                problem.gather(model.slope * weighted),
            ],
            dim=1,
        ) - problem.pull(parameters - problem.mean)
        wall = _WALL * (parameters[:, ASYMMETRY_SQUARED] < 0).double()
        direction[:, ASYMMETRY_SQUARED] -= wall * parameters[:, ASYMMETRY_SQUARED]
        direction *= problem.free
        step, flux_step = stepper(problem, model, direction, wall)
        gain = (direction * step).sum(dim=1)
        largest = (flux_step.abs() * used).amax(dim=1) if used.shape[1] else gain * 0
        length = (_LARGEST_FLUX_STEP / largest).clamp(max=1)
        # A row that is not settling is damped, as it may be swinging across a sweet spot.
        length = torch.where((gain > last_gain) & (wall == 0), length / 2, length)[:, None]
        parameters += length * step
        parameters[:, CHARGING_ENERGY].clamp_(1e7, 2e9)
        parameters[:, ASYMMETRY_SQUARED].clamp_(-0.2, 0.95)
        flux = flux + length * flux_step
        model, last_gain = linearise(problem, parameters, flux, robust), gain
        if gain.max() < tolerance and parameters[:, ASYMMETRY_SQUARED].min() > -1e-6:
            break
    return parameters, model


def jacobian(problem: Problem, model: Linearised) -> Tensor:
    """Return the (row, point, parameter) derivatives; zero for what is not free."""
    columns = [model.by_spectrum.transpose(1, 2), model.slope[..., None] * problem.design]
    return torch.cat(columns, dim=2).mul_(problem.free[:, None])


def factorise(problem: Problem, model: Linearised, wall: Tensor | float = 0.0) -> Tensor:
    """Return the Cholesky factor of every row's normal matrix."""
    whitened = jacobian(problem, model).mul_(model.weight.sqrt()[..., None])
    normal = whitened.transpose(1, 2) @ whitened
    diagonal = normal.diagonal(dim1=1, dim2=2)
    if problem.precision.ndim == 2:
        diagonal += problem.precision
    else:
        normal += problem.precision
    diagonal[:, ASYMMETRY_SQUARED] += wall
    # Keeps noise-free data, whose normal matrix is singular to rounding, factorisable.
    diagonal *= 1 + 1e-13
    return torch.linalg.cholesky_ex(normal)[0]


def direct_step(
    problem: Problem, model: Linearised, direction: Tensor, wall: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve every row's normal equations exactly."""
    step = torch.cholesky_solve(direction[..., None], factorise(problem, model, wall))[..., 0]
    step = step.nan_to_num_(0, 0, 0)
    return step, problem.flux(step[:, ROW])


def covariance_factor(cholesky: Tensor) -> Tensor:
    """Return F, with F Fᵀ the inverse of the factorised matrix."""
    identity = torch.eye(cholesky.shape[-1], dtype=torch.float64).expand_as(cholesky)
    return torch.linalg.solve_triangular(cholesky.transpose(1, 2), identity, upper=True)
