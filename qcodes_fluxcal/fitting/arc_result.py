"""The result of fitting a transmon arc."""

from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.transmon import transmon_frequency

FLAT = "the line does not move with the bias; check the wiring or sweep further"
NO_TOP = "the sweep does not locate the sweet spot; extend it over the top of the arc"
NO_ARC = (
    "the lines do not follow a transmon arc; they may be a coupler's avoided crossings, "
    "a resonator, spurious lines or noise"
)


@dataclass(frozen=True, eq=False)
class ArcFit:
    """A transmon's spectrum against bias, with flux = bias / period + offset.

    Each ``<name>_error`` is one standard deviation. If no arc was found, the numbers are NaN.

    Attributes:
        found: Whether the data show a transmon arc.
        reason: Why they do not; empty if they do.
        sweet_spot: The bias of zero flux, on the branch that was measured.
        f_max: The frequency there, in Hz.
        period: The bias per flux quantum. Its sign is that of the guess.
        offset: The flux at zero bias, in flux quanta.
        asymmetry: The junction asymmetry d.
        charging_energy: E_C/h in Hz.
        undetermined: The names above that the data leave open, or that rest on one or two points.
            Do not use their values.
        covariance: Of f_max, charging_energy, asymmetry squared, offset and 1 / period.
        scatter: The noise on the centres beyond their own errors, in Hz.
        centers: The line centre at each bias, in Hz; NaN where there is none.
        center_errors: Their errors, in Hz.
        used: False where a centre is missing or was rejected.
    """

    found: bool
    reason: str = ""
    sweet_spot: float = nan
    sweet_spot_error: float = nan
    f_max: float = nan
    f_max_error: float = nan
    period: float = nan
    period_error: float = nan
    offset: float = nan
    offset_error: float = nan
    asymmetry: float = nan
    asymmetry_error: float = nan
    charging_energy: float = nan
    charging_energy_error: float = nan
    undetermined: tuple[str, ...] = (
        "sweet_spot",
        "f_max",
        "period",
        "offset",
        "asymmetry",
        "charging_energy",
    )
    covariance: Floats = field(default_factory=lambda: np.full((5, 5), nan), repr=False)
    scatter: float = nan
    centers: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    center_errors: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    used: Mask = field(default_factory=lambda: np.empty(0, bool), repr=False)

    def frequency(self, bias: Any) -> Floats:
        """Return the fitted frequency in Hz at each bias."""
        flux = np.asarray(bias, float) / self.period + self.offset
        return transmon_frequency(flux, self.f_max, self.charging_energy, self.asymmetry)


def refusal(reason: str, fit: ArcFit) -> ArcFit:
    """Return "not found", keeping the centres for plots."""
    unused = np.zeros(len(fit.centers), bool)
    return ArcFit(False, reason, centers=fit.centers, center_errors=fit.center_errors, used=unused)
