"""A sample of a run's ordinary traces, to set beside those that were singled out as suspect."""

import numpy as np
from matplotlib.figure import Figure

from ..storage.results import Result
from .figures import _measurement
from .traces import Pick, plot_traces, scanned

_MOST_QUBITS = 8


def plot_last_traces(result: Result) -> Figure | None:
    """Return the last stored trace of each qubit, or of some from across a large chip."""
    measurement = _measurement(result, traces=True)
    if measurement is None or not (taken := scanned(measurement)).any():
        return None
    rows = np.flatnonzero(taken.any(axis=0))
    shown = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_QUBITS)).round().astype(int)]
    picks = []
    for row in shown.tolist():
        last = int(np.flatnonzero(taken[:, row])[-1])
        target = measurement.settings[last].targets[row]
        picks.append(Pick(last, row, target, result.kind.replace("_", " "), target))
    some = f" of {len(shown)} of {len(rows)} qubits" if len(shown) < len(rows) else ""
    return plot_traces(measurement, picks, f"The last traces{some}")
