"""A Gauss-Newton step in further parameters of each qubit alone, such as its drift.

With W the weights, J the Jacobian by a qubit's row and F Fᵀ that row's covariance, the row can
take up P Pᵀ of any pattern, where P = W^½ J F. For further columns G with prior deviations σ, what
is left to solve is the Schur complement

    A = 1 + σ Gᵀ W^½ (1 − P Pᵀ) W^½ G σ,    A z = σ b,    b = Gᵀ W r.

The same matrix gives the evidence for the columns, 2 log Bayes factor = bᵀσ A⁻¹ σb − log det A.
Choosing σ by it (empirical Bayes) makes an effect cost nothing where the data lack it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ..model.arrays import Floats
from ..model.parameters import OFFSET
from ..model.uncertainty import Uncertainty
from .gauss_newton import covariance_factor, tensor
from .solver import Solution

# In prior deviations. Only a row that is wrong altogether pulls a parameter further.
_FURTHEST = 8


class Block(NamedTuple):
    """Some parameters of every qubit, counted from their prior's mean.

    Attributes:
        columns: The (setting, qubit, parameter) derivatives of the lines (Hz).
        deviation: The prior's, for (qubit, parameter). Zero holds a parameter.
        present: What their present values do to the (setting, qubit) lines.
        held: A calibration stores their values, and the rows' errors for those values.
    """

    columns: Floats
    deviation: Any
    present: Floats | float = 0.0
    held: bool = False


class Estimate(NamedTuple):
    """A block's (qubit, parameter) values and errors, and the error (Hz) it adds to each qubit.

    ``with_offset`` is each parameter's correlation with the offset.
    """

    values: Floats
    errors: Floats
    spread: Floats
    with_offset: Floats


class LocalStep(NamedTuple):
    """The fit with the rows following the blocks, its (setting, qubit) misses, and the blocks."""

    solution: Solution
    residual: Floats
    estimates: dict[str, Estimate]


class LocalFit:
    """Blocks that join the best fit of the rows, whose (setting, qubit) misses are ``residual``.

    Blocks that are ``held`` come last.
    """

    def __init__(self, solution: Solution, residual: Floats, blocks: Mapping[str, Block]) -> None:
        assert solution.projected is not None
        self._solution, self._blocks = solution, blocks
        self._residual, root = solution.left_over(residual).T, np.sqrt(solution.weight).T[..., None]
        ends = np.cumsum([0, *(block.columns.shape[-1] for block in blocks.values())])
        self._parts = {name: slice(*ends[i : i + 2]) for i, name in enumerate(blocks)}
        present = np.zeros(residual.shape) + sum(block.present for block in blocks.values())
        # The present effect goes along as one more column.
        columns = [*(block.columns for block in blocks.values()), present[..., None]]
        self._columns = np.concatenate(columns, axis=-1).swapaxes(0, 1)
        whitened = self._columns * root
        self._taken = (solution.projected * root).swapaxes(1, 2) @ whitened
        normal = whitened.swapaxes(1, 2) @ whitened - self._taken.swapaxes(1, 2) @ self._taken
        self._normal = normal[:, :-1, :-1]
        self._target = (whitened * root * self._residual[..., None]).sum(axis=1)[:, :-1]
        self._target += normal[:, :-1, -1]

    def _deviations(self, changes: Mapping[str, Any]) -> Floats:
        deviation = np.zeros(self._target.shape)
        for name, block in self._blocks.items():
            deviation[:, self._parts[name]] = changes.get(name, block.deviation)
        return deviation

    def _factorised(self, deviation: Floats) -> torch.Tensor:
        scaled = self._normal * deviation[..., None] * deviation[..., None, :]
        return torch.linalg.cholesky_ex(tensor(scaled + np.eye(scaled.shape[-1])))[0]

    def evidence(self, name: str, deviations: list[Any]) -> Floats:
        """Return the (choice, qubit) evidence for all blocks, with these priors for one."""
        deviation = np.array([self._deviations({name: each}) for each in deviations])
        lower = self._factorised(deviation)
        target = tensor(deviation * self._target)[..., None]
        gain = torch.linalg.solve_triangular(lower, target, upper=False).square().sum(dim=(-2, -1))
        evidence = gain - 2 * lower.diagonal(dim1=-2, dim2=-1).log().sum(dim=-1)
        return np.asarray(evidence.nan_to_num(0, 0, 0).numpy())

    def solve(self, **changes: Any) -> LocalStep:
        """Take the step, with the priors of some blocks changed."""
        old, deviation = self._solution, self._deviations(changes)
        assert old.projected is not None
        # Upper triangular, so that the first factors are those with the later blocks held.
        factor = covariance_factor(self._factorised(deviation)).nan_to_num(0, 0, 0).numpy()
        factor = deviation[..., None] * factor
        values = factor @ (factor.swapaxes(1, 2) @ self._target[..., None])
        values = values.clip(-_FURTHEST * deviation[..., None], _FURTHEST * deviation[..., None])
        step = np.concatenate([values, -np.ones((len(values), 1, 1))], axis=1)
        left = self._columns - old.projected @ self._taken
        projected = left[..., :-1] @ factor
        factors = old.uncertainty.factors
        follow = -factors @ self._taken[:, : factors.shape[2]]
        free = sum(b.columns.shape[-1] for b in self._blocks.values() if not b.held)
        variance = old.variance + (projected**2).sum(axis=2).T
        residual = self._residual - (left @ step)[..., 0]
        every = np.concatenate([old.projected, projected], axis=2)
        solution = replace(
            old,
            parameters=old.parameters + (follow @ step)[..., 0],
            uncertainty=Uncertainty(
                np.concatenate([factors, follow[..., :-1] @ factor[..., :free]], axis=2)
            ),
            variance=variance,
            leverage=(variance * old.weight).clip(max=1 - 1e-9),
            projected=every,
            prior_pull=np.einsum("qsk,qs->qk", every, old.weight.T * residual),
        )
        errors = np.linalg.norm(factor, axis=2)
        covariance = (factor * (follow[:, [OFFSET], :-1] @ factor)).sum(axis=2)
        offset_error = np.linalg.norm(solution.uncertainty.factors[:, [OFFSET]], axis=2)
        correlation = (covariance / (errors * offset_error).clip(min=1e-300)).clip(-1, 1)
        estimates = {
            name: Estimate(
                values[:, part, 0],
                errors[:, part],
                typical_size(projected[..., part], old),
                correlation[:, part],
            )
            for name, part in self._parts.items()
        }
        return LocalStep(solution, residual.T, estimates)


def typical_size(factors: Floats, solution: Solution) -> Floats:
    """Return each qubit's root mean square of (qubit, setting, factor) errors over its points."""
    weight = solution.weight.T
    squares = (weight * (factors**2).sum(axis=2)).sum(axis=1)
    return np.asarray(np.sqrt(squares / weight.sum(axis=1).clip(min=1e-300)))
