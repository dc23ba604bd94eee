"""Carrying a calibration over to a chip file that has changed since."""

import numpy as np

from ..errors import InputError
from ..parsing.names import list_names
from .calibration import Calibration
from .calibration_file import PER_QUBIT
from .chip import Chip
from .parameters import FIRST_LINE, OFFSET
from .uncertainty import Uncertainty


def aligned(calibration: Calibration, chip: Chip) -> Calibration:
    """Return the calibration in ``chip``'s order, with its couplings, sides and avoid zones."""
    if not isinstance(calibration, Calibration):
        raise InputError(
            f"Expected a Calibration, got {type(calibration).__name__}. Load one with "
            "Calibration.load, or take a result's .calibration."
        )
    if calibration.chip == chip and calibration.lines == chip.line_names:
        return calibration
    different = {*calibration.qubits} ^ {*chip.qubit_names} | {*calibration.lines} ^ {
        *chip.line_names
    }
    if different:
        raise InputError(
            f"The calibration and the chip do not both have {list_names(sorted(different))}. "
            "Use the chip file that the calibration was made with, or calibrate afresh."
        )
    place = {name: index for index, name in enumerate(calibration.lines)}
    columns = np.array([place[name] for name in chip.line_names])
    rows = columns[: len(chip.qubits)]
    order = np.concatenate([np.arange(FIRST_LINE), FIRST_LINE + columns])
    uncertainty = calibration.uncertainty
    if uncertainty is not None:
        block = order[OFFSET:] - OFFSET
        uncertainty = Uncertainty(
            uncertainty.factors[rows][:, order],
            None if uncertainty.shared is None else uncertainty.shared[np.ix_(block, block)],
            None if uncertainty.scale is None else uncertainty.scale[rows],
        )
    return calibration.replace(
        chip=chip,
        matrix=calibration.matrix[np.ix_(rows, columns)],
        uncertainty=uncertainty,
        provenance=calibration.provenance[np.ix_(rows, order)],
        **{name: getattr(calibration, name)[rows] for name in PER_QUBIT},
    )
