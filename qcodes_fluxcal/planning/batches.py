"""Which qubits a readout can take in one scan."""

from collections.abc import Mapping

from ..data.scans import Axis


def batches(axes: Mapping[int, Axis], most: float) -> list[list[int]]:
    """Return the qubits in sets of at most ``most``, like lengths together."""
    rows = sorted(axes, key=lambda row: axes[row].points)
    size = int(min(most, len(rows))) or 1
    return [sorted(rows[start : start + size]) for start in range(0, len(rows), size)]
