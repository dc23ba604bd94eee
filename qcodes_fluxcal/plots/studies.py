"""Figures of the paper's studies, from the datasets that ``run_study`` returns."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..errors import InputError
from .style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    RED,
    hertz,
    hertz_ticks,
    label,
    new_figure,
)

_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"marker": "o", "linestyle": "-", "markersize": 4},
    "joint": {"marker": "D", "linestyle": "--", "markersize": 6, "markerfacecolor": "white"},
}
_PARAMETERS = {
    "f_max": "f_max",
    "asymmetry": "d",
    "charging_energy": "E_C",
    "period": "period",
    "offset": "offset",
}
_COLOURS = (BLUE, RED, GREEN, ORANGE, GREY)
_PANEL_INCHES = (4.6, 3.4)
_MOST_MARKERS, _MOST_TICKS = 20, 6
# Without noise, errors are rounding residues that would stretch a log axis over ten more decades.
_FLOORS = {"error": 1e3, "distance": 1e-6}


def plot_study(dataset: xr.Dataset) -> Figure:
    """Return the figure of one study: medians as lines, and each repetition as a dot."""
    name = getattr(dataset, "attrs", {}).get("study")
    if not isinstance(name, str) or name not in _FIGURES:
        raise InputError("This dataset names no known study. Pass what run_study returns.")
    draw, rows, columns = _FIGURES[name]
    width, height = _PANEL_INCHES
    figure = new_figure(height * rows + 0.3, max(width * columns, 6))
    draw(dataset, *figure.subplots(rows, columns, squeeze=False).flat)
    figure.suptitle(str(dataset.attrs.get("description", name)), fontsize=11, **LITERAL)
    return figure


def _text(values: xr.DataArray, value: Any) -> str:
    """Return one value of a labelled array with its unit."""
    if isinstance(value, str):
        return _PARAMETERS.get(value, value)
    unit = values.attrs.get("units")
    if unit == "Hz":
        return hertz(value)
    return f"{100 * value:g}%" if unit == "fraction" else f"{value:g}"


def _ticks(axis: Axis, values: xr.DataArray) -> None:
    # The places that suit frequencies on a log axis suit the other units too.
    hertz_ticks(axis)
    low, high = axis.get_view_interval()
    if isinstance(axis, XAxis) and values.size <= _MOST_TICKS:
        axis.set_ticks(values.values)
    elif 0 < high < 3 * low:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _text(values, value)))


def _curves(
    axes: Axes,
    values: xr.DataArray,
    across: str,
    hue: str | None = None,
    *,
    log: str = "y",
    title: str = "",
    legend: bool = True,
) -> None:
    """Draw ``values`` against ``across``: a colour for each ``hue``, a style for each method."""
    protocols = values.protocol.values.tolist() if "protocol" in values.dims else [None]
    shades = values[hue].values.tolist() if hue else [None]
    floor = _FLOORS.get(str(values.name), 0)
    keys: dict[str, dict[str, Any]] = {}
    for protocol, (index, shade) in product(protocols, enumerate(shades)):
        where = {"protocol": protocol, hue: shade}
        own = values.sel({name: value for name, value in where.items() if value is not None})
        own = own if "repetition" in own.dims else own.expand_dims("repetition")
        own = own.dropna(across, how="all").transpose(across, "repetition")
        if not own.size:
            continue
        x, y = own[across].values, own.values.clip(min=floor)
        colour = _COLOURS[(index if hue else protocols.index(protocol)) % len(_COLOURS)]
        style = _STYLES[protocol or "paper"] if len(x) <= _MOST_MARKERS else {}
        axes.plot(x, y, ".", color=colour, markersize=2.5, alpha=0.3, linestyle="none")
        axes.plot(x, np.nanmedian(y, axis=1), color=colour, **style)
        if hue:
            keys.setdefault(_text(values[hue], shade), {"color": colour})
        if protocol:
            keys[protocol] = {"color": INK if hue else colour, **style}
    axes.set(xscale="log" if "x" in log else "linear", yscale="log" if "y" in log else "linear")
    if (values < floor).any():
        title = f"{title} (values below {_text(values, floor)} are drawn there)".strip()
    label(axes, title, values[across].attrs["long_name"], values.attrs["long_name"])
    _ticks(axes.xaxis, values[across])
    _ticks(axes.yaxis, values)
    axes.grid(alpha=0.25)
    if legend and keys:
        order = sorted(keys, key=lambda key: key in _STYLES)
        axes.legend(
            [Line2D([], [], **keys[key]) for key in order],
            order,
            title=values[hue].attrs["long_name"] if hue else None,
            fontsize="x-small",
            title_fontsize="x-small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )


def _mark(axes: Axes, level: float, text: str, colour: str = INK) -> None:
    """Draw a labelled level to compare with."""
    axes.axhline(level, color=colour, linestyle=":", linewidth=1.2)
    place = axes.get_yaxis_transform()
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.text(0.5, level, text, transform=place, va="top", size="x-small", color=colour, bbox=box)


def _convergence(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    _curves(left, dataset.error, "layouts", "noise", legend=False)
    _curves(right, dataset.distance, "layouts", "noise")


def _scaling(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    _curves(left, dataset.error, "layouts", "qubits", log="xy")
    _curves(right, dataset.error.sel(layouts=slice(200, None)), "qubits", "layouts", log="")
    _mark(right, 2e5, "the paper's bound")


def _direct(dataset: xr.Dataset, left: Axes, middle: Axes, right: Axes) -> None:
    usual = dataset.sel(qubits=16, noise=5e5)
    _curves(left, usual.direct_error, "points", log="xy", title="direct, N = 16, 500 kHz noise")
    for index, protocol in enumerate(usual.protocol.values):
        level = float(usual.error.sel(protocol=protocol).median())
        _mark(left, level, f"{protocol}, M = 30", _COLOURS[index])
    _curves(middle, dataset.crossover.sel(qubits=16), "noise", log="", title="N = 16", legend=False)
    _curves(right, dataset.crossover.sel(noise=5e5), "qubits", title="500 kHz noise, M ≈ 2N")
    middle.set_ylim(bottom=0)


def _optimizers(dataset: xr.Dataset, *panels: Axes) -> None:
    for axes, qubits in zip(panels, dataset.qubits.values, strict=True):
        cost, last = dataset.cost.sel(qubits=qubits), axes is panels[-1]
        _curves(axes, cost, "evaluation", "optimizer", log="xy", title=f"N = {qubits}", legend=last)


def _regions(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    _curves(left, dataset.error, "layouts", "region")
    _curves(right, dataset.error.sel(layouts=50), "region", title="M = 50")


def _arc_precision(dataset: xr.Dataset, *panels: Axes) -> None:
    for axes, name in zip(panels, [*_PARAMETERS, "arc_error"], strict=True):
        _curves(axes, dataset[name], "settings", "noise", log="xy", legend=axes is panels[2])


def _parameter_errors(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    last = dataset.isel(layouts=-1)
    title = f"M = {int(last.layouts)}"
    _curves(left, last.error, "multiple", "parameter", log="xy", title=title, legend=False)
    _curves(right, last.distance, "multiple", "parameter", log="xy", title=title)
    _mark(left, float(last.reference_error.median()), "exact parameters")


def _recalibration(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    _curves(left, dataset.error, "layouts", "start_error", legend=False)
    _curves(right, dataset.distance, "layouts", "start_error")
    _mark(left, float(dataset.reference_error.median()), "first calibration")


def _crosstalk_level(dataset: xr.Dataset, left: Axes, right: Axes) -> None:
    _curves(left, dataset.error, "level", "layouts", legend=False)
    _curves(right, dataset.distance, "level", "layouts")


def _gate_fidelity(dataset: xr.Dataset, axes: Axes) -> None:
    _curves(axes, dataset.fidelity, "gates", "detuning", log="")
    _mark(axes, 0.95, "the paper's criterion")


def _stray_couplings(dataset: xr.Dataset, axes: Axes) -> None:
    _curves(axes, dataset.stray_shift, "stray_level")


# Each study's drawing function, and its rows and columns of panels.
_FIGURES: dict[str, tuple[Callable[..., None], int, int]] = {
    "convergence": (_convergence, 1, 2),
    "scaling": (_scaling, 1, 2),
    "direct": (_direct, 1, 3),
    "optimizers": (_optimizers, 1, 3),
    "regions": (_regions, 1, 2),
    "arc-precision": (_arc_precision, 2, 3),
    "parameter-errors": (_parameter_errors, 1, 2),
    "recalibration": (_recalibration, 1, 2),
    "crosstalk-level": (_crosstalk_level, 1, 2),
    "gate-fidelity": (_gate_fidelity, 1, 1),
    "stray-couplings": (_stray_couplings, 1, 1),
}
