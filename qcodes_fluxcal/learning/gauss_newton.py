"""Gauss-Newton descent on many transmon fits at once, in PyTorch float64.

Each row is one fit to (row, point) data. Its parameters θ are f_max, E_C, d² and the coefficients
of a linear model of the flux. With residuals r, weights W and a prior of mean μ and precision P,

    (JᵀWJ + P + Λ) step = JᵀWr − P(θ − μ)

where Λ is Levenberg damping of the spectrum. A robust fit is iteratively reweighted least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.parameters import ASYMMETRY_SQUARED, CHARGING_ENERGY, FIRST_LINE, ROW, SPECTRUM
from ..model.thresholds import OUTLIER
from ..model.transmon import transmon_derivatives

# The longest step in flux (Φ0) and in E_C (Hz). A longer one may leap to a wrong arc.
_FLUX_STEP, _ENERGY_STEP = 0.08, 5e7
# Far wider than any transmon's E_C (Hz) and d². They only keep a diverging fit finite.
_ENERGY_RANGE, _ASYMMETRY_RANGE = (1e7, 2e9), (-0.2, 0.95)
# A quadratic penalty this stiff holds d² at zero, to within the slack, without a constraint.
_PENALTY, _PENALTY_SLACK = 1e10, 1e-6
# The robust weight's knee is at least six median residuals (4σ), which 256 points give to 7%.
_KNEE_MEDIANS, _MEDIAN_POINTS = 6, 256
# A knee beyond this many errors is not noise. The errors grow with it, to protect the spectrum.
_FAR_OFF = 12.0
# A step that gains this χ² is a fifth of a standard error long.
TOLERANCE = 0.05
# Dropping converged rows costs a copy. It pays once this share is left, of this many points.
_SHARE_LEFT, _MANY_POINTS = 0.8, 1500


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
"""Returns the step, given the right-hand side, the spectrum's damping and the row numbers."""


def linearise(problem: Problem, parameters: Tensor, flux: Tensor, robust: bool) -> Linearised:
    """Evaluate the model, and weigh the points."""
    f_max, energy, asymmetry = parameters[:, SPECTRUM].T[..., None]
    predicted, *by_spectrum, slope = transmon_derivatives(flux, f_max, energy, asymmetry, torch)
    weight = problem.inverse_error**2
    if robust:
        # 1 / (1 + (r / knee)⁴) is flat over clean data, and then falls steeply.
        size = ((problem.frequency - predicted) * problem.inverse_error).abs_()
        sample = slice(None, None, 1 + size.shape[1] // _MEDIAN_POINTS)
        typical = size[:, sample].masked_fill(weight[:, sample] == 0, torch.nan).nanmedian(dim=1)[0]
        knee = (_KNEE_MEDIANS * typical.nan_to_num()).clamp(min=OUTLIER)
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
    tolerance: float = TOLERANCE,
) -> tuple[Tensor, Linearised]:
    """Return the parameters after at most ``steps`` steps, and the model there.

    A row is left alone once its step gained less than ``tolerance`` in χ².
    """
    whole, found = problem, start.clone()
    rows, parameters = torch.arange(len(start)), found
    flux = problem.base + problem.flux(parameters[:, ROW])
    final = model = linearise(problem, parameters, flux, robust)
    last_gain = torch.full((len(rows),), torch.inf, dtype=torch.float64)
    for _ in range(steps if flux.shape[1] else 0):
        residual, shift = problem.frequency - model.predicted, parameters - problem.mean
        weighted = model.weight * residual
        by_spectrum = (model.by_spectrum @ weighted[..., None])[..., 0]
        direction = torch.cat([by_spectrum, problem.gather(model.slope * weighted)], dim=1)
        prior_gradient = problem.precision_times(shift)
        direction -= prior_gradient
        penalty = _PENALTY * (parameters[:, ASYMMETRY_SQUARED] < 0).double()
        direction[:, ASYMMETRY_SQUARED] -= penalty * parameters[:, ASYMMETRY_SQUARED]
        direction *= problem.free
        # E_C, d and the period lie along a curved valley, which a long step would leave. So E_C
        # is damped by what there is still to gain.
        excess = ((weighted * residual).sum(dim=1) - (weighted != 0).sum(dim=1)).clamp(min=0)
        prior_cost = (prior_gradient * shift)[:, :FIRST_LINE].sum(dim=1)
        to_gain = torch.minimum(excess + prior_cost, last_gain).clamp(min=0)
        damping = torch.stack([0 * penalty, to_gain / _ENERGY_STEP**2, penalty], dim=1)
        step = stepper(problem, model, direction, damping, rows)
        flux_step = problem.flux(step[:, ROW])
        gain = (direction * step).sum(dim=1)
        largest = (flux_step.abs() * (problem.inverse_error > 0)).amax(dim=1)
        length = torch.minimum(
            _FLUX_STEP / largest, _ENERGY_STEP / step[:, CHARGING_ENERGY].abs()
        ).clamp(max=1)
        # A row that is not settling takes half a step, as it may be swinging across a sweet spot.
        length = torch.where((gain > last_gain) & (penalty == 0), length / 2, length)[:, None]
        parameters = parameters + length * step
        parameters[:, CHARGING_ENERGY].clamp_(*_ENERGY_RANGE)
        parameters[:, ASYMMETRY_SQUARED].clamp_(*_ASYMMETRY_RANGE)
        flux = flux.addcmul_(length, flux_step)
        model, last_gain = linearise(problem, parameters, flux, robust), gain
        found[rows] = parameters
        if problem is whole:
            final = model
        else:
            for every, some in zip(final, model, strict=True):
                every[rows] = some
        going = (gain > tolerance) | (parameters[:, ASYMMETRY_SQUARED] < -_PENALTY_SLACK)
        if not going.any():
            break
        if going.double().mean() < _SHARE_LEFT and flux.numel() > _MANY_POINTS:
            rows, parameters, flux, last_gain = (x[going] for x in (rows, parameters, flux, gain))
            problem, model = problem.take(going), Linearised(*(x[going] for x in model))
    return found, final


def jacobian(problem: Problem, model: Linearised) -> Tensor:
    """Return the (row, point, parameter) derivatives; zero for what is not free."""
    columns = [model.by_spectrum.transpose(1, 2), model.slope[..., None] * problem.design]
    return torch.cat(columns, dim=2).mul_(problem.free[:, None])


def factorise(problem: Problem, model: Linearised, damping: Tensor | float = 0.0) -> Tensor:
    """Return the Cholesky factor of every row's normal matrix."""
    whitened = jacobian(problem, model).mul_(model.weight.sqrt()[..., None])
    normal = whitened.transpose(1, 2) @ whitened
    target = normal.diagonal(dim1=1, dim2=2) if problem.precision.ndim == 2 else normal
    target += problem.precision
    return damped_cholesky(normal, damping)


def damped_cholesky(normal: Tensor, damping: Tensor | float) -> Tensor:
    """Add the spectrum's damping to normal matrices in place, and return their Cholesky factors."""
    diagonal = normal.diagonal(dim1=1, dim2=2)
    diagonal[:, SPECTRUM] += damping
    # Keeps noise-free data, whose normal matrix is singular to rounding, factorisable.
    diagonal *= 1 + 1e-13
    return torch.linalg.cholesky_ex(normal)[0]


def direct_step(
    problem: Problem, model: Linearised, direction: Tensor, damping: Tensor, rows: Tensor
) -> Tensor:
    """Solve every row's normal equations exactly."""
    step = torch.cholesky_solve(direction[..., None], factorise(problem, model, damping))[..., 0]
    return step.nan_to_num_(0, 0, 0)


def covariance_factor(cholesky: Tensor) -> Tensor:
    """Return F, with F Fᵀ the inverse of the factorised matrix."""
    identity = torch.eye(cholesky.shape[-1], dtype=torch.float64).expand_as(cholesky)
    return torch.linalg.solve_triangular(cholesky.transpose(1, 2), identity, upper=True)
