"""Gauss-Newton steps on large chips, by preconditioned conjugate gradients for all qubits at once.

With the whitened Jacobian J, (JᵀJ + P) step = b needs only products with J and Jᵀ. With fewer
layouts than lines, the dual system in J P⁻¹ Jᵀ + 1 (Woodbury's identity) is better conditioned.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..model.parameters import ROW, SPECTRUM
from .approximate_covariance import SharedInverse, local_columns
from .gauss_newton import Linearised, Problem

# Above this redundancy the system is conditioned well enough for float32, at twice the speed.
_SINGLE_PRECISION_REDUNDANCY = 0.12
# A step need not be exact, since the next starts from a float64 gradient. These trade iterations
# against steps. The χ² that a row may leave: of its first value, per column, and per dual point.
_OF_FIRST, _PER_COLUMN, _PER_POINT = 1e-2, 0.005, 0.01
# The share of rows that may stay unsolved, and what fully redundant data add to it.
_UNSOLVED, _UNSOLVED_IF_REDUNDANT, _MOST_ITERATIONS = 0.02, 0.2, 100
# In 1/Φ0². Keeps the dual preconditioner finite at a layout where nothing was measured.
_LEAST_WEIGHT = 1e-3

Operator = Callable[[Tensor], Tensor]


class _Jacobian:
    """Products with every qubit's Jacobian, each point divided by its error."""

    def __init__(self, problem: Problem, model: Linearised, kind: torch.dtype) -> None:
        self.root, self._free = model.weight.sqrt(), problem.free
        self.design, self.slope = problem.design.to(kind), (model.slope * self.root).to(kind)
        self._by_spectrum = (model.by_spectrum * self.root[:, None]).to(kind)

    def times(self, vector: Tensor) -> Tensor:
        short = vector.to(self.design.dtype)
        change = (short[:, ROW] @ self.design.T).mul_(self.slope)
        return change.add_((short[:, None, SPECTRUM] @ self._by_spectrum)[:, 0])

    def transposed_times(self, points: Tensor) -> Tensor:
        parts = [
            (self._by_spectrum @ points[..., None])[..., 0],
            (points * self.slope) @ self.design,
        ]
        return torch.cat(parts, dim=1) * self._free


class IterativeStepper:
    """Finds steps for one descent, reusing its preconditioner."""

    def __init__(self) -> None:
        self._inverse: SharedInverse | None = None

    def __call__(
        self,
        problem: Problem,
        model: Linearised,
        direction: Tensor,
        damping: Tensor,
        rows: Tensor,
    ) -> Tensor:
        """Return the step."""
        precision = problem.precision.clone()
        precision[:, SPECTRUM] += damping
        layouts, columns = problem.design.shape
        if layouts < columns:
            return _dual_step(problem, model, direction, precision, rows)
        inverse = self._inverse = self._inverse or SharedInverse(problem, model)
        index, _, factor = inverse.local_block(problem, model, rows, damping)
        kind = torch.float32 if inverse.redundancy > _SINGLE_PRECISION_REDUNDANCY else torch.float64
        jacobian = _Jacobian(problem, model, kind)
        shared, scale = inverse.shared.to(kind), inverse.scale[rows, None]

        def precondition(residual: Tensor) -> Tensor:
            result = torch.zeros_like(residual)
            result[:, ROW] = (residual[:, ROW].to(kind) @ shared) * scale
            local = factor @ (factor.transpose(1, 2) @ residual.gather(1, index)[..., None])
            return result.scatter_add_(1, index, local[..., 0]).mul_(problem.free)

        # The less redundant the data, the more the preconditioner overstates the first residual.
        ease = inverse.redundancy**2
        return _conjugate_gradients(
            lambda vector: jacobian.transposed_times(jacobian.times(vector)) + precision * vector,
            precondition,
            direction,
            lambda _, size, first: (
                size < (_OF_FIRST * ease * first).clamp(min=_PER_COLUMN * columns)
            ),
            unsolved=_UNSOLVED + _UNSOLVED_IF_REDUNDANT * ease,
        )


def _dual_step(
    problem: Problem, model: Linearised, direction: Tensor, precision: Tensor, rows: Tensor
) -> Tensor:
    """Solve the dual system for one multiplier per point, which gives the same step.

    Its matrix is 1 + K + UUᵀ. The few columns U, of a qubit's spectrum, offset and own line, have
    far vaguer priors than the crosstalk in K. They are kept apart, in double precision, and enter
    the preconditioner exactly, by Woodbury's identity.
    """
    jacobian, variance = _Jacobian(problem, model, torch.float64), problem.free / precision
    misfit = jacobian.root * (problem.frequency - model.predicted)
    relaxed = variance * (direction - jacobian.transposed_times(misfit))
    index, local = local_columns(problem, model, rows)
    local *= jacobian.root[:, None] * variance.gather(1, index).sqrt()[..., None]
    crosstalk = variance.scatter(1, index, 0.0)[:, ROW]
    flux_weight = jacobian.slope**2
    kernel = (problem.design * crosstalk.median(dim=0)[0]) @ problem.design.T
    kernel.diagonal().add_(1 / flux_weight.mean(dim=0).clamp(min=_LEAST_WEIGHT))
    kernel = torch.cholesky_inverse(torch.linalg.cholesky(kernel))
    scale = ((flux_weight + kernel.diagonal()).rsqrt_() * (jacobian.root > 0)).copysign_(
        model.slope
    )
    scaled = local * scale[:, None]
    solved = (scaled @ kernel).mul_(scale[:, None])
    inner = solved @ local.transpose(1, 2) + torch.eye(local.shape[1])
    solved = torch.linalg.solve_triangular(torch.linalg.cholesky(inner), solved, upper=False)
    design, slope, crosstalk = (x.float() for x in (problem.design, jacobian.slope, crosstalk))

    def through(columns: Tensor, points: Tensor) -> Tensor:
        return ((columns @ points[..., None]).transpose(1, 2) @ columns)[:, 0]

    def matrix(points: Tensor) -> Tensor:
        bulk = (((points.float() * slope) @ design).mul_(crosstalk) @ design.T).mul_(slope)
        return through(local, points).add_(points).add_(bulk)

    multipliers = _conjugate_gradients(
        matrix,
        lambda residual: ((residual * scale) @ kernel).mul_(scale).sub_(through(solved, residual)),
        misfit - jacobian.times(relaxed),
        # This residual is the misfit that the step would leave, in standard errors.
        lambda residual, *_: residual.square().sum(dim=1) < _PER_POINT * len(kernel),
        unsolved=_UNSOLVED,
    )
    return relaxed + variance * jacobian.transposed_times(multipliers)


def _conjugate_gradients(
    matrix: Operator,
    precondition: Operator,
    target: Tensor,
    solved: Callable[[Tensor, Tensor, Tensor], Tensor],
    unsolved: float,
) -> Tensor:
    """Solve one system per row, until all but a share of ``unsolved`` are ``solved``.

    ``solved`` takes the residual, its preconditioned size, and that size at the start.
    """
    solution, residual = torch.zeros_like(target), target.clone()
    search = precondition(residual)
    first = size = (residual * search).sum(dim=1)
    for _ in range(_MOST_ITERATIONS):
        product = matrix(search)
        length = (size / (search * product).sum(dim=1)).nan_to_num_(0, 0, 0)[:, None]
        solution.addcmul_(length, search)
        residual.addcmul_(length, product, value=-1)
        preconditioned = precondition(residual)
        size, before = (residual * preconditioned).sum(dim=1), size
        if solved(residual, size, first).double().mean() >= 1 - unsolved:
            break
        search = preconditioned.addcmul_((size / before).nan_to_num_(0, 0, 0)[:, None], search)
    return solution
