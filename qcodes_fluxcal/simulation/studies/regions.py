"""Error in five regions of the spectrum, after training in the usual band."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .claims import Claim, claim
from .device import PAPER_QUBITS, Device
from .learners import calibrations
from .plan import Plan, Row, cases

# The paper's text gives no edges. These divide the flux between the two sweet spots evenly.
_PUBLISHED = ("the smallest", "larger", "larger", "800 kHz", "850 kHz")
_WIDTH = 0.5 / len(_PUBLISHED)
_LAYOUTS = 20


def extrapolate(seed: int, protocol: str, sizes: Sequence[int]) -> list[Row]:
    """Return the error with every qubit in one region and no detuning rules, as in the paper."""
    device = Device(seed)
    place = np.random.default_rng([seed, 5]).random((_LAYOUTS, PAPER_QUBITS))
    spectrum = device.reach(device.truth).frequency
    targets = [spectrum((index + place) * _WIDTH) for index in range(len(_PUBLISHED))]
    return [
        {"layouts": size, "region": region, "error": device.error(calibration, wanted)}
        for size, calibration in calibrations(device, protocol, sizes).items()
        for region, wanted in enumerate(targets, 1)
    ]


def run(plan: Plan) -> xr.Dataset:
    """Return ``error`` over (protocol, region, layouts, repetition)."""
    sizes = plan.choose((20, 30, 50), (20, 30, 50, 70, 100))
    wanted = cases(plan.choose(2, 20), protocol="paper", sizes=sizes)
    wanted += cases(plan.choose(1, 3), protocol="joint", sizes=plan.choose((50,), (30, 50)))
    return plan.gather(extrapolate, wanted)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the error in each region at M = 50."""
    return [
        claim(
            f"Error, region {region} (up to {region * _WIDTH:.1f} Φ0), M = 50",
            published,
            dataset.error,
            region=region,
            layouts=50,
        )
        for region, published in enumerate(_PUBLISHED, 1)
    ]
