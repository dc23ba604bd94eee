"""Raw traces in a QCoDeS run.

Scans differ in length, and QCoDeS plots and exports only regular arrays. Each trace is therefore
cut into segments of equal length, padded with NaN, with one row of numbers to place each segment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from qcodes.dataset import AtomicConnection
from qcodes.parameters import ParamSpecBase

from ..errors import StorageError
from ..fitting.scans import Axis, BiasSetting, Scan, Trace, as_stored
from .database import Database, RunKey, open_database, storage_errors
from .recipes import Recipe
from .runs import CONTENT_TAG, Header, close_run, create_run, load_run, parse_json

_POINTS = 64
_MOST_SEGMENTS_A_ROW = 16
_PLACEMENT = {
    "trace_setting": ("Bias setting", ""),
    "trace_scan": ("Scan within the setting", ""),
    "trace_qubit": ("Qubit index", ""),
    "axis_start": ("First value of the trace's axis", "Hz"),
    "axis_step": ("Step of the trace's axis", "Hz"),
    "axis_points": ("Points in the trace", ""),
}


@dataclass(frozen=True)
class Measurement:
    """A stored measurement, with the settings of the runs that it continues put first."""

    recipe: Recipe
    settings: list[BiasSetting]
    header: Header
    run_id: int
    guid: str

    @property
    def frequency_steps(self) -> int:
        """The points of all scans, each simultaneous scan counted by its longest axis."""
        return sum(scan.steps for setting in self.settings for scan in setting.scans)


def _array(name: str, label: str, unit: str = "") -> ParamSpecBase:
    return ParamSpecBase(name, "array", label, unit)


class MeasurementWriter:
    """Appends whole bias settings to a new run, each in one transaction."""

    def __init__(
        self,
        connection: AtomicConnection,
        header: Header,
        recipe: Recipe,
        snapshot: Mapping[str, Any],
        *,
        unit: str = "V",
        ramsey: bool = False,
    ) -> None:
        self._header = header
        self._height = min(max(len(recipe.chip.qubits), 2), _MOST_SEGMENTS_A_ROW)
        self._placement = dict(_PLACEMENT)
        if ramsey:
            self._placement = {k: (label, u and "s") for k, (label, u) in _PLACEMENT.items()}
            self._placement["drive"] = ("Drive frequency", "Hz")
        self._segments = 0
        segment, setting = _array("segment", "Segment"), _array("setting", "Bias setting")
        # QCoDeS cannot plot a 1-D quantity that is stored in several arrays, so these are 2-D.
        place = _array("block", "Block of segments"), _array("slot", "Segment in the block")
        dependencies = {
            _array("signal", "Signal"): (segment, _array("point", "Point")),
            _array("voltage", "Bias", unit): (setting, _array("line", "Line index")),
            _array("target", "Target frequency", "Hz"): (setting, _array("qubit", "Qubit index")),
            ParamSpecBase("sweep", "numeric", "Sweep number"): (
                ParamSpecBase("setting_number", "numeric", "Bias setting"),
            ),
            **{_array(name, *text): place for name, text in self._placement.items()},
        }
        self.dataset = create_run(connection, header, recipe.to_dict(), dependencies, snapshot)
        self.run_id: int = self.dataset.run_id
        self.guid: str = self.dataset.guid

    def add(self, index: int, setting: BiasSetting) -> None:
        """Store the bias setting with this number, and commit."""
        places, pieces = [], []
        for number, scan in enumerate(setting.scans):
            for trace in scan.traces:
                for start in range(0, trace.axis.points, _POINTS):
                    places.append((index, number, trace.qubit, *trace.axis, trace.drive))
                    pieces.append(trace.signal[start : start + _POINTS])
        count = -(-len(pieces) // self._height) * self._height
        signal = np.full((count, _POINTS), complex(np.nan, np.nan), dtype=np.complex64)
        placement = np.full((count, len(_PLACEMENT) + 1), np.nan)
        for row, (piece, place) in enumerate(zip(pieces, places, strict=True)):
            signal[row, : len(piece)], placement[row] = piece, place
        segment, point = np.indices(signal.shape, dtype=np.int32)
        segment += self._segments
        rows: list[dict[str, Any]] = []
        for block in (slice(i, i + self._height) for i in range(0, count, self._height)):
            rows.append(
                {
                    "signal": signal[block],
                    "segment": segment[block],
                    "point": point[block].astype(np.int16),
                }
            )
            columns = dict(zip(self._placement, placement[block].T, strict=False))
            number_of_block, slot = np.divmod(segment[block, 0], self._height)
            rows.append({**columns, "block": number_of_block, "slot": slot})
        for name, axis, values in (
            ("voltage", "line", setting.voltages),
            ("target", "qubit", setting.targets),
        ):
            number_of = np.full(len(values), index, dtype=np.int32)
            rows.append({name: values, "setting": number_of, axis: np.arange(len(values))})
        rows.append({"sweep": setting.group, "setting_number": index})
        with storage_errors(self.dataset.path_to_db):
            self.dataset.add_results(rows)
        self._segments += count

    def close(self, status: str) -> Header:
        """Record how the run ended, and return its header."""
        close_run(self.dataset, self._header, status)
        return replace(self._header, status=status)


def load_measurement(run: RunKey, database: Database = None, *, traces: bool = True) -> Measurement:
    """Return a measurement by its own id or GUID, or by that of one of its analyses."""
    with open_database(database, read_only=True) as connection:
        dataset, header = load_run(connection, run)
        if header.role == "analysis":
            dataset, header = load_run(connection, str(header.parent))
        content = parse_json(dataset.metadata.get(CONTENT_TAG), dataset.run_id)
        recipe = Recipe.from_dict(content, f"run {dataset.run_id}")
        settings: dict[int, BiasSetting] = {}
        part, part_header, seen = dataset, header, set()
        while traces and part.guid not in seen:
            seen.add(part.guid)
            settings.update(_read_settings(part, recipe))
            if part_header.parent is not None:
                part, part_header = load_run(connection, part_header.parent)
        ordered = [settings[index] for index in sorted(settings)]
        return Measurement(recipe, ordered, header, dataset.run_id, dataset.guid)


def _read_settings(dataset: Any, recipe: Recipe) -> dict[int, BiasSetting]:
    data = dataset.get_parameter_data()
    if not data["sweep"] or not data["sweep"]["sweep"].size:
        return {}
    try:
        return _assemble({name: tree[name] for name, tree in data.items() if tree}, data, recipe)
    except (IndexError, KeyError, ValueError) as error:
        raise StorageError(
            f"The traces of run {dataset.run_id} are damaged ({error}). Restore the database."
        ) from None


def _assemble(values: Mapping[str, Any], data: Any, recipe: Recipe) -> dict[int, BiasSetting]:
    settings = {
        int(index): BiasSetting(voltages, targets, int(group))
        for index, group, voltages, targets in zip(
            data["sweep"]["setting_number"].ravel(),
            values["sweep"].ravel(),
            values["voltage"].reshape(-1, len(recipe.chip.line_names)),
            values["target"].reshape(-1, len(recipe.chip.qubits)),
            strict=True,
        )
    }
    signal = values["signal"].reshape(-1, _POINTS)
    columns: Sequence[Any] = [values[name].ravel() for name in _PLACEMENT]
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
