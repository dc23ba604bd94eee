"""A picture of a run's traces, in the form that plottr and ``plot_dataset`` draw.

They need every point's coordinates beside it, in rows of one length. That doubles a trace's size,
and they take minutes over a million points. So the picture is for the eye alone, and in a large
run it goes on with one trace a setting.
"""

from typing import Any

import numpy as np
from qcodes.parameters import ParamSpecBase

from ..data.scans import BiasSetting
from ..model.arrays import Floats, Signal

COMPLETE_POINTS = 100_000
"""Every trace is shown until there are this many points, which a 16-qubit training stays under."""
# A row costs 384 bytes of array headers, and half a row a setting is padding.
_ROW_POINTS = 128
# plottr guesses a grid from where an axis jumps back, and draws nothing if it guessed wrongly.
# Jumps between the lowest point (0) and the highest (1) at uneven intervals rule out any grid.
_UNEVEN_JUMPS = [0, 1, 0, 1, 1, 0, 1, 1, 1, 0]


class PlotView:
    """Turns bias settings into rows of ``signal`` over (``frequency`` or ``delay``, ``position``).

    Attributes:
        dependencies: The QCoDeS parameters: the signal, and its two setpoints.
    """

    def __init__(self, *, ramsey: bool) -> None:
        self._axis, unit = ("delay", "s") if ramsey else ("frequency", "Hz")
        self._count, self._ends = 0, np.empty((0, 3))
        self.dependencies = {
            ParamSpecBase("signal", "array", "Signal above baseline"): (
                ParamSpecBase(self._axis, "array", self._axis.capitalize(), unit),
                ParamSpecBase("position", "array", "Bias setting"),
            )
        }

    def rows(self, index: int, setting: BiasSetting) -> list[dict[str, Any]]:
        """Return the rows that show the bias setting with this number."""
        # Resonators lie far from the qubits, and would squeeze them out of the picture.
        scans = setting.scans or setting.resonator_scans * (self._axis == "frequency")
        traces = [trace for scan in scans for trace in scan.traces]
        parts: list[Floats] = []
        for number, trace in enumerate(traces):
            if parts and self._count >= COMPLETE_POINTS:
                break
            self._count += trace.axis.points
            # Traces overlap in frequency, so a setting's are spread between it and the next.
            position = np.full(trace.axis.points, index + number / len(traces))
            parts.append(np.column_stack([_height(trace.signal), trace.axis.values(), position]))
        if not parts:
            return []
        points = np.concatenate(parts)
        known = np.concatenate([self._ends, points])
        self._ends = known[[known[:, 1].argmin(), known[:, 1].argmax()]]
        # A start away from either end gives plottr a direction to judge the jumps by.
        jumps = np.concatenate([points[1:2], self._ends[_UNEVEN_JUMPS]])
        # Rows are filled up with repeats. Later markers cover earlier ones, so peaks come last.
        points = np.pad(points, [(0, -(len(jumps) + len(points)) % _ROW_POINTS), (0, 0)], "wrap")
        points = np.concatenate([jumps, points[points[:, 0].argsort()]])
        return [
            {"signal": height.astype("f4"), self._axis: axis, "position": position.astype("f4")}
            for height, axis, position in points.reshape(-1, _ROW_POINTS, 3).transpose(0, 2, 1)
        ]


def _height(signal: Signal) -> Floats:
    """Return a trace less its median, turned in the IQ plane so that its line points up.

    Otherwise the colour scale would show only how the qubits' baselines differ.
    """
    deviation = signal - (np.median(signal.real) + 1j * np.median(signal.imag))
    peak = deviation[np.abs(deviation).argmax()]
    return np.asarray((deviation * np.exp(-1j * np.angle(peak))).real, dtype=float)
