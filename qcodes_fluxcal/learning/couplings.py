"""Learning the couplings: those of unknown strength always, and others where the data object.

A wrong coupling pushes a qubit much the same way in every layout, so the rows take most of it for
the qubit's own frequency, and so would a validation. It shows only in how the push varies.

Pairs are of three kinds: unknown, stated, and adjacent but not listed. The evidence decides which
kinds are free, and how alike a free kind's couplings are. Any other pair may then go free alone.
"""

from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.chip import Chip
from ..model.dressing import Couplings
from ..model.effects import Coupling
from ..model.forward import Model
from ..model.terms.base import State
from ..model.terms.zz import ZZShift
from ..model.thresholds import NEIGHBOUR_DISTANCE
from .shared_parameters import Posterior, SharedFit
from .solver import Solution

# How far J² may be off (Hz²), as fixed couplings reach about 15 MHz; and the shares of that by
# which the couplings of one kind may differ from each other.
_SQUARED_ERROR, _SCATTERS = 1.5e7**2, (0.1, 0.3, 1.0)
# In such errors. Only a fit that is wrong altogether pulls a coupling further.
_FURTHEST = 8
# Twice the log of the odds that free a kind, and one pair among many.
_KIND_EVIDENCE, _PAIR_EVIDENCE = 6.0, 12.0
# The ZZ shift grows with J² too, so its strength is free alongside. Neighbours are usually barely
# excited or saturated: the mean, the deviation and the probability of each prior, and the range.
_ZZ_PRIORS, _ZZ_RANGE = ((0.6, 0.5, 0.25), (0.0, 0.03, 0.45), (1.0, 0.05, 0.3)), (0.0, 2.0)


class LearnedCouplings(NamedTuple):
    """The ``free`` pairs' J² and its error (Hz²), and the error (Hz) that they leave each qubit."""

    pairs: Couplings
    free: Mask
    squared: Floats
    errors: Floats
    spread: Floats

    def stored(self, qubits: tuple[str, ...]) -> list[Coupling]:
        """Return them by name. An error is half the interval's width, which is finite at J = 0."""
        low, size, high = (
            np.sqrt((self.squared + k * self.errors).clip(min=0)) for k in (-1, 0, 1)
        )
        return [
            Coupling(
                first=qubits[self.pairs.first[pair]],
                second=qubits[self.pairs.second[pair]],
                strength=np.copysign(size[pair], self.pairs.strength[pair]),
                error=(high - low)[pair] / 2,
            )
            for pair in np.flatnonzero(self.free)
        ]


class CouplingSearch:
    """Weighs the couplings of ``stated``, and those that adjacent qubits of ``chip`` may have."""

    def __init__(self, chip: Chip, stated: ZZShift) -> None:
        graph = stated.pairs
        matrix, unknown = graph.matrix(), np.zeros((graph.size, graph.size), dtype=bool)
        unknown[graph.first, graph.second] = np.asarray(stated.squared_errors) > 0
        adjacent = chip.distances()[:, : graph.size] < NEIGHBOUR_DISTANCE
        ends = np.nonzero(np.triu(adjacent | (matrix != 0), 1))
        self.pairs = Couplings(graph.size, ends[0], ends[1], matrix[ends])
        self._unknown, listed = (unknown | unknown.T)[ends], self.pairs.strength != 0
        self._optional = [kind for kind in (listed & ~self._unknown, ~listed) if kind.any()]

    def step(
        self, model: Model, state: State, residual: Floats, solution: Solution
    ) -> tuple[Model, LearnedCouplings]:
        """Return the model with the likeliest couplings, and what was learned."""
        pairs, zz = self.pairs, model.zz
        present = zz.couplings.matrix()[pairs.first, pairs.second] ** 2
        every = replace(zz, pairs=pairs, couplings_squared=present, squared_errors=0.0)
        fit = SharedFit(
            model.coupled_by(every), state, residual, solution, ("couplings_squared", "zz_strength")
        )
        free_zz = zz.strength_error > 0 and not zz.settled
        zz_priors = _ZZ_PRIORS if free_zz else ((zz.zz_strength, 0.0, 1.0),)

        def posterior(
            kinds: list[Mask], each: Floats, zz_prior: tuple[float, ...] = zz_priors[0]
        ) -> Posterior:
            strength, deviation, probability = zz_prior
            factor = np.column_stack([*kinds, np.diag(each)[:, each > 0]]) * _SQUARED_ERROR
            factor = np.pad(factor, (0, 1))
            factor[-1, -1] = deviation
            found = fit.posterior(np.append(pairs.strength**2, strength), factor)
            return found._replace(evidence=found.evidence + 2 * np.log(probability))

        tries = []
        for scatter, *freed in product(_SCATTERS, *[(False, True)] * len(self._optional)):
            kinds = [self._unknown, *compress(self._optional, freed)]
            each = scatter * np.any(kinds, axis=0)
            found = posterior(kinds, each)
            tries.append((found.evidence - _KIND_EVIDENCE * sum(freed), kinds, each, found))
        _, kinds, each, found = max(tries, key=lambda one: one[0])
        alone = _pair_evidence(fit, found)[:-1]
        if alone.max() > _PAIR_EVIDENCE:
            each[alone > max(_PAIR_EVIDENCE, alone.max() / 2)] = 1.0
        found = max(
            (posterior(kinds, each, prior) for prior in zz_priors), key=lambda one: one.evidence
        )

        free, squared = (
            each > 0,
            found.values[:-1].clip(0, pairs.strength**2 + _FURTHEST * _SQUARED_ERROR),
        )
        errors = np.linalg.norm(found.factor[:-1], axis=1)
        learned = LearnedCouplings(
            pairs, free, squared, errors, fit.spread(found.factor) * free.any()
        )
        strength = float(np.clip(found.values[-1], *_ZZ_RANGE)) if free.any() else zz.zz_strength
        moved, used = fit.moved(np.append(squared, strength)), free | (pairs.strength != 0)
        graph = Couplings(
            pairs.size,
            pairs.first[used],
            pairs.second[used],
            np.copysign(np.sqrt(squared).clip(min=1), pairs.strength)[used],
        )
        term = replace(
            moved.zz, pairs=graph, couplings_squared=squared[used], squared_errors=errors[used]
        )
        return moved.coupled_by(term), learned


def _pair_evidence(fit: SharedFit, found: Posterior) -> Floats:
    """Return the evidence for freeing each parameter on top of those that are."""
    normal = (fit.normal.diagonal() - ((fit.normal @ found.factor) ** 2).sum(axis=1)).clip(min=0)
    gain = fit.pull(found.values) ** 2 / (normal + _SQUARED_ERROR**-2)
    return np.asarray(gain - np.log1p(normal * _SQUARED_ERROR**2))
