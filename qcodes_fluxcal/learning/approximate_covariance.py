"""Error bars for chips too large for one normal matrix per qubit.

All qubits see the same design D, so their normal matrices differ only through their weights. With
the mean weights W and prior precision P, C = (DᵀWD + P)⁻¹ is inverted once. A qubit's covariance,
which also preconditions its steps, is s·C plus a small block for its spectrum, offset and own line.
"""

import torch
from torch import Tensor

from ..model.parameters import FIRST_LINE, LINES, ROW
from ..model.uncertainty import Uncertainty
from .gauss_newton import Linearised, Problem, covariance_factor, damped_cholesky

_LOCAL = FIRST_LINE + 1
# Newton's method starts at s = 1 and moves by a factor e at most, so three steps cover the range.
# A qubit beyond that range resembles the others too little for C to describe it.
_NEWTON_STEPS, _SCALE_RANGE = 3, (0.2, 5)
# Keeps h / (1 − h) finite for a layout that alone determines a direction.
_MOST_LEVERAGE = 1 - 1e-6


class SharedInverse:
    """An approximate inverse of every qubit's normal matrix. Row k's own line is line k.

    Attributes:
        redundancy: The typical share of a point that the fit leaves in its residual, 1 − leverage.
    """

    def __init__(self, problem: Problem, model: Linearised) -> None:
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
        self._flux_variance = ((design @ self.shared) * design).sum(dim=1).clamp(min=0)
        leverage = (self._flux_variance * by_setting).clamp(max=_MOST_LEVERAGE)
        self.redundancy = float((1 - leverage).median())
        left_out_variance = self._flux_variance / (1 - leverage)
        scale, self._rest = _match_leverage(flux_weight * left_out_variance, leverage.sum())
        # Directions that no layout has probed yet keep the prior's variance, whatever the weights.
        lines = self.shared[1:, 1:]
        from_prior = (self._precision[1:] * (lines**2).sum(dim=1)).sum() / lines.trace()
        by_prior = (self._variance * self._precision)[:, 1:].mean(dim=1)
        self.scale = from_prior * by_prior + (1 - from_prior) * scale

    def local_block(
        self, problem: Problem, model: Linearised, rows: Tensor, damping: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the columns, Jacobian and covariance factor of spectrum, offset and own line."""
        index, local = local_columns(problem, model, rows)
        normal = (local * (model.weight * self._rest[rows])[:, None]) @ local.transpose(1, 2)
        normal.diagonal(dim1=1, dim2=2).add_(problem.precision.gather(1, index))
        return index, local, covariance_factor(damped_cholesky(normal, damping))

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
        unseen = model.slope**2 * self._flux_variance * self.scale[:, None] + local
        return uncertainty, torch.where(used, leverage / model.weight, unseen), leverage * used

    def determined(self, leverage: Tensor) -> Tensor:
        """Return the share of each crosstalk element's prior variance that the data removed."""
        typical = (1 - self.shared.diagonal() * self._precision)[1:].clamp(1e-9, 1 - 1e-9)
        data_to_prior = (self._variance * self._precision)[:, 1:] * (typical / (1 - typical))
        share = data_to_prior / (1 + data_to_prior)
        # The first points of a qubit go to its own, far vaguer parameters.
        total = (leverage.sum(dim=1, keepdim=True) - _LOCAL + 1).clamp(min=0)
        determined = torch.zeros((len(share), FIRST_LINE + share.shape[1]), dtype=torch.float64)
        determined[:, LINES] = share * ((total > 1) * total / share.sum(dim=1, keepdim=True))
        return determined


def local_columns(problem: Problem, model: Linearised, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return where these rows' spectrum, offset and own line stand, and the Jacobian by them."""
    index = torch.arange(_LOCAL).repeat(len(rows), 1)
    index[:, FIRST_LINE] += rows
    own = problem.design.T[1 + rows].mul_(model.slope)
    local = torch.cat([model.by_spectrum, model.slope[:, None], own[:, None]], dim=1)
    return index, local.mul_(problem.free.gather(1, index)[..., None])


def _match_leverage(variance_ratio: Tensor, total: Tensor) -> tuple[Tensor, Tensor]:
    """Return each qubit's scale s, and 1 − h for its points' leverages h.

    ``variance_ratio`` x is (qubit, layout): the variance of a point's prediction from the other
    points, over its own. Uneven weights and missing points cost information, so s is set where
    the leverages h = sx / (1 + sx) add up to ``total``, the number of determined parameters.
    Newton's method finds it in log s, with dh / d log s = h (1 − h).
    """

    def one_minus_leverage(scale: Tensor) -> Tensor:
        return (variance_ratio * scale[:, None]).add_(1).reciprocal_()

    scale = torch.ones(len(variance_ratio), dtype=torch.float64)
    for _ in range(_NEWTON_STEPS):
        rest = one_minus_leverage(scale)
        freedom = rest.sum(dim=1)
        excess = rest.shape[1] - freedom - total
        derivative = (freedom - rest.square_().sum(dim=1)).clamp(min=1e-9)
        scale = (scale * (-excess / derivative).clamp(-1, 1).exp()).clamp(*_SCALE_RANGE)
    return scale, one_minus_leverage(scale)
