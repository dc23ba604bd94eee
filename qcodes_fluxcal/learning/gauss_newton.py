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

from ..model.parameters import ASYMMETRY_SQUARED, CHARGING_ENERGY, FIRST_LINE, ROW, SPECTRUM
from ..model.transmon import transmon_derivatives

_LARGEST_FLUX_STEP = 0.08
# d² may not be negative. A stiff spring holds it, which keeps the problem unconstrained.
_WALL = 1e10
_ENERGY_STEP = 5e7
_FAR_OFF = 12.0
_WORTH_NARROWING = 1500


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
    base: Tensor
    frequency: Tensor
    inverse_error: Tensor
    mean: Tensor
    precision: Tensor
    free: Tensor

    def take(self, rows: Tensor) -> "Problem":
        """Return the problem of some rows."""
        design = self.design if self.design.ndim == 2 else self.design[rows]
        base = self.base.expand_as(self.frequency)[rows]
        rest = (self.frequency, self.inverse_error, self.mean, self.precision, self.free)
        return Problem(design, base, *(values[rows] for values in rest))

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

    def precision_times(self, shift: Tensor) -> Tensor:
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


Stepper = Callable[[Problem, Linearised, Tensor, Tensor, Tensor], Tensor]
"""Returns the step, given the descent direction, the spectrum's damping and the row numbers."""


def linearise(problem: Problem, parameters: Tensor, flux: Tensor, robust: bool) -> Linearised:
    """Evaluate the model, and weigh the points."""
    f_max, energy, asymmetry = parameters[:, SPECTRUM].T[..., None]
    predicted, *by_spectrum, slope = transmon_derivatives(flux, f_max, energy, asymmetry, torch)
    weight = problem.inverse_error**2
    if robust:
        # Flat out to three errors, so that clean data lose nothing, then falling steeply.
        # While the fit is still far off, the knee follows the typical residual.
        size = ((problem.frequency - predicted) * problem.inverse_error).abs_()
        sample = slice(None, None, 1 + size.shape[1] // 256)
        typical = size[:, sample].masked_fill(weight[:, sample] == 0, torch.nan).nanmedian(dim=1)[0]
        knee = (6 * typical.nan_to_num()).clamp(min=4.5)
        # Errors that large are not noise. Trusting them would throw the spectrum far off.
        weight = weight * (_FAR_OFF / knee[:, None]).clamp(max=1) ** 2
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

    A row is left alone once its step was worth less than ``tolerance`` in χ².
    """
    whole, found = problem, start.clone()
    rows, parameters = torch.arange(len(start)), found
    flux = problem.base + problem.flux(parameters[:, ROW])
    final = model = linearise(problem, parameters, flux, robust)
    last_gain = torch.full((len(rows),), torch.inf, dtype=torch.float64)
    for _ in range(steps if flux.shape[1] else 0):
        weighted = model.weight * (problem.frequency - model.predicted)
        by_spectrum = (model.by_spectrum @ weighted[..., None])[..., 0]
        direction = torch.cat([by_spectrum, problem.gather(model.slope * weighted)], dim=1)
        pull = problem.precision_times(parameters - problem.mean)
        direction -= pull
        wall = _WALL * (parameters[:, ASYMMETRY_SQUARED] < 0).double()
        direction[:, ASYMMETRY_SQUARED] -= wall * parameters[:, ASYMMETRY_SQUARED]
        direction *= problem.free
        # E_C, d and the period lie along a curved valley, which a long step would leave. So E_C
        # is damped by what there is still to gain.
        misfit = (weighted * (problem.frequency - model.predicted)).sum(dim=1)
        strain = (pull * (parameters - problem.mean))[:, :FIRST_LINE].sum(dim=1)
        to_gain = torch.minimum(
            (misfit - (weighted != 0).sum(dim=1)).clamp(min=0) + strain, last_gain
        )
        stiffness = torch.stack([0 * wall, to_gain / _ENERGY_STEP**2, wall], dim=1)
        step = stepper(problem, model, direction, stiffness, rows)
        flux_step = problem.flux(step[:, ROW])
        gain = (direction * step).sum(dim=1)
        largest = (flux_step.abs() * (problem.inverse_error > 0)).amax(dim=1)
        length = torch.minimum(
            _LARGEST_FLUX_STEP / largest, _ENERGY_STEP / step[:, CHARGING_ENERGY].abs()
        ).clamp(max=1)
        # A row that is not settling is damped, as it may be swinging across a sweet spot.
        length = torch.where((gain > last_gain) & (wall == 0), length / 2, length)[:, None]
        parameters = parameters + length * step
        parameters[:, CHARGING_ENERGY].clamp_(1e7, 2e9)
        parameters[:, ASYMMETRY_SQUARED].clamp_(-0.2, 0.95)
        flux = flux.addcmul_(length, flux_step)
        model, last_gain = linearise(problem, parameters, flux, robust), gain
        found[rows] = parameters
        if problem is whole:
            final = model
        else:
            for every, some in zip(final, model, strict=True):
                every[rows] = some
        going = (gain > tolerance) | (parameters[:, ASYMMETRY_SQUARED] < -1e-6)
        if not going.any():
            break
        if going.double().mean() < 0.8 and flux.numel() > _WORTH_NARROWING:
            rows, parameters, flux, last_gain = (x[going] for x in (rows, parameters, flux, gain))
            problem, model = problem.take(going), Linearised(*(x[going] for x in model))
    return found, final


def jacobian(problem: Problem, model: Linearised) -> Tensor:
    """Return the (row, point, parameter) derivatives; zero for what is not free."""
    columns = [model.by_spectrum.transpose(1, 2), model.slope[..., None] * problem.design]
    return torch.cat(columns, dim=2).mul_(problem.free[:, None])


def factorise(problem: Problem, model: Linearised, stiffness: Tensor | float = 0.0) -> Tensor:
    """Return the Cholesky factor of every row's normal matrix."""
    whitened = jacobian(problem, model).mul_(model.weight.sqrt()[..., None])
    normal = whitened.transpose(1, 2) @ whitened
    diagonal = normal.diagonal(dim1=1, dim2=2)
    if problem.precision.ndim == 2:
        diagonal += problem.precision
    else:
        normal += problem.precision
    diagonal[:, SPECTRUM] += stiffness
    # Keeps noise-free data, whose normal matrix is singular to rounding, factorisable.
    diagonal *= 1 + 1e-13
    return torch.linalg.cholesky_ex(normal)[0]


def direct_step(
    problem: Problem, model: Linearised, direction: Tensor, stiffness: Tensor, rows: Tensor
) -> Tensor:
    """Solve every row's normal equations exactly."""
    step = torch.cholesky_solve(direction[..., None], factorise(problem, model, stiffness))[..., 0]
    return step.nan_to_num_(0, 0, 0)


def covariance_factor(cholesky: Tensor) -> Tensor:
    """Return F, with F Fᵀ the inverse of the factorised matrix."""
    identity = torch.eye(cholesky.shape[-1], dtype=torch.float64).expand_as(cholesky)
    return torch.linalg.solve_triangular(cholesky.transpose(1, 2), identity, upper=True)
