"""What known and unknown couplings do to the frequencies of each method's layouts."""

import numpy as np
import xarray as xr

from ...learning.budget import stray_shift
from ...model.dressing import dress
from ...model.terms.zz import zz_shift
from .claims import Claim, claim
from .device import Device
from .learners import draw_layouts
from .plan import Plan, Row, cases

_PUBLISHED = {0.01: "49 kHz", 0.03: "122 kHz", 0.05: "164 kHz"}
_LAYOUTS = 100


def shifts(seed: int, protocol: str) -> list[Row]:
    """Return the shifts (Hz) that the chip's couplings, and stray ones, would cause."""
    device = Device(seed)
    chip, paper = device.coupled_chip, protocol == "paper"
    # The paper aims with S = I. A joint run soon aims well, but lets distant qubits coincide.
    aim = device.start_for(protocol) if paper else device.truth
    voltages = draw_layouts(aim, device.region, _LAYOUTS, seed, everywhere=paper)
    bare, couplings = device.frequencies(voltages), chip.coupling_graph()
    together = np.ones(couplings.strength.size, dtype=bool)
    zz = zz_shift(bare, couplings, chip.guess("anharmonicity"), together)
    known = {"dispersive_shift": np.abs(dress(bare, couplings) - bare).mean(), "zz_shift": zz.std()}
    return [known] + [
        {"stray_level": level, "stray_shift": stray_shift(chip, bare, level, seed)}
        for level in _PUBLISHED
    ]


def run(plan: Plan) -> xr.Dataset:
    """Return ``stray_shift`` over (protocol, stray_level, repetition), and the known shifts."""
    return plan.gather(shifts, cases(plan.choose(1, 8), protocol=["paper", "joint"]))


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the shifts in the paper's error budget."""
    return [
        claim(f"Stray shift, {level} J", published, dataset.stray_shift, stray_level=level)
        for level, published in _PUBLISHED.items()
    ] + [
        claim("Mean dispersive shift", "180 kHz", dataset.dispersive_shift),
        claim("Spread of the ZZ shift", "231 kHz", dataset.zz_shift),
    ]
