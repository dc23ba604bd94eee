"""The frequency steps that a training takes, from what the chip turns out to be like.

The figures are fitted to calibrations of virtual chips; ``benchmarks/dry_runs.py`` checks them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The steps at this linewidth (Hz) of a cold start's sweep: on any chip, for each Φ0 that a sweet
# spot is off its guess, for the crosstalk that all other lines add up to, and at most.
_LINEWIDTH, _SWEEP, _PER_OFFSET, _PER_CROSSTALK, _LONGEST_SWEEP = 3e6, 1000, 16_000, 30_000, 22_000
# From this offset (Φ0) on, a qubit is often lost, and each further Φ0 costs this much more.
_LOST_FROM, _PER_LOST_FLUX = 0.3, 30_000
# Until there are as many layouts as lines, windows follow the unknown crosstalk. This is their
# cost for crosstalk × lines^1.5, and the most that one layout takes.
_PER_UNKNOWN_MATRIX, _LONGEST_LAYOUT = 2200, 2000
# The first scans of any run, the searches for qubits that never show, and a layout of each method.
_FIRST_STEPS, _SILENT, _JOINT_LAYOUT, _PAPER_LAYOUT = 150, 10_000, 50, 170
# A chip whose qubits are located by resonators costs as much as one with these, scans included.
_LOCATED_OFFSET, _LOCATED_CROSSTALK = 0.03, 0.012
# Lines under this signal-to-noise ratio get finer scans, by up to this factor.
_CLEAR, _FINEST = 10.0, 6.0
# How far runs on like chips fall below and above these figures. The more crosstalk, the more
# often a qubit is lost and swept again, which adds this multiple of it to the last factor.
_LUCK, _LOSSES = (0.5, 1.0, 1.8), (0, 0, 8)


class Conditions(NamedTuple):
    """What sets the cost, beside the chip's size.

    Attributes:
        offset: How far the worst guess of a sweet spot is off (Φ0).
        crosstalk: The root mean square of the elements of S.
        linewidth: That of the narrowest line (Hz).
        silent: Whether some qubit shows no line.
        located: Whether resonators show where the qubits are.
    """

    offset: float
    crosstalk: float
    linewidth: float
    signal_to_noise: float = np.inf
    silent: bool = False
    located: bool = False

    def or_worse(self, other: "Conditions") -> "Conditions":
        """Return these with the larger offset and crosstalk of the two."""
        return self._replace(
            offset=max(self.offset, other.offset), crosstalk=max(self.crosstalk, other.crosstalk)
        )


def unseen(linewidth: float, resonators: bool = False) -> tuple[Conditions, Conditions, Conditions]:
    """Return a kind, a usual and a hard chip whose lines are about as wide as assumed (Hz).

    The first is a flip-chip device near its guesses, and the last a planar one far from them,
    whose ``resonators`` are of no help.
    """
    kind, usual, hard = (0.0, 0.004), (0.05, 0.01), (0.35, 0.1)
    return (
        Conditions(*kind, 2 * linewidth, located=resonators),
        Conditions(*usual, linewidth, located=resonators),
        Conditions(*hard, linewidth),
    )


def training_steps(
    chips: Sequence[Conditions],
    lines: int,
    layouts: int,
    *,
    cold: bool = True,
    paper: bool = False,
) -> tuple[float, float, float]:
    """Return the least, the usual and the most steps, from the conditions for each.

    A ``cold`` run must find the qubits. The ``paper``'s method knows them, but no crosstalk.
    """
    steps = []
    for chip, luck, losses in zip(chips, _LUCK, _LOSSES, strict=True):
        search = float(_FIRST_STEPS)
        if chip.located:
            chip = chip._replace(offset=_LOCATED_OFFSET, crosstalk=_LOCATED_CROSSTALK)
        if cold:
            crosstalk = _PER_CROSSTALK * chip.crosstalk * np.sqrt(lines - 1)
            search += min(_SWEEP + _PER_OFFSET * chip.offset + crosstalk, _LONGEST_SWEEP)
            search += _PER_LOST_FLUX * max(chip.offset - _LOST_FROM, 0)
        if cold or paper:
            search += min(
                _PER_UNKNOWN_MATRIX * chip.crosstalk * lines**1.5, _LONGEST_LAYOUT * lines
            )
        narrow = _LINEWIDTH / chip.linewidth
        # A layout's window has a least number of points, so it grows slowly as lines narrow.
        settled = (
            layouts * (_PAPER_LAYOUT if paper else _JOINT_LAYOUT) * max(narrow / 1.5, 1) ** 0.75
        )
        faint = np.clip((_CLEAR / chip.signal_to_noise) ** 2, 1, _FINEST)
        luck += losses * chip.crosstalk
        steps.append(luck * (faint * (search * narrow + settled) + _SILENT * narrow * chip.silent))
    least, usual, most = map(float, steps)
    return least, usual, most
