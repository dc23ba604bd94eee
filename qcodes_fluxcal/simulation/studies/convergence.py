"""Error against the number of layouts and the measurement noise, on 16 qubits."""

import xarray as xr

from .claims import Claim, claim
from .learners import learning_curve
from .plan import Plan, cases


def run(plan: Plan) -> xr.Dataset:
    """Return ``error`` and ``distance`` over (protocol, noise, layouts, repetition)."""
    noise = [0.0, 0.5e6, 1e6]
    sizes = plan.choose((10, 20, 30, 50, 100), (5, 10, 15, 20, 25, 30, 40, 50, 70, 100))
    wanted = cases(plan.choose(1, 15), protocol="paper", noise=noise, sizes=sizes)
    if plan.quick:
        wanted += cases(1, protocol="joint", noise=0.5e6, sizes=(50,))
    else:
        wanted += cases(3, protocol="joint", noise=0.5e6, sizes=(20, 25, 30, 50, 100))
        wanted += cases(2, protocol="joint", noise=[0.0, 1e6], sizes=(30, 100))
    return plan.gather(learning_curve, wanted)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the plateaus of the error and of the matrix distance."""
    errors = [
        ("no noise", 0.0, 100, "of order 1 kHz"),
        ("0.5 MHz noise", 0.5e6, 50, "288 kHz (experiment)"),
        ("0.5 MHz noise", 0.5e6, 100, "of order 100 kHz"),
        ("1 MHz noise", 1e6, 100, "grows with the noise"),
    ]
    return [
        claim(f"Error, {label}, M = {size}", published, dataset.error, noise=noise, layouts=size)
        for label, noise, size, published in errors
    ] + [
        claim(
            f"Matrix distance, 0.5 MHz noise, M = {size}",
            "converges by M = 100",
            dataset.distance,
            "{:.2g}".format,
            noise=0.5e6,
            layouts=size,
        )
        for size in (50, 100)
    ]
