"""Fidelity of successive 2π rotations about X, at the paper's 10 MHz Rabi frequency."""

import numpy as np
import xarray as xr

from ...model.fidelity import x_gate_fidelity
from .claims import Claim, claim, hertz, typical
from .learners import learning_curve
from .plan import Plan, cases, to_dataset

_PUBLISHED = {0.1e6: "> 95%", 0.3e6: "> 95%", 0.5e6: "falls after 20 gates"}
_GATES, _LAYOUTS = 100, 50


def _fidelity(error: float, gates: int = _GATES) -> float:
    return float(x_gate_fidelity(error, angle=2 * np.pi * gates))


def run(plan: Plan) -> xr.Dataset:
    """Return ``fidelity`` over (detuning, gates), and each method's ``error`` at M = 50."""
    wanted = cases(plan.choose(2, 10), protocol="paper", sizes=(_LAYOUTS,))
    wanted += cases(plan.choose(0, 3), protocol="joint", sizes=(_LAYOUTS,))
    curves = to_dataset(
        {"detuning": detuning, "gates": gates, "fidelity": _fidelity(detuning, gates)}
        for detuning in _PUBLISHED
        for gates in range(_GATES + 1)
    )
    return curves.assign(error=plan.gather(learning_curve, wanted).error.squeeze("layouts"))


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the fidelity after 100 gates, at the paper's errors and at each method's own."""
    return [
        Claim(
            f"Fidelity of {_GATES} gates, {hertz(detuning)} off",
            published,
            f"{typical(dataset.fidelity, detuning=detuning, gates=_GATES):.2%}",
        )
        for detuning, published in _PUBLISHED.items()
    ] + [
        claim(
            f"The same at the median error of M = {_LAYOUTS}",
            "> 95%",
            dataset.error,
            lambda error: f"{_fidelity(error):.2%}",
        )
    ]
