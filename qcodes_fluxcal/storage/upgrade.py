"""Reading the bias settings of version 1 runs. The numbers here are that version's, for good.

Version 1 cut each trace into segments of equal length, padded with NaN, with one row of numbers to
place each segment. It stored neither the time of a setting nor its purpose.
"""

from itertools import groupby
from typing import Any

import numpy as np

from ..data.scans import Axis, BiasSetting, Purpose, Scan, Trace, as_stored
from ..model.arrays import Floats
from .recipes import Recipe

_SEGMENT_POINTS = 64
_PLACEMENT = (
    "trace_setting",
    "trace_scan",
    "trace_qubit",
    "axis_start",
    "axis_step",
    "axis_points",
)
_PROBES = 5


def version_1_settings(dataset: Any, recipe: Recipe) -> dict[int, BiasSetting]:
    """Return the settings in a version 1 run, by their number."""
    data = dataset.get_parameter_data()
    if not data["sweep"] or not data["sweep"]["sweep"].size:
        return {}
    values = {name: tree[name] for name, tree in data.items() if tree}
    settings = {
        index: BiasSetting(
            voltages, targets, group, purpose=_purpose(recipe.kind, index, group, targets)
        )
        for index, group, voltages, targets in zip(
            data["sweep"]["setting_number"].ravel().astype(int).tolist(),
            values["sweep"].ravel().astype(int).tolist(),
            values["voltage"].reshape(-1, len(recipe.chip.line_names)),
            values["target"].reshape(-1, len(recipe.chip.qubits)),
            strict=True,
        )
    }
    signal = values["signal"].reshape(-1, _SEGMENT_POINTS)
    columns = [values[name].ravel() for name in _PLACEMENT]
    drive = values["drive"].ravel() if "drive" in values else np.full(len(signal), np.nan)
    places = np.column_stack(columns).tolist()
    rows = np.flatnonzero(np.isfinite(columns[0])).tolist()
    for (index, _), in_scan in groupby(rows, lambda row: places[row][:2]):
        scan = []
        for (qubit, start, step, points), in_trace in groupby(in_scan, lambda row: places[row][2:]):
            segments = list(in_trace)
            samples = as_stored(signal[segments].ravel()[: int(points)])
            axis = Axis(start, step, int(points))
            scan.append(Trace(int(qubit), axis, samples, float(drive[segments[0]])))
        settings[int(index)].scans.append(Scan(scan))
    return settings


def _purpose(kind: str, index: int, group: int, targets: Floats) -> Purpose:
    if kind == "fast_flux":
        # One more probe followed if a line seemed weak. Unlike a layout, it had no targets.
        is_probe = index < _PROBES or (index == _PROBES and np.isnan(targets).all())
        return "probe" if is_probe else "layout"
    if kind == "spectroscopy":
        return "arc" if group else "scan"
    if kind == "direct":
        return "element"
    return "sweep" if group else "layout"
