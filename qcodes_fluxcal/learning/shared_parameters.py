"""A Gauss-Newton step in parameters that several qubits see, such as couplings.

With J the Jacobian by the qubits' own rows, G that by the shared parameters, W the weights and P
the prior's precision, eliminating the rows leaves the Schur complement

    S = Gᵀ W G + P − Gᵀ W J A⁻¹ Jᵀ W G,

where A is block diagonal. The row solver has already factorised A⁻¹ = F Fᵀ, so a product with S
is cheap, and conjugate gradients solve S δ = Gᵀ W r − P (θ − θ₀). Parameters such as
a coupler's g and f_max lie along a curved valley, so S is damped by the χ² that is still to be
gained (Levenberg).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.forward import Model
from ..model.parameters import predict
from ..model.terms.base import State
from .solver import Solution

_TOLERANCE = 1e-8


class BlockPrior(NamedTuple):
    """The mean and the standard deviation of a block's parameters."""

    mean: Any
    deviation: Any


class SharedStep(NamedTuple):
    """The model after a step, and the fall in χ² that the linearised fit expects of it."""

    model: Model
    gain: float


def shared_step(
    model: Model,
    state: State,
    residual: Floats,
    solution: Solution,
    priors: Mapping[str, BlockPrior],
    *,
    linear: bool = False,
) -> SharedStep:
    """Move the blocks in ``priors``, and the rows with them.

    ``solution`` is the best fit of the rows alone, and ``residual`` its (setting, qubit) misses
    (Hz), which may be NaN where they have no weight. A step in ``linear`` blocks is not damped.
    """
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, cg, factorized

    settings, qubits = residual.shape
    root_weight = np.sqrt(solution.weight)
    misfit = (np.nan_to_num(residual) * root_weight).ravel()
    to_gain = misfit @ misfit - (solution.weight > 0).sum() + solution.leverage.sum()
    damping = 1 if linear else 1 + max(to_gain, 0)
    columns, tension, scales = [], [], []
    # Parameters are in units of their priors, and points in units of their errors.
    for block, (mean, deviation) in priors.items():
        scales.append(np.broadcast_to(deviation, np.shape(model[block])).ravel())
        tension.append(np.ravel(model[block] - mean) / scales[-1])
        qubit, parameter, values = model.gradient(block, state)
        points = np.arange(settings)[:, None] * qubits + qubit
        values = values * root_weight[:, qubit] * scales[-1][parameter]
        places = points.ravel(), np.tile(parameter, settings)
        columns.append(sparse.csr_array((values.ravel(), places), (residual.size, scales[-1].size)))
    shared = sparse.hstack(columns, format="csr")
    rows = solution.uncertainty.project(state.voltages, *predict(model.rows, state.voltages)[1:])
    rows *= root_weight.T[..., None]

    def taken_up(points: Floats) -> Floats:
        """Return Fᵀ Jᵀ times (setting × qubit) values: how the rows would follow them."""
        return np.asarray(np.einsum("qsk,sq->qk", rows, points.reshape(settings, qubits)))

    def schur(step: Floats) -> Floats:
        points = shared @ step
        left = points - np.einsum("qsk,qk->sq", rows, taken_up(points)).ravel()
        return np.asarray(shared.T @ left + damping * step)

    shape = (shared.shape[1],) * 2
    alone = factorized((shared.T @ shared + damping * sparse.eye_array(shape[0])).tocsc())
    target = shared.T @ misfit - np.concatenate(tension)
    step = cg(
        LinearOperator(shape, schur), target, M=LinearOperator(shape, alone), rtol=_TOLERANCE
    )[0]

    follow = np.einsum("qpk,qk->qp", solution.uncertainty.factors, taken_up(shared @ step))
    model = replace(model, rows=model.rows - follow)
    parts = np.split(step, np.cumsum([scale.size for scale in scales]))
    for block, scale, part in zip(priors, scales, parts, strict=False):
        model = model.with_block(
            block, model[block] + (scale * part).reshape(np.shape(model[block]))
        )
    return SharedStep(model, float(target @ step))
