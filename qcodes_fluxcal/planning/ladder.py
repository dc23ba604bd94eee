"""The ever wider scans for a line that was predicted, but may not be there."""

from .windows import Windows

# A miss says that the error bar was too small, so the next scan must be several times as wide.
_WIDENING = 3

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
