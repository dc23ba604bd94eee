"""Error against the size of the chip, at 0.5 MHz noise."""

import xarray as xr

from .claims import Claim, claim
from .learners import learning_curve
from .plan import Plan, cases


def run(plan: Plan) -> xr.Dataset:
    """Return ``error`` and ``distance`` over (protocol, qubits, layouts, repetition)."""
    sizes = plan.choose((32, 80, 128, 200), (10, 20, 32, 50, 80, 100, 128, 200, 300, 400))
    wanted = cases(plan.choose(1, 3), protocol="paper", qubits=[16, 64, 100], sizes=sizes)
    joint = {16: (32,)} if plan.quick else {16: (32, 200), 64: (80, 200), 100: (200,)}
    for qubits, own_sizes in joint.items():
        wanted += cases(1, protocol="joint", qubits=qubits, sizes=own_sizes)
    return plan.gather(learning_curve, wanted)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the errors that the paper bounds."""
    bounded = [(16, 200), (64, 200), (100, 200), (100, 300), (100, 400)]
    rows = [(16, 32, "M ≈ 2N is enough"), *((*case, "< 200 kHz") for case in bounded)]
    return [
        claim(f"Error, N = {count}, M = {size}", bound, dataset.error, qubits=count, layouts=size)
        for count, size, bound in rows
    ]
