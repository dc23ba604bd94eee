"""Retraining the matrix from an earlier estimate, at half the noise."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .claims import Claim, claim, hertz, percent, typical
from .device import PAPER_QUBITS, Device
from .learners import calibrations, learning_curve, scores
from .plan import Plan, Row, cases

_FINE_NOISE = 0.25e6
_FIRST_LAYOUTS, _LAYOUTS = 30, 20


def retrain(seed: int, protocol: str, start_error: float, sizes: Sequence[int]) -> list[Row]:
    """Return the scores from a matrix whose off-diagonal elements are off by ``start_error``."""
    device = Device(seed, noise=_FINE_NOISE)
    change = np.random.default_rng([seed, 5]).normal(0, start_error, (PAPER_QUBITS, PAPER_QUBITS))
    np.fill_diagonal(change, 0)
    start = device.start_for("paper").replace(matrix=device.truth.matrix + change)
    return scores(device, calibrations(device, protocol, sizes, start, retrain="matrix"))


def run(plan: Plan) -> xr.Dataset:
    """Return ``error`` and ``distance`` over (protocol, start_error, layouts, repetition).

    ``reference_error`` is a first calibration by "paper": M = 30, with 0.5 MHz noise.
    """
    errors, repetitions = plan.choose(([1e-4, 1e-2], 3), ([1e-4, 1e-3, 1e-2], 10))
    sizes = (5, 10, 15, 17, _LAYOUTS, 25, 30)
    wanted = cases(repetitions, protocol="paper", start_error=errors, sizes=sizes)
    if plan.quick:
        wanted += cases(1, protocol="joint", start_error=errors[-1], sizes=(_LAYOUTS,))
    else:
        wanted += cases(2, protocol="joint", start_error=errors, sizes=(_LAYOUTS, 30))
    first = plan.gather(
        learning_curve, cases(repetitions, protocol="paper", sizes=(_FIRST_LAYOUTS,))
    )
    reference = first.error.sel(protocol="paper", layouts=_FIRST_LAYOUTS, drop=True)
    return plan.gather(retrain, wanted).assign(reference_error=reference)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the error after 20 layouts, beside that of a first calibration."""
    first = hertz(typical(dataset.reference_error))
    return [Claim(f"Error of a first calibration, M = {_FIRST_LAYOUTS}", "", first)] + [
        claim(
            f"Error, M = {_LAYOUTS}, start off by {percent(error)}",
            "as the first",
            dataset.error,
            start_error=error,
            layouts=_LAYOUTS,
        )
        for error in dataset.start_error.values.tolist()
    ]
