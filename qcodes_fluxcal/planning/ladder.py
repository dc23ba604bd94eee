"""The ever wider scans for a line that was predicted, but may not be there."""

import numpy as np

from ..learning.tracker import Tracker
from ..model.arrays import Floats
from ..model.parameters import F_MAX
from .windows import Windows

# A miss says that the error bar was too small, so the next scan must be several times as wide.
_WIDENING = 3
# No line is sought above f_max by more than so many errors and linewidths, plus a push (Hz).
_CEILING_ERRORS, _CEILING_WIDTHS, _CEILING_PUSH = 4, 4, 3e7
# One miss is more likely a weak line than a lost qubit; this many mean that it cannot be seen.
_MOST_MISSES = 3

# How far (Hz) a scan extends to each side at least, by what may have moved the line.
NEARBY = 6e7
"""A TLS or a resonant neighbour, or 0.01 flux quanta of drift on the steepest slope in use."""
UNKNOWN_ELEMENT = 1e8
"""In a direct sweep, an element of a few percent, acting over 0.3 flux quanta."""
FIRST_PULSE = 2.5e8
"""A pulse line of unknown strength, at the small amplitude that is tried first."""
FLUX_JUMP = 3e8
"""A jump of 0.05 flux quanta. A validation looks no further, since it has failed by then."""

VAGUE_ERROR = 5e6
"""A prediction with a larger error (Hz) may be far off, and deserves a search everywhere."""


def scan_ladder(
    likely: Windows, last: Windows | float, least: float = NEARBY, bounds: Windows | None = None
) -> list[Windows]:
    """Return three rungs for ``search``: likely, wider and last.

    Args:
        likely: Where the error bars put each line.
        last: The last resort, or how far (Hz) it extends to each side at least.
        least: The same for the wider rung.
        bounds: What the wider rung is cut to.
    """
    wider = likely.widened(_WIDENING, least)
    return [
        likely,
        wider if bounds is None else wider.within(bounds),
        last if isinstance(last, Windows) else likely.widened(_WIDENING, last),
    ]


def layout_ladder(
    tracker: Tracker, voltages: Floats, linewidth: Floats, as_in_paper: bool
) -> list[Windows]:
    """Return ever wider scans for the qubits of a training layout."""
    fit = tracker.fit
    centre, error = fit.expect(voltages)
    f_max = fit.parameters[:, F_MAX]
    everywhere = Windows.everywhere(f_max, linewidth)
    ceiling = f_max + _CEILING_ERRORS * np.sqrt(fit.uncertainty.variances()[:, F_MAX])
    ceiling = ceiling + _CEILING_PUSH + _CEILING_WIDTHS * linewidth
    likely = Windows.around(centre, error, linewidth).only(fit.tracked)
    likely = likely.within(everywhere._replace(low=f_max / 2, high=ceiling))
    likely = likely.with_companions(tracker.spread() * (error > VAGUE_ERROR), linewidth)
    if as_in_paper:
        likely = likely.as_in_paper()
    misses = sum(
        (seen.scanned & np.isnan(seen.centre[:, 0])).astype(int)
        for seen in tracker.observations[-_MOST_MISSES:]
    ) + np.zeros(len(centre))
    far = ((misses > 0) | (error > VAGUE_ERROR)) & (misses < _MOST_MISSES)
    return scan_ladder(likely, everywhere.only(far), bounds=everywhere._replace(low=f_max / 2))
