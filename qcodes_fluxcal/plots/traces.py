"""Raw spectroscopy traces, with their fitted lines."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..data.scans import BiasSetting, Trace
from ..fitting.lines import line_curves
from ..model.arrays import Floats, Mask
from ..parsing.units import format_frequency
from ..storage.measurements import Measurement
from . import style
from .style import BLUE, INK, RED

_MOST_SUSPECTS, _MOST_TURNS = 8, 2
# A line within this share of a scan's ends is cut off there.
_EDGE = 0.1


class Pick(NamedTuple):
    """A qubit at a bias setting, where its line was expected and seen (Hz), and why it is shown."""

    setting: int
    row: int
    expected: float
    remark: str
    seen: float = np.nan


def traces_at(setting: BiasSetting, row: int) -> list[Trace]:
    """Return every trace of one qubit at a bias setting."""
    return [trace for scan in setting.scans for trace in scan.traces if trace.qubit == row]


def telling_traces(traces: Sequence[Trace], seen: float) -> list[Trace]:
    """Return the first trace that holds the line ``seen`` (Hz), or else all the range covered.

    A setting may also hold a wide look and a scan of the qubit alone. Drawn on top of each other,
    each on its own baseline, they would hide the line.
    """
    spans = [(trace.axis.start, trace.axis.values()[-1]) for trace in traces]
    for trace, (low, high) in zip(traces, spans, strict=True):
        if abs(seen - (low + high) / 2) < (0.5 - _EDGE) * (high - low):
            return [trace]
    return [
        traces[spans.index(span)]
        for span in dict.fromkeys(spans)
        if not any(other[0] <= span[0] and span[1] <= other[1] for other in {*spans} - {span})
    ]


def scanned(measurement: Measurement) -> Mask:
    """Return which (setting, qubit) have a trace."""
    mask = np.zeros((len(measurement.settings), len(measurement.recipe.chip.qubits)), dtype=bool)
    for row, setting in zip(mask, measurement.settings, strict=True):
        row[[trace.qubit for scan in setting.scans for trace in scan.traces]] = True
    return mask


def suspects(measurement: Measurement, expected: Floats, miss: Floats, suspect: Mask) -> list[Pick]:
    """Return the worst scanned (setting, qubit) points among ``suspect``. NaN is not found."""
    suspect = suspect & scanned(measurement)[: len(suspect)]
    far = _in_turns(np.abs(miss), suspect & np.isfinite(miss))
    # Late settings first: by then the window was in the right place.
    lost = _in_turns(np.indices(miss.shape)[0], suspect & np.isnan(miss))
    lost = lost[: max(_MOST_SUSPECTS // 4, _MOST_SUSPECTS - len(far))]
    return [
        Pick(
            *place,
            expected[place],
            _remark(expected[place], miss[place]),
            expected[place] + miss[place],
        )
        for place in far[: _MOST_SUSPECTS - len(lost)] + lost
    ]


def _remark(expected: float, miss: float) -> str:
    # Without a fit, a qubit has no place that its line could miss.
    if np.isnan(expected):
        return "no fit"
    return "not found" if np.isnan(miss) else f"{format_frequency(abs(miss))} off"


def _in_turns(badness: Floats, among: Mask) -> list[tuple[int, int]]:
    """Return (setting, qubit), the worst first. Qubits take turns, so that none fills the page."""
    turns: Counter[int] = Counter()
    ranked: list[tuple[int, ...]] = []
    for setting, row in np.argwhere(among)[np.argsort(-badness[among], kind="stable")].tolist():
        turns[row] += 1
        ranked.append((turns[row], len(ranked), setting, row))
    return [(setting, row) for turn, _, setting, row in sorted(ranked) if turn <= _MOST_TURNS]


def plot_traces(
    measurement: Measurement, picks: Sequence[Pick], title: str, *, closest: bool = False
) -> Figure:
    """Return a panel for each pick, with the scans that bear on it, or the ``closest`` of them."""
    title += ":  ● signal   — fit"
    if any(np.isfinite(pick.expected) for pick in picks):
        title += "   ┆ expected"
    figure, grid = style.panels(len(picks), title, "Drive frequency (GHz)", "Projected signal")
    names = measurement.recipe.chip.qubit_names
    for pick, (axes,) in zip(picks, grid, strict=True):
        where = f"setting {pick.setting}, " if len(measurement.settings) > 1 else ""
        style.panel_title(axes, names[pick.row], where + pick.remark)
        traces = traces_at(measurement.settings[pick.setting], pick.row)
        if closest:
            traces.sort(key=lambda trace: trace.axis.stop - trace.axis.start)
        traces = telling_traces(traces, pick.seen)
        if not traces:
            style.notice(axes, "not scanned")
            continue
        for trace in traces:
            frequency, signal, curve = line_curves(trace.axis.values(), trace.signal)
            axes.plot(frequency / 1e9, signal, ".", color=BLUE, markersize=2.5, alpha=0.7)
            axes.plot(frequency / 1e9, curve, color=INK, linewidth=0.8)
        if np.isfinite(pick.expected):
            axes.axvline(pick.expected / 1e9, color=RED, linestyle="--", linewidth=0.9)
        axes.locator_params(axis="x", nbins=3)
        axes.set_yticks([])
    return figure
