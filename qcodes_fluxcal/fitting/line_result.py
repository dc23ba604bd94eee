"""What the fit of one trace returns."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class Peak:
    """One resolved feature of a trace, peak or dip.

    Attributes:
        center: In Hz.
        center_error: One standard deviation, in Hz.
        width: The full width at half maximum, in Hz; that of the envelope for a fringed line.
        height: The absolute contrast, in signal units.
        significance: The whole feature's signal-to-noise ratio.
    """

    center: float
    center_error: float
    width: float
    height: float
    significance: float


@dataclass(frozen=True)
class LineFit:
    """The line of one trace.

    Attributes:
        found: Whether one line clearly leads. If not, the three numbers are NaN.
        center: In Hz.
        center_error: One standard deviation, in Hz.
        width: The full width at half maximum, in Hz.
        reason: Why no line was found; empty if one was.
        peaks: Every significant, resolved feature inside the window, the strongest first,
            even if none was chosen. The line is the first, unless that is a two-photon line
            or a glitch.
        cut_by_edge: Whether a feature stronger than every peak is cut by the window's edge, or
            fills the window. A wider scan would show it.
    """

    found: bool
    center: float = nan
    center_error: float = nan
    width: float = nan
    reason: str = ""
    peaks: tuple[Peak, ...] = ()
    cut_by_edge: bool = False
