"""Fits to a user's own data: traces, a map with its arc, and the residuals of a table."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exchange.imports import Spectroscopy
from ..fitting.arc_result import ArcFit
from ..fitting.lines import LineFit, line_curves
from ..fitting.resonator_arc_result import ResonatorArcFit
from ..model.arrays import Floats, Mask, Signal
from ..parsing.units import format_frequency
from . import style
from .arcs import draw_arc
from .style import BLUE, GREY, INK, RED


def plot_lines(scans: Sequence[Spectroscopy], fits: Sequence[LineFit], title: str) -> Figure:
    """Return a panel for each trace, with its fitted curve and centre."""
    x, y = "Drive frequency (GHz)", "Projected signal"
    if len(scans) == 1:
        figure = style.new_figure(4.2, 7.0)
        axes, (scan,), (fit,) = figure.subplots(), scans, fits
        verdict = f"Line at {fit.center / 1e9:.6f} GHz" if fit.found else f"No line: {fit.reason}"
        heading = ", ".join(filter(None, (title, scan.name)))
        style.label(axes, f"{style.short(heading, 80)}\n{fill(verdict, 80)}", x, y)
        _draw_trace(axes, scan, fit)
        return figure
    figure, grid = style.panels(len(scans), f"{style.short(title, 80)}:  ● signal   — fit", x, y)
    for (axes,), scan, fit in zip(grid, scans, fits, strict=True):
        verdict = format_frequency(fit.center) if fit.found else "no line"
        style.panel_title(axes, scan.brief_name, verdict, alarming=not fit.found)
        _draw_trace(axes, scan, fit)
        axes.locator_params(axis="x", nbins=3)
        axes.set_yticks([])
    return figure


def _draw_trace(axes: Axes, scan: Spectroscopy, fit: LineFit) -> None:
    frequency, signal, curve = line_curves(scan.frequency, scan.signal)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.plot(frequency / 1e9, signal, ".", color=BLUE, markersize=2.5, alpha=0.7)
    axes.plot(frequency / 1e9, curve, color=INK, linewidth=0.8)
    if fit.found:
        axes.axvline(fit.center / 1e9, color=RED, linestyle="--", linewidth=0.7, zorder=0)


def plot_map(
    scan: Spectroscopy, fit: ArcFit | ResonatorArcFit, title: str, bias_label: str
) -> Figure:
    """Return a map by itself, and beside it with its line centres and fitted arc."""
    # A swept readout tone winds in phase, so its magnitude tells more.
    is_resonator = isinstance(fit, ResonatorArcFit)
    winds = is_resonator and np.iscomplexobj(scan.signal)
    bias, contrast = np.asarray(scan.bias), _contrast(np.abs(scan.signal) if winds else scan.signal)
    figure = style.new_figure(4.4)
    bare, fitted = figure.subplots(1, 2, sharex=True, sharey=True)
    top = np.nanquantile(contrast, 0.998)
    for axes, strength in ((bare, 1.0), (fitted, 0.3)):
        axes.pcolormesh(
            bias, scan.frequency / 1e9, contrast.T, cmap="Greys", vmin=0, vmax=top / strength
        )
    limits = bare.get_ylim()
    draw_arc(fitted, bias, fit)
    bare.set_ylim(limits)
    figure.suptitle(style.short(title, 100), x=0.01, ha="left", fontsize=10.5, **style.LITERAL)
    tone = "Readout" if is_resonator else "Drive"
    style.label(bare, "Signal, less each bias's median", bias_label, f"{tone} frequency (GHz)")
    style.label(fitted, "Fit", bias_label)
    return figure


def _contrast(signal: Signal) -> Floats:
    """Return each point's distance from its row's median, bridging the gaps within a row."""
    contrast = np.full(signal.shape, np.nan)
    columns = np.arange(signal.shape[1])
    for shown, row in zip(contrast, signal, strict=True):
        known = np.isfinite(row)
        level = np.median(row[known].real) + 1j * np.median(row[known].imag)
        # Rows whose windows differ leave each other's frequencies unmeasured.
        shown[:] = np.interp(columns, columns[known], np.abs(row[known] - level), np.nan, np.nan)
    return contrast


def plot_residuals(qubits: Sequence[str], residual: Floats, rejected: Mask, rows: Floats) -> Figure:
    """Return measured minus fitted frequency (Hz) over (layout, qubit), against the file's rows."""
    kept = np.isfinite(residual) & ~rejected
    scatter = np.sqrt((np.where(kept, residual, 0) ** 2).sum(axis=0) / kept.sum(axis=0).clip(min=1))
    shown = style.worst_rows(rejected.sum(axis=0) + scatter / style.extent(scatter))
    title = f"Residuals{style.selection(len(shown), len(qubits))}:  ● used   × rejected"
    title += " (drawn at the edge if further off)" if rejected.any() else ""
    figure, grid = style.panels(len(shown), title, "Row of the table", "Measured − fitted (MHz)")
    for index, (axes,) in zip(shown, grid, strict=True):
        miss, row, out = residual[:, index] / 1e6, rows[:, index], rejected[:, index]
        remark = f"{out.sum()} rejected" if out.any() else ""
        style.panel_title(axes, qubits[index], remark, alarming=bool(out.any()))
        if np.isnan(miss).all():
            style.notice(axes, "no frequencies")
            continue
        # A far outlier sits on the edge, so that the scatter of the rest still shows.
        limit = 1.5 * style.extent(miss[kept[:, index]])
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(row[~out], miss[~out], ".", color=BLUE, markersize=3.5)
        axes.plot(row[out], miss[out].clip(-limit, limit), "x", color=RED, markersize=5)
        axes.set_ylim(-1.15 * limit, 1.15 * limit)
        axes.locator_params(axis="x", integer=True)
    return figure
