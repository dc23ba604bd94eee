"""A Gauss-Newton step in parameters that several qubits see, such as couplings.

With J the Jacobian by the qubits' own rows, G that by the shared parameters and W the weights,
eliminating the rows leaves the Schur complement

    S = Gᵀ W G − Gᵀ W J A⁻¹ Jᵀ W G,

where A is block diagonal, and the row solver has already factorised A⁻¹ = F Fᵀ. A qubit sees few
of the shared parameters, so S is summed qubit by qubit. It is kept whole, since their errors and
the evidence for a prior need its determinant and inverse.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.forward import Model
from ..model.terms.base import State
from .local_blocks import typical_size
from .solver import Solution


class Posterior(NamedTuple):
    """The shared parameters, a factor of their covariance, and 2 log evidence for the prior."""

    values: Floats
    factor: Floats
    evidence: float


class SharedFit:
    """The ``blocks`` of a model, end to end, beside the best fit of its rows.

    ``residual`` is that fit's (setting, qubit) misses (Hz), which may be NaN where they have no
    weight.

    Attributes:
        present: The parameters as the model has them.
        normal: S.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        residual: Floats,
        solution: Solution,
        blocks: Sequence[str],
    ) -> None:
        assert solution.projected is not None
        self._model, self._blocks, self._solution = model, blocks, solution
        self.present = np.concatenate([np.ravel(model[block]) for block in blocks])
        self._ends = np.cumsum([0, *(np.size(model[block]) for block in blocks)])
        gradients = [model.gradient(block, state) for block in blocks]
        qubit = np.concatenate([each.qubit for each in gradients])
        parameter = np.concatenate(
            [g.parameter + n for g, n in zip(gradients, self._ends, strict=False)]
        )
        values = np.concatenate([each.values for each in gradients], axis=1)
        root = np.sqrt(solution.weight)
        misfit = solution.left_over(residual) * root
        self.normal, self._target = np.zeros((self.present.size,) * 2), np.zeros(self.present.size)
        self._taken = []
        for row, projected in enumerate(solution.projected):
            seen, place = np.unique(parameter[qubit == row], return_inverse=True)
            columns = values[:, qubit == row] @ np.eye(len(seen))[place] * root[:, row, None]
            taken = (projected * root[:, row, None]).T @ columns
            self.normal[np.ix_(seen, seen)] += columns.T @ columns - taken.T @ taken
            self._target[seen] += misfit[:, row] @ columns
            self._taken.append((seen, taken))

    def pull(self, values: Floats) -> Floats:
        """Return minus half the gradient of χ² at these values, the rows following."""
        return np.asarray(self._target + self.normal @ (self.present - values))

    def posterior(self, mean: Floats, prior_factor: Floats, damping: float = 0.0) -> Posterior:
        """Return the fit under a prior of this mean, and this factor of its covariance.

        Parameters along a curved valley, as a coupler's g and f_max, need Levenberg ``damping``.
        """
        size = prior_factor.shape[1]
        target = prior_factor.T @ self.pull(mean)
        if damping:
            target += damping * np.linalg.lstsq(prior_factor, self.present - mean)[0]
        lower = np.linalg.cholesky(
            prior_factor.T @ self.normal @ prior_factor + (1 + damping) * np.eye(size)
        )
        factor, whitened = np.linalg.solve(lower, prior_factor.T).T, np.linalg.solve(lower, target)
        evidence = whitened @ whitened - 2 * np.log(lower.diagonal()).sum()
        move = mean - self.present
        evidence += move @ (2 * self._target - self.normal @ move)
        return Posterior(mean + factor @ whitened, factor, float(evidence))

    def moved(self, values: Floats) -> Model:
        """Return the model with these values, and the rows following them."""
        change, factors = values - self.present, self._solution.uncertainty.factors
        taken = np.array([each @ change[seen] for seen, each in self._taken])
        follow = np.einsum("qpk,qk->qp", factors, taken[:, : factors.shape[2]])
        model = replace(self._model, rows=self._model.rows - follow)
        for block, part in zip(self._blocks, np.split(values, self._ends[1:-1]), strict=True):
            model = model.with_block(block, part.reshape(np.shape(model[block]))[()])
        return model

    def spread(self, factor: Floats) -> Floats:
        """Return the error (Hz) that this covariance factor leaves in each uncoupled frequency."""
        taken = np.array([each @ factor[seen] for seen, each in self._taken])
        return typical_size(self._solution.projected @ taken, self._solution)
