"""Whether the data contradict the chip file's couplings.

A wrong coupling pushes a qubit much the same way in every layout, so the fit takes most of it for
the qubit's own frequency, and so would a validation. It shows only in how the push varies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.chip import Chip
from ..model.dressing import Couplings
from ..model.forward import Model
from ..model.parameters import predict
from .joint import JointFit
from .shared_parameters import BlockPrior, shared_step

# Qubits within this many lattice spacings may be coupled, whatever the chip file says.
_ADJACENT = 1.2
# How far J² may be off (Hz²). Fixed couplings reach about 15 MHz.
_SQUARED_ERROR = 1.5e7**2
_FALSE_ALARM = 1e-3


class CouplingCheck(NamedTuple):
    """Per qubit, the error (Hz) that wrong couplings cause; and the pair that is furthest off."""

    error: Floats
    pair: tuple[int, int]
    coupling: float


def check_couplings(fit: JointFit, chip: Chip) -> CouplingCheck | None:
    """Free the couplings for one step. Return None unless that explains the data better."""
    from scipy.special import chdtri

    stated = fit.model.zz.pairs.matrix()
    adjacent = chip.distances()[:, : len(stated)] < _ADJACENT
    first, second = np.nonzero(np.triu(adjacent | (stated != 0), 1))
    if not first.size or fit.uncertainty.shared is not None:
        return None
    pairs = Couplings(len(stated), first, second, stated[first, second])
    zz = replace(fit.model.zz, pairs=pairs, couplings_squared=pairs.strength**2)
    free, gain = shared_step(
        Model.of(fit.parameters, zz),
        fit.state(),
        fit.points().frequency - fit.solution.predicted,
        fit.solution,
        {"couplings_squared": BlockPrior(zz.couplings_squared, _SQUARED_ERROR)},
        linear=True,
    )
    if gain < chdtri(first.size, _FALSE_ALARM):
        return None
    change = np.abs(predict(free.rows, fit.voltages)[0] - fit.solution.predicted)
    worst = np.abs(free["couplings_squared"] - zz.couplings_squared).argmax()
    coupling = float(np.sqrt(max(free["couplings_squared"][worst], 0)))
    return CouplingCheck(np.median(change, axis=0), (first[worst], second[worst]), coupling)
