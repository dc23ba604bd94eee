"""The sweeps of the direct method: one qubit parked on a slope, one other line swept."""

from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..learning.checking import Checker
from ..model.arrays import Floats, Integers
from ..model.calibration import Branch, Calibration
from ..model.parameters import predict, predict_flux
from ..model.region import Reach, Region
from ..parsing.names import require_known

# The paper sweeps a line by this many periods each way.
_PAPER_SWING = 0.3
# Places are tried over the steep part of the band (Hz below f_max), with a nominal error (Hz).
_PARKING_BAND, _PARKING_TRIES, _PARKING_ERROR = (4e8, 1e9), 9, 1e7
# In Hz per Φ0. A flatter point is so near a sweet spot that its side is uncertain.
_LEAST_SLOPE = 3e8


def element_indices(calibration: Calibration, elements: Any) -> Integers:
    """Return the (element, 2) rows and columns of (qubit, line) pairs, or of all that there are."""
    qubits, lines = calibration.qubits, calibration.lines
    if elements is None:
        wanted = calibration.calibrated[:, None] & ~np.eye(len(qubits), len(lines), dtype=bool)
        if not wanted.any():
            raise InputError("This chip has no crosstalk to measure: it needs a second line.")
        return np.argwhere(wanted)
    if not elements or not all(isinstance(pair, list) and len(pair) == 2 for pair in elements):
        raise InputError(f"elements lists (qubit, line) pairs: [('q0', 'q1')]; got {elements!r}.")
    pairs = dict.fromkeys((str(qubit), str(line)) for qubit, line in elements)
    require_known([qubit for qubit, _ in pairs], qubits, "qubit")
    require_known([line for _, line in pairs], lines, "line")
    for qubit, line in pairs:
        if qubit == line:
            raise InputError(f"The element ({qubit}, {line}) is 1 by definition. Leave it out.")
        if qubit in calibration.excluded:
            raise InputError(f"{qubit} is not calibrated ({calibration.excluded[qubit]}).")
    return np.array([(qubits.index(qubit), lines.index(line)) for qubit, line in pairs])


def direct_sweeps(
    checker: Checker, limits: Floats, elements: Integers, points: int, branch: Branch = None
) -> Floats:
    """Return (element, point, line) voltages. Lines that are neither parked nor swept rest at zero.

    Each qubit is parked where its slope is steep and its neighbours disturb it least.
    """
    calibration = checker.calibration
    count, parameters = len(calibration.qubits), calibration.parameters
    region = Region(limits, calibration.chip.branch_signs(branch), _PARKING_BAND)
    reach = Reach(region, parameters, ~calibration.calibrated)
    inner, outer = reach.interval(reach.signs)
    parking = reach.signs * np.linspace(inner, outer, _PARKING_TRIES)
    rest = np.clip(0.0, *limits.T)
    parked = rest[:count] + (parking - predict_flux(parameters, rest)) / reach.own
    parked = parked.clip(*limits[:count].T)
    ends = limits.copy()
    swing = _PAPER_SWING * np.abs(calibration.period)[:, None] * [-1, 1]
    ends[:count] = (rest[:count, None] + swing).clip(limits[:count, :1], limits[:count, 1:])
    sweeps = []
    for row, column in elements:
        tries = np.tile(rest, (_PARKING_TRIES, points, 1))
        tries[..., row] = parked[:, row, None]
        tries[..., column] = np.linspace(ends[column, 0], ends[column, 1], points)
        information = _information(checker, tries, row, column)
        if not information.any():
            raise LimitError(
                f"{calibration.qubits[row]} reaches no slope outside its avoid zones. Widen its "
                "limits, or leave it out of elements."
            )
        sweeps.append(tries[information.argmax()])
    return np.array(sweeps)


def _information(checker: Checker, tries: Floats, row: int, column: int) -> Floats:
    """Return the Fisher information on one element of each of (try, point, line) sweeps."""
    calibration, voltages = checker.calibration, tries.reshape(-1, tries.shape[-1])
    frequency, _, slope = predict(calibration.parameters, voltages)
    shift = checker.model.predict(checker.model.state(voltages, _PARKING_ERROR)).shift
    weight = slope[:, row] ** 2 / (checker.noise**2 + shift.variance[:, row])
    weight *= np.abs(slope[:, row]) > _LEAST_SLOPE
    for low, high in calibration.avoid.get(calibration.qubits[row], ()):
        weight *= (frequency[:, row] < low) | (frequency[:, row] > high)
    lever = (voltages[:, column] - voltages[:, column].mean()) ** 2
    return np.asarray((weight * lever).reshape(tries.shape[:2]).sum(axis=1))
