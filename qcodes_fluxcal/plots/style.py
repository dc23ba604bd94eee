"""What all figures share: a canvas outside pyplot, colours, and axes for names and frequencies."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from ..model.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, ORANGE, GREEN = "#0072b2", "#d55e00", "#e69f00", "#009e73"
INK, GREY, PALE = "#222222", "#8a8f98", "#e4e6ea"
WIDTH = 10.0
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a user's name from being read as mathematics."""

_DOTS_PER_INCH = 130
_LONGEST_NAME, _PANEL_LETTERS, _MOST_NAMES = 16, 33, 26
_MOST_PANELS, _WORST_PANELS, _COLUMNS = 16, 8, 4


class NotebookFigure(Figure):
    """A figure that Jupyter shows even if pyplot was never imported."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw without LaTeX, even if the user's settings ask for it: it chokes on "%" and "Φ"."""
        if rcParams["text.usetex"]:
            for text in self.findobj(Text):
                text.set_usetex(False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self, 100)


def new_figure(height: float, width: float = WIDTH, *, automatic: bool = True) -> Figure:
    """Return an empty figure (inches). Many panels are far quicker without ``automatic`` layout."""
    figure = NotebookFigure((width, height))
    figure.set_layout_engine("constrained" if automatic else "none")
    FigureCanvasAgg(figure)
    return figure


def png(figure: Figure, dots_per_inch: int = _DOTS_PER_INCH) -> bytes:
    """Return a figure as a PNG file's content."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which needs no warning for each use.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=dots_per_inch)
    return buffer.getvalue()


def short(name: object, most: int = _LONGEST_NAME) -> str:
    """Return a name on one line, with its middle cut out if it is long."""
    text, half = " ".join(str(name).split()), most // 2
    return text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}"


def label(axes: Axes, title: str, x: str = "", y: str = "") -> None:
    """Give a panel its title, its axis labels and the common look."""
    axes.set_title(title, loc="left", fontsize=10.5, y=1.0, **LITERAL)
    axes.set_xlabel(x, fontsize=9.5, **LITERAL)
    axes.set_ylabel(y, fontsize=9.5, **LITERAL)
    axes.tick_params(labelsize=8.5)
    axes.spines[["top", "right"]].set_visible(False)


def legend(axes: Axes, **options: Any) -> None:
    """Add a small legend, if anything in the panel has a label."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8.5, framealpha=0.85, edgecolor="none", **options)


def name_ticks(axis: Axis, names: Sequence[Any], most: int = _MOST_NAMES) -> None:
    """Label the positions 0, 1, ... with names, leaving some out when there are many."""
    places = range(0, len(names), math.ceil(len(names) / most) or 1)
    texts = [short(names[place]) for place in places]
    upright = isinstance(axis, XAxis) and sum(len(text) + 1 for text in texts) > 44
    axis.set_ticks(places, texts, rotation=90 if upright else 0, **LITERAL)


def _hertz_formatter() -> EngFormatter:
    return EngFormatter("Hz", usetex=False, useMathText=False)


def hertz(value: float) -> str:
    """Return a tick label such as "200 kHz", to four digits at most."""
    return _hertz_formatter()(float(f"{value:.4g}"))


def hertz_ticks(axis: Axis) -> None:
    """Label an axis of frequency errors (Hz). A logarithmic one needs its limits set first."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        decades = high > (30 if isinstance(axis, XAxis) else 300) * low
        steps = (1,) if decades else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(_hertz_formatter())


def extent(values: Any, fallback: float = 1.0) -> float:
    """Return the largest finite size among ``values``, or ``fallback`` if that is none or zero."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return float(sizes[np.isfinite(sizes)].max(initial=0)) or fallback


def worst_rows(badness: Floats) -> list[int]:
    """Return the rows that get a panel each: all on a small chip, else the worst. NaN gets none."""
    rows = np.flatnonzero(~np.isnan(badness))
    if len(rows) > _MOST_PANELS:
        rows = rows[np.argsort(-badness[rows], kind="stable")[:_WORST_PANELS]]
    return [int(row) for row in rows]


def selection(shown: int, total: int, what: str = "qubits") -> str:
    """Return the words that tell, after a title, that only the worst are shown."""
    return f", the worst {shown} of {total} {what}" if shown < total else ""


def mark_missing(axes: Axes, places: Any, text: str) -> None:
    """Put a cross along the top edge at each place that lacks a value."""
    if len(places):
        edge = axes.get_xaxis_transform()
        axes.plot(places, np.full(len(places), 0.97), "x", color=RED, transform=edge, label=text)


def panels(
    count: int, title: str, x: str, y: str, *, strips: bool = False
) -> tuple[Figure, list[list[Axes]]]:
    """Return a grid of small panels: for each its axes, then with ``strips`` those of residuals."""
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    left, top, bottom, pitch = 0.35, 0.4, 0.25, 2.25 if strips else 1.9
    height, cell = top + rows * pitch + bottom, (WIDTH - left - 0.1) / max(columns, 2)
    figure = new_figure(height, automatic=False)
    figure.suptitle(title, x=0.01, y=1 - 0.1 / height, ha="left", fontsize=10.5, **LITERAL)
    figure.supxlabel(x, x=(left + cell * columns / 2) / WIDTH, y=0.05 / height, fontsize=9.5)
    figure.supylabel(y, x=0.006, y=(height - top) / 2 / height, fontsize=9.5)
    grid = []
    for index in range(count):
        row, column = divmod(index, columns)
        start, floor = left + column * cell + 0.42, height - top - (row + 1) * pitch + 0.28
        stack = []
        for lift, tall in ((0.56, 1.1), (0, 0.5)) if strips else ((0, 1.25),):
            box = start / WIDTH, (floor + lift) / height, (cell - 0.5) / WIDTH, tall / height
            axes = figure.add_axes(box)
            axes.tick_params(labelsize=7.5, length=2, pad=2)
            axes.ticklabel_format(useOffset=False)
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.yaxis.set_major_locator(MaxNLocator(4 if tall > 1 else 2, symmetric=tall < 1))
            axes.spines[["top", "right"]].set_visible(False)
            stack.append(axes)
        if strips:
            stack[0].set_xticks([])
        grid.append(stack)
    return figure, grid


def panel_title(axes: Axes, name: str, remark: str = "", *, alarming: bool = False) -> None:
    """Name a small panel."""
    text = (
        f"{short(name, max(_PANEL_LETTERS - len(remark), 8))}: {remark}" if remark else short(name)
    )
    colour = RED if alarming else INK
    axes.set_title(text, loc="left", fontsize=8.5, y=1.0, pad=3, color=colour, **LITERAL)


def notice(axes: Axes, text: str) -> None:
    """Say in an empty panel why it is empty."""
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, text, color=GREY, fontsize=9, **place, **LITERAL)
    axes.set(xticks=[], yticks=[])
