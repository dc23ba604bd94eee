"""Where the error of a measured frequency comes from, as in arXiv:2303.03347."""

import numpy as np

from ..model.arrays import Floats
from ..model.chip import Chip
from ..model.dressing import Couplings, dress
from ..model.forward import Prediction
from ..model.terms.zz import ZZShift
from ..model.uncertainty import MEDIAN_PER_DEVIATION

PAPER_STRAY_LEVEL = 0.03
# In lattice spacings, just beyond the diagonal.
_SECOND_NEIGHBOUR = 1.5
# A sample of this size gives the mean well enough, and keeps diagonalising cheap.
_MOST_QUBITS, _MOST_LAYOUTS = 36, 100


def stray_shift(chip: Chip, frequencies: Floats, level: float, seed: int = 0) -> float:
    """Return the mean shift (Hz) of (layout, qubit) frequencies by couplings the chip leaves out.

    As in the paper, those lie beyond second neighbours and have a spread of ``level`` times the
    typical coupling.
    """
    known = chip.coupling_graph()
    if not known.strength.size:
        return 0.0
    distance = chip.distances()[:, : known.size]
    patch = np.argsort(distance[0], kind="stable")[:_MOST_QUBITS]
    coupling = known.matrix()[np.ix_(patch, patch)]
    unknown = (coupling == 0) & ~(distance[np.ix_(patch, patch)] < _SECOND_NEIGHBOUR)
    spread = level * np.median(np.abs(known.strength))
    stray = np.abs(np.random.default_rng(seed).normal(0, spread, coupling.shape)) * unknown
    layouts = frequencies[-_MOST_LAYOUTS:, patch]

    def observed(matrix: Floats) -> Floats:
        first, second = np.nonzero(np.triu(matrix, 1))
        return dress(layouts, Couplings(len(patch), first, second, matrix[first, second]))

    return float(np.abs(observed(coupling + stray) - observed(coupling)).mean())


def error_budget(
    chip: Chip, zz: ZZShift, prediction: Prediction, line_errors: Floats
) -> dict[str, float]:
    """Return the typical error (Hz) from each source, and their sum in quadrature.

    ``line_errors`` are the (setting, qubit) line fits' standard errors, NaN for points not used.
    """
    if not (used := np.isfinite(line_errors)).any():
        return {}
    stray = stray_shift(chip, prediction.state.uncoupled, PAPER_STRAY_LEVEL)
    dispersive = np.sqrt(prediction.shifts["exchange"].variance[used])
    shift, variance = (each[used] for each in zz.unit_shift(prediction.state))
    # A shift that is neither fitted nor corrected counts in full.
    if zz.zz_strength or zz.strength_error:
        shift = np.hypot(zz.strength_error * shift, zz.zz_strength * np.sqrt(variance))
    budget = {
        "budget_line_fit": float(np.mean(line_errors[used])),
        "budget_dispersive": float(np.hypot(stray, np.median(dispersive))),
        # From the median, since the few points on a pole are kept out of the fit anyway.
        "budget_zz": float(np.median(np.abs(shift)) / MEDIAN_PER_DEVIATION),
    }
    return budget | {"budget_total": float(np.linalg.norm(list(budget.values())))}
