"""The RF outputs of a Cluster, and where their LOs go."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, LimitError
from ...model.arrays import Floats
from ...parsing.units import format_frequency
from ...planning.batches import Span

SEQUENCERS = 6
"""Of a QCM-RF or a QRM-RF."""
NCO_LIMIT = 5e8
"""The farthest (Hz) that a tone can lie from its LO."""
LO_RANGE = (2e9, 18e9)
CLEARANCE = 5e7
"""From this distance (Hz) on, a mixer's leak and images count as out of the way."""
# Nearer than this (Hz) the LO's leak passes a microsecond's integration, which is worse than any
# image.
_LEAST_CLEARANCE = 1e7
_LO_GRID = 1e6
_SLOTS = range(1, 21)


class Port(NamedTuple):
    """An output of a QCM-RF, or the output of a QRM-RF together with its input."""

    slot: int
    output: int
    reads: bool

    def __str__(self) -> str:
        return f"module{self.slot}" + ("" if self.reads else f".out{self.output}")

    @property
    def lo(self) -> str:
        """How the names of its LO's Parameters begin."""
        return "out0_in0_lo" if self.reads else f"out{self.output}_lo"

    @property
    def switch(self) -> int:
        """The marker bit that closes its RF switch."""
        return 0b10 if self.reads else 1 << self.output


def drive_port(text: Any, what: str) -> Port:
    """Return the port for text such as "module2.out0"."""
    match = re.fullmatch(r"module(\d{1,2})\.out([01])", str(text))
    if match is None or int(match[1]) not in _SLOTS:
        raise InputError(
            f"{what} must name an output of a QCM-RF, from module1.out0 to module20.out1, got "
            f"{text!r}. The panel's O1 is out0."
        )
    return Port(int(match[1]), int(match[2]), reads=False)


def feedline_port(text: Any, what: str) -> Port:
    """Return the port for text such as "module10"."""
    match = re.fullmatch(r"module(\d{1,2})", str(text))
    if match is None or int(match[1]) not in _SLOTS:
        raise InputError(f"{what} must name a QRM-RF, from module1 to module20, got {text!r}.")
    return Port(int(match[1]), 0, reads=True)


def place_lo(port: Port, spans: Sequence[Span], reach: float) -> int:
    """Return an LO frequency (Hz) within ``reach`` of all that a port plays.

    A mixer leaks its LO, and mirrors each tone about it. Both are kept off the spans where that is
    possible. The LO then goes above them, away from a transmon's further lines, and close by.
    """
    lows, highs = np.array(spans).T
    first = math.ceil(max(highs.max() - reach, LO_RANGE[0]) / _LO_GRID)
    last = math.floor(min(lows.min() + reach, LO_RANGE[1]) / _LO_GRID)
    if first > last:
        raise LimitError(
            f"{port} cannot play {format_frequency(lows.min())} to {format_frequency(highs.max())} "
            f"at once: its LO covers 2 to 18 GHz, and tones lie within {format_frequency(reach)} "
            "of it. Check the frequencies, or scan in parts."
        )
    los = _LO_GRID * np.arange(first, last + 1)

    def distance(starts: Floats, stops: Floats) -> Floats:
        return np.asarray(np.maximum(starts - los[:, None], los[:, None] - stops).min(axis=1))

    leak = distance(lows, highs)
    # An image falls on a span when the LO lies halfway between two of the tones.
    images = 2 * distance(*(np.add.outer(ends, ends).ravel() / 2 for ends in (lows, highs)))
    merits = (
        leak.clip(max=_LEAST_CLEARANCE),
        np.minimum(leak, images).clip(max=CLEARANCE),
        los > highs.max(),
        -np.abs(los - (lows.min() + highs.max()) / 2),
    )
    return int(los[np.lexsort(merits[::-1])[-1]])
