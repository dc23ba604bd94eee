"""Steps and error bars for chips too large for one normal matrix per qubit.

All qubits see the same voltages, so their normal matrices differ only through their weights. One
shared inverse, with a small block per qubit, preconditions conjugate gradients to the exact step,
and also serves as the covariance.
"""

import torch
from torch import Tensor

from ..model.parameters import ASYMMETRY_SQUARED, FIRST_LINE, OFFSET, ROW, SPECTRUM
from ..model.uncertainty import Uncertainty
from .gauss_newton import Linearised, Problem, covariance_factor

_LOCAL = FIRST_LINE + 1


class SharedInverse:
    """An approximate inverse of every qubit's normal matrix. Row k's own line is line k."""

    def __init__(self, problem: Problem, model: Linearised) -> None:
        count = len(problem.mean)
        self._index = torch.arange(_LOCAL).repeat(count, 1)
        self._index[:, FIRST_LINE] += torch.arange(count)
        design = problem.design
        flux_weight = model.weight * model.slope**2
        measured = flux_weight.sum(dim=1) > 0
        by_setting = flux_weight.sum(dim=0) / measured.sum().clamp(min=1)
        self._precision = problem.precision[:, ROW].median(dim=0)[0]
        normal = (design.T * by_setting) @ design + torch.diag(self._precision)
        normal.diagonal().mul_(1 + 1e-12)
        self.shared = torch.cholesky_inverse(torch.linalg.cholesky(normal))
        self._spread = ((design @ self.shared) * design).sum(dim=1).clamp(min=0)
        hat = (self._spread * by_setting).clamp(max=1 - 1e-6)

        # Uneven weights and missing points cost information. Each qubit gets the scale at which
        # its own leverages add up to the shared number of determined parameters.
        odds = flux_weight * (self._spread / (1 - hat))
        scale = torch.ones(count, dtype=torch.float64)
        for _ in range(4):
            rest = (odds * scale[:, None]).add_(1).reciprocal_()
            excess = (1 - rest).sum(dim=1) - hat.sum()
            gain = (rest * (1 - rest)).sum(dim=1).clamp(min=1e-9)
            scale = (scale * torch.exp(-(excess / gain).clamp(-1, 1))).clamp(0.2, 5)
        self._rest = (odds * scale[:, None]).add_(1).reciprocal_()
        # Directions that no layout has probed yet keep the prior's variance, whatever the weights.
        lines = self.shared[1:, 1:]
        from_prior = (self._precision[1:] * (lines**2).sum(dim=1)).sum() / lines.trace()
        self.scale = from_prior + (1 - from_prior) * scale
        self.refresh(problem, model, 0.0)

    def _local_jacobian(self, problem: Problem, model: Linearised) -> Tensor:
        own = problem.design[:, 1 : 1 + len(model.slope)].T
        rows = [model.by_spectrum, model.slope[:, None], (model.slope * own)[:, None]]
        return torch.cat(rows, dim=1).mul_(problem.free.gather(1, self._index)[..., None])

    def refresh(self, problem: Problem, model: Linearised, wall: Tensor | float) -> None:
        """Recompute the block of each qubit's spectrum, offset and own line."""
        local = self._local_jacobian(problem, model)
        local *= (model.weight * self._rest).sqrt_()[:, None]
        normal = local @ local.transpose(1, 2)
        diagonal = normal.diagonal(dim1=1, dim2=2)
        diagonal += problem.precision.gather(1, self._index)
        diagonal[:, ASYMMETRY_SQUARED] += wall
        diagonal *= 1 + 1e-13
        self._factor = covariance_factor(torch.linalg.cholesky_ex(normal)[0])

    def apply(self, direction: Tensor) -> Tensor:
        """Return the approximate inverse times a (qubit, parameter) direction."""
        result = torch.zeros_like(direction)
        result[:, ROW] = (direction[:, ROW] @ self.shared).mul_(self.scale[:, None])
        local = direction.gather(1, self._index)[..., None]
        local = self._factor @ (self._factor.transpose(1, 2) @ local)
        return result.scatter_add_(1, self._index, local[..., 0])

    def uncertainty(self, problem: Problem) -> Uncertainty:
        """Return the covariance."""
        factors = torch.zeros((*problem.mean.shape, _LOCAL), dtype=torch.float64)
        factors.scatter_(1, self._index[..., None].expand(-1, -1, _LOCAL), self._factor)
        factors *= problem.free[..., None]
        return Uncertainty(factors.numpy(), self.shared.numpy(), self.scale.numpy())

    def variance_and_leverage(self, problem: Problem, model: Linearised) -> tuple[Tensor, Tensor]:
        """Return each point's predicted variance (Hz²) and its leverage."""
        local = self._factor.transpose(1, 2) @ self._local_jacobian(problem, model)
        local = local.square_().sum(dim=1)
        leverage = (1 - self._rest + self._rest**2 * local * model.weight).clamp(max=1 - 1e-9)
        leverage *= model.weight > 0
        unseen = model.slope**2 * self._spread * self.scale[:, None] + local
        return torch.where(model.weight > 0, leverage / model.weight, unseen), leverage

    def determined(self, problem: Problem, leverage: Tensor) -> Tensor:
        """Return the share of each crosstalk element's prior variance that the data removed."""
        share = (1 - self.shared.diagonal() * self._precision)[1:].clamp(min=1e-12)
        # The first points of a qubit go to its own, far vaguer parameters.
        total = (leverage.sum(dim=1, keepdim=True) - _LOCAL).clamp(min=0)
        determined = torch.zeros_like(problem.mean)
        determined[:, FIRST_LINE:] = total * (share / share.sum())
        return determined


class IterativeStepper:
    """Solves the normal equations by preconditioned conjugate gradients, all qubits at once."""

    def __init__(self, iterations: int = 40) -> None:
        self._iterations = iterations
        self._inverse: SharedInverse | None = None

    def __call__(
        self, problem: Problem, model: Linearised, direction: Tensor, wall: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the step and its flux."""
        if self._inverse is None:
            self._inverse = SharedInverse(problem, model)
        self._inverse.refresh(problem, model, wall)
        step, flux_step = torch.zeros_like(direction), torch.zeros_like(model.slope)
        residual = direction.clone()
        search = self._inverse.apply(residual) * problem.free
        size = (residual * search).sum(dim=1)
        # The model is not linear, so one step need not be solved to the end.
        enough = (size * 1e-4).clamp(min=0.3)
        for _ in range(self._iterations):
            flux = problem.flux(search[:, ROW])
            change = (search[:, None, SPECTRUM] @ model.by_spectrum)[:, 0]
            change = change.addcmul_(model.slope, flux).mul_(model.weight)
            product = problem.pull(search)
            product[:, :OFFSET] += (model.by_spectrum @ change[..., None])[..., 0]
            product[:, ROW] += problem.gather(change.mul_(model.slope))
            product[:, ASYMMETRY_SQUARED] += wall * search[:, ASYMMETRY_SQUARED]
            product *= problem.free
            length = (size / (search * product).sum(dim=1)).nan_to_num_(0, 0, 0)[:, None]
            step.addcmul_(length, search)
            flux_step.addcmul_(length, flux)
            residual.addcmul_(length, product, value=-1)
            preconditioned = self._inverse.apply(residual) * problem.free
            size, before = (residual * preconditioned).sum(dim=1), size
            if (size > enough).double().mean() < 0.01:
                break
            search = preconditioned.addcmul_((size / before).nan_to_num_(0, 0, 0)[:, None], search)
        return step, flux_step
