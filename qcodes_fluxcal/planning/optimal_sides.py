"""Which side of its sweet spot each qubit should take: a sequential I-optimal design.

All qubits learn from the same voltages, so one linear design, of covariance C, stands for them all.
The mean variance of predictions over the operating region is tr(CM), with M the mean of xxᵀ there.
By the Sherman-Morrison formula a layout x lowers it by xᵀBx / (1 + xᵀCx), where B = CMC.
"""

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.parameters import design_matrix

# How much of the layouts still to come is counted as already measured. Without this, early
# layouts would chase directions that later ones cover anyway.
_LOOKAHEAD = 0.25
# Keep the design invertible with no layouts left, and for a qubit whose flux (Φ0²) hardly varies.
_LEAST_LAYOUTS, _LEAST_VARIANCE = 0.01, 1e-4
# Coordinate exchange finds a local optimum. More starts and flips trade time for a better one.
_RANDOM_STARTS, _MOST_FLIPS = 3, 300


class SideChooser:
    """The design so far, and the sides that would add most to it.

    Args:
        measured: (layout, qubit) flux of the layouts so far.
        operating: Typical (layout, qubit) flux of the operating region.
        remaining: The layouts still to come.
        two_sided: Whether they may use both sides.
    """

    def __init__(
        self, measured: Floats, operating: Floats, remaining: int, two_sided: bool
    ) -> None:
        self.count = len(measured)
        design = design_matrix(measured)
        mean, variance = np.append(1, operating.mean(axis=0)), np.append(0, operating.var(axis=0))
        moment = np.maximum(two_sided * mean**2 + variance, _LEAST_VARIANCE)
        ridge = (_LOOKAHEAD * remaining + _LEAST_LAYOUTS) * moment
        self._covariance = np.linalg.inv(design.T @ design + np.diag(ridge))
        along_mean = self._covariance @ mean
        self._benefit = np.outer(along_mean, along_mean)
        self._benefit += (self._covariance * variance) @ self._covariance
        self._wanted = np.where(mean < 0, -1.0, 1.0)

    def add(self, flux: Floats) -> None:
        """Count one more layout, by Sherman-Morrison updates of C and B."""
        layout = np.append(1, flux)
        c_x, b_x = self._covariance @ layout, self._benefit @ layout
        gain = c_x / (1 + layout @ c_x)
        b_x -= (layout @ b_x) / 2 * gain
        self._covariance -= np.outer(gain, c_x)
        self._benefit -= np.column_stack([gain, b_x]) @ np.array([b_x, gain])
        self.count += 1

    def value(self, flux: Floats) -> Floats:
        """Return the variance that each of some (layout, qubit) layouts would remove."""
        layouts = design_matrix(flux)
        gain, cost = (
            ((layouts @ m) * layouts).sum(axis=1) for m in (self._benefit, self._covariance)
        )
        return np.asarray(gain / (1 + cost))

    def choose(
        self, magnitude: Floats, signs: Floats, flippable: Mask, random: np.random.Generator
    ) -> Floats:
        """Return the best signs for these flux magnitudes, by coordinate exchange.

        Qubits that are not ``flippable`` keep their ``signs``.
        """
        covariance, benefit, wanted = self._covariance, self._benefit, self._wanted
        size, signs = np.append(1, magnitude), np.append(1, signs)
        flippable = np.append(False, flippable)
        starts = [wanted, -wanted, *random.choice([-1.0, 1.0], (_RANDOM_STARTS, len(size)))]
        layouts = np.where(flippable, starts, signs) * size
        b_x, c_x = layouts @ benefit, layouts @ covariance
        gain, cost = (b_x * layouts).sum(axis=1), 1 + (c_x * layouts).sum(axis=1)
        # The variance removed is gain / cost. Flipping x_k adds 4 (x_k² A_kk − x_k (Ax)_k) to xᵀAx.
        own_gain, own_cost = 4 * size**2 * np.diag(benefit), 4 * size**2 * np.diag(covariance)
        every = np.arange(len(layouts))
        for _ in range(min(len(size), _MOST_FLIPS)):
            new_gain = gain[:, None] - 4 * layouts * b_x + own_gain
            new_cost = cost[:, None] - 4 * layouts * c_x + own_cost
            ratio = np.where(flippable, new_gain / new_cost, 0)
            column = ratio.argmax(axis=1)
            better = every[ratio[every, column] > gain / cost * (1 + 1e-9)]
            if not better.size:
                break
            column = column[better]
            change = -2 * layouts[better, column]
            b_x[better] += change[:, None] * benefit[column]
            c_x[better] += change[:, None] * covariance[column]
            gain[better], cost[better] = new_gain[better, column], new_cost[better, column]
            layouts[better, column] *= -1
        return np.where(layouts[(gain / cost).argmax(), 1:] < 0, -1.0, 1.0)
