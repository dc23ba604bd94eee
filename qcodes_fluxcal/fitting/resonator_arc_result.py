"""The result of fitting a resonator against flux."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from ..model.arrays import Floats, Mask

QUANTITIES = {"sweet_spot": "", "period": "", "offset": "Φ0", "resonator": "Hz"}
"""What a fit may determine, with its unit; empty for that of the bias."""


@dataclass(frozen=True, eq=False)
class ResonatorArcFit:
    """A resonator against its qubit's bias, with flux = bias / period + offset.

    Each ``<name>_error`` is one standard deviation. If nothing was found, the numbers are NaN.

    Attributes:
        found: Whether a resonance moves as a transmon pulls it, over a sweet spot.
        reason: Why not; empty if it does.
        sweet_spot: The bias of the qubit's highest frequency.
        period: The bias per flux quantum. Its sign is that of the guess.
        offset: The flux at zero bias, in flux quanta.
        resonator: The resonator's frequency at the sweet spot, in Hz.
        linewidth: Its typical full width, in Hz.
        swing: How far it was seen to move, in Hz.
        crossing: Whether the qubit passes through it within the sweep.
        undetermined: The names above that the data leave open. Do not use their values; their
            errors are infinite.
        centers: The resonance at each bias, in Hz; NaN where there is none.
        center_errors: Their errors, in Hz.
        used: False where a centre is missing or was rejected.
    """

    found: bool
    reason: str = ""
    sweet_spot: float = nan
    sweet_spot_error: float = nan
    period: float = nan
    period_error: float = nan
    offset: float = nan
    offset_error: float = nan
    resonator: float = nan
    resonator_error: float = nan
    linewidth: float = nan
    swing: float = nan
    crossing: bool = False
    undetermined: tuple[str, ...] = tuple(QUANTITIES)
    centers: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    center_errors: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    used: Mask = field(default_factory=lambda: np.empty(0, bool), repr=False)
    _curve: Callable[[Floats], Floats] | None = field(default=None, repr=False)

    def frequency(self, bias: Any) -> Floats:
        """Return the resonator's fitted frequency in Hz at each bias."""
        biases = np.asarray(bias, float)
        return np.full(biases.shape, nan) if self._curve is None else self._curve(biases)
