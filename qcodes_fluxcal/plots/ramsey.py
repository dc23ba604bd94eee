"""Ramsey fringes, and how a trim closed in on its layout."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.arrays import Mask
from ..storage.measurements import Measurement
from . import style
from .style import BLUE, GREEN, GREY, RED
from .traces import traces_at

_MOST_QUBITS = 30


def plot_trim(data: xr.Dataset, tolerance: float) -> Figure:
    """Return each qubit's distance from its target round by round, and where it ended."""
    rows = np.flatnonzero(np.isfinite(data["target"].values))
    error, spread = data["error"].values, data["observed_error"].values[-1]
    figure = style.new_figure(3.7)
    left, right = figure.subplots(1, 2)
    style.label(left, "Each qubit, round by round", "Round", "Distance from the target")
    sizes = np.abs(error[:, rows]).clip(min=tolerance / 100)
    left.axhline(tolerance, color=GREY, linestyle="--", linewidth=1, label="tolerance")
    left.semilogy(np.arange(len(error)) + 1, sizes, ".-", color=BLUE, alpha=0.5, linewidth=0.8)
    left.set_xlim(0.7, len(error) + 0.3)
    left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    title = "Last round"
    if len(rows) > _MOST_QUBITS:
        title += style.selection(_MOST_QUBITS, len(rows))
        rows = rows[np.argsort(-np.nan_to_num(sizes[-1], nan=np.inf))[:_MOST_QUBITS]]
    style.label(right, title, y="Measured − target")
    right.axhspan(-tolerance, tolerance, color=GREEN, alpha=0.12, linewidth=0, label="tolerance")
    places, hit = np.arange(len(rows)), data["on_target"].values[rows]
    for among, colour in ((hit, BLUE), (~hit, RED)):
        own = rows[among]
        right.errorbar(places[among], error[-1, own], spread[own], fmt="o", ms=4, color=colour)
    style.mark_missing(right, places[np.isnan(error[-1, rows])], "no frequency")
    right.margins(y=0.2)
    style.name_ticks(right.xaxis, data["qubit"].values[rows].tolist(), _MOST_QUBITS)
    for axes in (left, right):
        style.hertz_ticks(axes.yaxis)
    style.legend(left, loc="upper right")
    style.legend(right, loc="lower right")
    return figure


def plot_fringes(measurement: Measurement, data: xr.Dataset, measured: Mask) -> Figure:
    """Return the longest fringe of the ``measured`` qubits at the last bias setting."""
    error, times = (data[name].values[-1] for name in ("observed_error", "dephasing_time"))
    rows = style.worst_rows(np.where(measured, np.nan_to_num(error, nan=np.inf), np.nan))
    title = "Ramsey fringes at the last setting" + style.selection(len(rows), measured.sum())
    figure, grid = style.panels(len(rows), title, "Delay (µs)", "Projected signal")
    for row, (axes,) in zip(rows, grid, strict=True):
        lost = bool(np.isnan(error[row]))
        remark = "no frequency" if lost else f"±{error[row] / 1e3:.1f} kHz"
        if not lost and np.isfinite(times[row]):
            remark += f", T2* {times[row] * 1e6:.1f} µs"
        style.panel_title(axes, data["qubit"].values[row], remark, alarming=lost)
        trace = max(traces_at(measurement.settings[-1], row), key=lambda each: each.axis.stop)
        centred = trace.signal - trace.signal.mean()
        signal = (centred * np.exp(-0.5j * np.angle(centred @ centred))).real
        axes.plot(trace.axis.values() * 1e6, signal, ".-", color=BLUE, ms=2.5, linewidth=0.5)
        axes.set_yticks([])
    return figure
