"""Which side of its sweet spot each qubit should take in the next layout.

All qubits learn from the same voltages, so one linear design stands for them all. A layout is
worth the variance that it removes from predictions over the operating region.
"""

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.parameters import design_matrix

# How much of the layouts still to come is counted as already measured. Without this, early
# layouts would chase directions that later ones cover anyway.
_LOOKAHEAD = 0.25
_RANDOM_STARTS = 3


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
        mean, spread = np.append(1, operating.mean(axis=0)), np.append(0, operating.var(axis=0))
        ridge = (_LOOKAHEAD * remaining + 0.01) * np.maximum(two_sided * mean**2 + spread, 1e-4)
        self._covariance = np.linalg.inv(design.T @ design + np.diag(ridge))
        along_mean = self._covariance @ mean
        self._worth = (
            np.outer(along_mean, along_mean) + (self._covariance * spread) @ self._covariance
        )
        self._wanted = np.where(mean < 0, -1.0, 1.0)

    def add(self, flux: Floats) -> None:
        """Count one more layout, without inverting anew."""
        layout = np.append(1, flux)
        doubt, pull = self._covariance @ layout, self._worth @ layout
        gain = doubt / (1 + layout @ doubt)
        pull -= (layout @ pull) / 2 * gain
        self._covariance -= np.outer(gain, doubt)
        self._worth -= np.column_stack([gain, pull]) @ np.array([pull, gain])
        self.count += 1

    def value(self, flux: Floats) -> Floats:
        """Return the variance that each of some (layout, qubit) layouts would remove."""
        layouts = design_matrix(flux)
        gain, cost = (
            ((layouts @ m) * layouts).sum(axis=1) for m in (self._worth, self._covariance)
        )
        return np.asarray(gain / (1 + cost))

    def choose(
        self, magnitude: Floats, signs: Floats, flippable: Mask, random: np.random.Generator
    ) -> Floats:
        """Return the best signs for these flux magnitudes, by coordinate exchange.

        Qubits that are not ``flippable`` keep their ``signs``.
        """
        covariance, worth, wanted = self._covariance, self._worth, self._wanted
        size, signs = np.append(1, magnitude), np.append(1, signs)
        flippable = np.append(False, flippable)
        starts = [wanted, -wanted, *random.choice([-1.0, 1.0], (_RANDOM_STARTS, len(size)))]
        layouts = np.where(flippable, starts, signs) * size
        pull, doubt = layouts @ worth, layouts @ covariance
        gain, cost = (pull * layouts).sum(axis=1), 1 + (doubt * layouts).sum(axis=1)
        own_gain, own_cost = 4 * size**2 * np.diag(worth), 4 * size**2 * np.diag(covariance)
        every = np.arange(len(layouts))
        for _ in range(min(len(size), 300)):
            new_gain = gain[:, None] - 4 * layouts * pull + own_gain
            new_cost = cost[:, None] - 4 * layouts * doubt + own_cost
            ratio = np.where(flippable, new_gain / new_cost, 0)
            column = ratio.argmax(axis=1)
            better = every[ratio[every, column] > gain / cost * (1 + 1e-9)]
            if not better.size:
                break
            column = column[better]
            change = -2 * layouts[better, column]
            pull[better] += change[:, None] * worth[column]
            doubt[better] += change[:, None] * covariance[column]
            gain[better], cost[better] = new_gain[better, column], new_cost[better, column]
            layouts[better, column] *= -1
        return np.where(layouts[(gain / cost).argmax(), 1:] < 0, -1.0, 1.0)
