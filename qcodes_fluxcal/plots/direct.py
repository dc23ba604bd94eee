"""Elements of the matrix that were measured one at a time."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from . import style
from .labels import element_names
from .style import BLUE, GREY, INK, RED

_MOST_ELEMENTS = 24


def plot_elements(data: xr.Dataset) -> Figure:
    """Return the measured elements against the learned ones, and their differences."""
    measured, learned, error, learned_error = (
        100 * data[name].values
        for name in ("measured", "learned", "measured_error", "learned_error")
    )
    figure = style.new_figure(4.0)
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.4))
    style.label(left, "Measured against learned", "Learned (%)", "Measured directly (%)")
    limit = 1.15 * style.extent([measured, learned])
    left.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    left.errorbar(learned, measured, error, np.nan_to_num(learned_error), "o", ms=3, color=BLUE)
    left.set(xlim=(-limit, limit), ylim=(-limit, limit))

    badness = np.nan_to_num(np.abs(data["deviation"].values), nan=np.inf)
    shown = np.sort(np.argsort(-badness, kind="stable")[:_MOST_ELEMENTS])
    title = "Difference" + style.selection(len(shown), len(badness), "elements")
    style.label(right, title, "Qubit ← line", "Measured − learned (%)")
    places, spread = np.arange(len(shown)), np.hypot(error, np.nan_to_num(learned_error))
    right.axhline(0, color=GREY, linewidth=0.8)
    right.errorbar(places, (measured - learned)[shown], spread[shown], fmt="o", ms=4, color=BLUE)
    style.mark_missing(right, places[np.isnan(measured[shown])], "not measured")
    right.set_xlim(-0.7, len(shown) - 0.3)
    names = element_names(data)
    style.name_ticks(right.xaxis, [" ← ".join(names[index]) for index in shown])
    style.legend(right)
    return figure


def plot_sweeps(data: xr.Dataset) -> Figure:
    """Return the parked qubit's frequency along each sweep, with the fit and its residuals."""
    voltage, frequency, residual = (
        data[name].values for name in ("swept_voltage", "frequency", "residual")
    )
    measured, names = data["measured"].values, element_names(data)
    shown = style.worst_rows(np.nan_to_num(np.fmax.reduce(np.abs(residual), axis=1), nan=np.inf))
    title = "Sweeps" + style.selection(len(shown), len(names), "elements") + ":  ● measured   — fit"
    y = "Shift and residual (MHz)"
    figure, grid = style.panels(len(shown), title, "Bias of the swept line", y, strips=True)
    for index, (axes, strip) in zip(shown, grid, strict=True):
        lost, bias = bool(np.isnan(measured[index])), voltage[index]
        remark = "not measured" if lost else f"{measured[index]:.3%}"
        style.panel_title(axes, " ← ".join(names[index]), remark, alarming=lost)
        shift = (frequency[index] - np.fmin.reduce(frequency[index])) / 1e6
        miss = residual[index] / 1e6
        axes.plot(bias, shift - miss, color=INK, linewidth=0.7)
        axes.plot(bias, shift, ".", color=RED if lost else BLUE, markersize=4)
        strip.axhline(0, color=GREY, linewidth=0.6)
        strip.plot(bias, miss, ".", color=BLUE, markersize=3.5)
        strip.set(xlim=axes.get_xlim(), ylim=1.3 * style.extent(miss) * np.array([-1, 1]))
    return figure
