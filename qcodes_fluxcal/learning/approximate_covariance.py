"""Error bars for chips too large for one normal matrix per qubit.

All qubits see the same voltages, so their normal matrices differ only through their weights. One
shared inverse, with a small block per qubit, serves as the covariance and as a preconditioner.
"""

import torch
from torch import Tensor

from ..model.parameters import FIRST_LINE, LINES, ROW, SPECTRUM
from ..model.uncertainty import Uncertainty
from .gauss_newton import Linearised, Problem, covariance_factor

_LOCAL = FIRST_LINE + 1


class SharedInverse:
    """An approximate inverse of every qubit's normal matrix. Row k's own line is line k.

    Attributes:
        redundancy: The typical share of a point that is not needed to determine the rows.
    """

    def __init__(self, problem: Problem, model: Linearised) -> None:
        count = len(problem.mean)
        self._index = torch.arange(_LOCAL).repeat(count, 1)
        self._index[:, FIRST_LINE] += torch.arange(count)
        design = problem.design
        flux_weight = model.weight * model.slope**2
        measured = flux_weight.sum(dim=1) > 0
        by_setting = flux_weight.sum(dim=0) / measured.sum().clamp(min=1)
        # An own line's far vaguer prior belongs to its qubit's block.
        self._variance = 1 / problem.precision[:, ROW]
        self._variance[:, 1:].diagonal().zero_()
        self._precision = 1 / self._variance.mean(dim=0)
        normal = (design.T * by_setting) @ design + torch.diag(self._precision)
        normal.diagonal().mul_(1 + 1e-12)
        self.shared = torch.cholesky_inverse(torch.linalg.cholesky(normal))
        self._spread = ((design @ self.shared) * design).sum(dim=1).clamp(min=0)
        hat = (self._spread * by_setting).clamp(max=1 - 1e-6)
        self.redundancy = float((1 - hat).median())

        # Uneven weights and missing points cost information. Each qubit gets the scale at which
        # its own leverages add up to the shared number of determined parameters.
        odds = flux_weight.mul_(self._spread / (1 - hat))
        scale = torch.ones(count, dtype=torch.float64)
        for _ in range(3):
            rest = (odds * scale[:, None]).add_(1).reciprocal_()
            kept = rest.sum(dim=1)
            excess, gain = len(hat) - kept - hat.sum(), kept - rest.square_().sum(dim=1)
            scale = (scale * (-excess / gain.clamp(min=1e-9)).clamp(-1, 1).exp()).clamp(0.2, 5)
        self._rest = odds.mul_(scale[:, None]).add_(1).reciprocal_()
        # Directions that no layout has probed yet keep the prior's variance, whatever the weights.
        lines = self.shared[1:, 1:]
        from_prior = (self._precision[1:] * (lines**2).sum(dim=1)).sum() / lines.trace()
        by_prior = (self._variance * self._precision)[:, 1:].mean(dim=1)
        self.scale = from_prior * by_prior + (1 - from_prior) * scale

    def local_block(
        self, problem: Problem, model: Linearised, rows: Tensor, stiffness: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the columns, Jacobian and covariance factor of spectrum, offset and own line."""
        index, own = self._index[rows], problem.design.T[1 + rows]
        columns = [model.by_spectrum, model.slope[:, None], own.mul_(model.slope)[:, None]]
        local = torch.cat(columns, dim=1).mul_(problem.free.gather(1, index)[..., None])
        normal = (local * (model.weight * self._rest[rows])[:, None]) @ local.transpose(1, 2)
        diagonal = normal.diagonal(dim1=1, dim2=2)
        diagonal += problem.precision.gather(1, index)
        diagonal[:, SPECTRUM] += stiffness
        diagonal *= 1 + 1e-13
        return index, local, covariance_factor(torch.linalg.cholesky_ex(normal)[0])

    def errors(self, problem: Problem, model: Linearised) -> tuple[Uncertainty, Tensor, Tensor]:
        """Return the covariance, and each point's predicted variance (Hz²) and leverage."""
        index, local, factor = self.local_block(problem, model, torch.arange(len(problem.mean)))
        factors = torch.zeros((*problem.mean.shape, _LOCAL), dtype=torch.float64)
        factors.scatter_(1, index[..., None].expand(-1, -1, _LOCAL), factor)
        factors *= problem.free[..., None]
        uncertainty = Uncertainty(factors.numpy(), self.shared.numpy(), self.scale.numpy())
        local = (factor.transpose(1, 2) @ local).square_().sum(dim=1)
        used = model.weight > 0
        leverage = (1 - self._rest + self._rest**2 * local * model.weight).clamp_(max=1 - 1e-9)
        unseen = model.slope**2 * self._spread * self.scale[:, None] + local
        return uncertainty, torch.where(used, leverage / model.weight, unseen), leverage * used

    def determined(self, leverage: Tensor) -> Tensor:
        """Return the share of each crosstalk element's prior variance that the data removed."""
        typical = (1 - self.shared.diagonal() * self._precision)[1:].clamp(1e-9, 1 - 1e-9)
        odds = (self._variance * self._precision)[:, 1:] * (typical / (1 - typical))
        share = odds / (1 + odds)
        # The first points of a qubit go to its own, far vaguer parameters.
        total = (leverage.sum(dim=1, keepdim=True) - _LOCAL + 1).clamp(min=0)
        determined = torch.zeros((len(share), FIRST_LINE + share.shape[1]), dtype=torch.float64)
        determined[:, LINES] = share * ((total > 1) * total / share.sum(dim=1, keepdim=True))
        return determined
