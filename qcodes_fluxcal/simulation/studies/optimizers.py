"""How fast each optimizer brings the paper's cost to its closed-form minimum, at M = 2N."""

import numpy as np
import xarray as xr

from ...learning.estimator import OPTIMIZERS
from ...learning.paper import measured_flux, train_matrix
from .claims import Claim, typical
from .device import Device
from .learners import draw_layouts
from .plan import Plan, Row, cases

_NAMES = {"lbfgs": "L-BFGS", "sgd": "SGD", "adam": "Adam"}
_CLOSE = 1.01
_SAMPLES = 80


def minimise(seed: int, qubits: int, iterations: int) -> list[Row]:
    """Return each optimizer's cost at some evaluations, and how many it needs (inf: too many)."""
    device = Device(seed, qubits)
    start = device.start_for("paper")
    voltages = draw_layouts(start, device.region, 2 * qubits, seed)
    flux = measured_flux(start.parameters, voltages, device.measure(voltages))
    least = np.linalg.lstsq(voltages, flux - start.offset)[1].mean() / len(voltages)
    kept = np.unique(np.geomspace(1, iterations, _SAMPLES).round().astype(int))
    rows: list[Row] = []
    for name in OPTIMIZERS:
        training = train_matrix(
            start.parameters, voltages, flux, optimizer=name, iterations=iterations
        )
        costs = training.costs / least
        close = np.flatnonzero(costs < _CLOSE)
        rows.append({"optimizer": name, "needed": close[0] + 1 if close.size else np.inf})
        rows += [
            {"optimizer": name, "evaluation": count, "cost": costs[count - 1]}
            for count in kept[kept <= len(costs)].tolist()
        ]
    return rows


def run(plan: Plan) -> xr.Dataset:
    """Return ``cost`` over (optimizer, qubits, evaluation, repetition), and ``needed``."""
    qubits, iterations = plan.choose(([16, 25, 36], 1000), ([16, 64, 100], 3000))
    return plan.gather(minimise, cases(plan.choose(1, 3), qubits=qubits, iterations=iterations))


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the evaluations that each optimizer needs."""

    def needed(optimizer: str, qubits: int) -> str:
        count = typical(dataset.needed, optimizer=optimizer, qubits=qubits)
        return f"{count:.0f}" if np.isfinite(count) else f"> {dataset.evaluation.values[-1]}"

    sizes = dataset.qubits.values.tolist()
    return [
        Claim(
            f"{label} evaluations, N = {', '.join(map(str, sizes))}",
            "fewest" if name == "lbfgs" else "more",
            ", ".join(needed(name, qubits) for qubits in sizes),
        )
        for name, label in _NAMES.items()
    ]
