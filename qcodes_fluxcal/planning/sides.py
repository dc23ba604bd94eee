"""Which side of its sweet spot each qubit should take in the next layout.

All qubits learn from the same voltages, so one linear design stands for them all. A layout is
worth the variance that it removes from predictions over the operating region.
"""

import numpy as np

from ..model.arrays import Floats, Mask

# How much of the layouts still to come is counted as already measured. Without this, early
# layouts would chase directions that later ones cover anyway.
_LOOKAHEAD = 0.25
_RANDOM_STARTS = 3


def choose_sides(
    measured: Floats,
    operating: Floats,
    magnitude: Floats,
    signs: Floats,
    flippable: Mask,
    remaining: int,
    random: np.random.Generator,
) -> Floats:
    """Return the signs that serve the operating region best, by coordinate exchange.

    Args:
        measured: (layout, column) flux of the layouts so far, with any further lines.
        operating: Typical (layout, column) flux of the operating region.
        magnitude: The next layout's flux magnitudes.
        signs: The sides to keep where not ``flippable``.
        flippable: The columns that may take either side.
        remaining: The layouts still to come.
        random: Seeds the search.
    """
    design = np.column_stack([np.ones(len(measured)), measured])
    mean, spread = np.append(1, operating.mean(axis=0)), np.append(0, operating.var(axis=0))
    size, signs, flippable = (
        np.append(1, magnitude),
        np.append(1, signs),
        np.append(False, flippable),
    )
    ridge = (_LOOKAHEAD * remaining + 0.01) * np.maximum(size**2, 1e-4)
    covariance = np.linalg.inv(design.T @ design + np.diag(ridge))
    along_mean = covariance @ mean
    worth = np.outer(along_mean, along_mean) + (covariance * spread) @ covariance

    wanted = np.where(mean < 0, -1.0, 1.0)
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
