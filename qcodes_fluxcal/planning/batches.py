"""Which qubits a readout can take in one scan."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

from ..data.scans import Axis

Key = TypeVar("Key", int, str)
Span = tuple[float, float]
"""The lowest and highest frequency (Hz) that one channel plays in a scan."""

# For an axis that was built up to the very width of a band (Hz).
_ROUNDING = 1e-3


class Share(NamedTuple, Generic[Key]):
    """What some qubits would ask of one LO, and what it can give at once.

    Attributes:
        spans: By qubit. None takes a channel, at a frequency that is not known.
        band: The width (Hz) that must hold all that is played.
        most: The number of channels.
        separation: The least gap (Hz) between two spans.
    """

    spans: Mapping[Key, Span | None]
    band: float
    most: float
    separation: float = -math.inf

    def takes(self, qubits: Container[Key]) -> bool:
        """Whether these qubits can be scanned together."""
        own = [span for qubit, span in self.spans.items() if qubit in qubits]
        known = sorted(filter(None, own))
        return (
            len(own) <= self.most
            and all(high - known[0][0] <= self.band + _ROUNDING for _, high in known)
            and all(low - high >= self.separation for (_, high), (low, _) in pairwise(known))
        )


def batches(
    axes: Mapping[int, Axis], most: float, shares: Sequence[Share[int]] = ()
) -> list[list[int]]:
    """Return the qubits in sets of at most ``most`` that every share takes.

    A scan costs its longest axis, so like lengths go together, unless like frequencies are cheaper.
    """
    rows = sorted(axes, key=lambda row: axes[row].points)
    if not shares:
        size = int(min(most, len(rows))) or 1
        return [sorted(rows[start : start + size]) for start in range(0, len(rows), size)]
    own: dict[int, list[Share[int]]] = defaultdict(list)
    for share in shares:
        for row in share.spans:
            own[row].append(share)

    def lowest(row: int) -> list[Span]:
        return [span for share in own[row] if (span := share.spans[row])]

    plans = (_first_fit(order, most, own) for order in (rows[::-1], sorted(rows, key=lowest)))
    return min(plans, key=lambda plan: sum(max(axes[q].points for q in each) for each in plan))


def _first_fit(
    rows: list[int], most: float, shares: Mapping[int, list[Share[int]]]
) -> list[list[int]]:
    sets: list[set[int]] = []
    for row in rows:
        for together in (each for each in sets if len(each) < most):
            together.add(row)
            if all(share.takes(together) for share in shares[row]):
                break
            together.remove(row)
        else:
            sets.append({row})
    return [sorted(each) for each in sets]
