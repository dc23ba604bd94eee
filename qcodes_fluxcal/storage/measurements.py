"""Raw traces in a QCoDeS run.

Each bias setting is one row: its traces end to end in one array, and short arrays that tell them
apart. These have no setpoints, which would take more room than the samples.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from qcodes.dataset import AtomicConnection
from qcodes.parameters import ParamSpecBase

from ..data.scans import Axis, BiasSetting, Purpose, Scan, Trace, as_stored
from ..errors import StorageError
from .database import Database, RunKey, open_database
from .locks import transaction
from .plot_view import PlotView
from .recipes import Recipe
from .runs import (
    CONTENT_TAG,
    Header,
    close_run,
    create_run,
    load_parent,
    load_run,
    parse_json,
    stored_version,
)
from .upgrade import version_1_settings

# One value a trace: its label, and its type.
_TRACE_COLUMNS = {
    "trace_scan": ("Scan within the setting; resonator scans count down from -1", np.int32),
    "trace_qubit": ("Qubit index", np.int32),
    "axis_start": ("First value of the trace's axis", np.float64),
    "axis_step": ("Step of the trace's axis", np.float64),
    "axis_points": ("Points in the trace", np.int32),
    "drive": ("Drive frequency of a Ramsey trace", np.float64),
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
        return sum(setting.steps for setting in self.settings)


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
        self._header, self._view = header, PlotView(ramsey=ramsey)
        setting = _array("setting", "Bias setting")
        units = dict.fromkeys(["axis_start", "axis_step"], "s" if ramsey else "Hz")
        units["drive"] = "Hz"
        standalones = [
            ParamSpecBase("setting_number", "numeric", "Bias setting"),
            ParamSpecBase("sweep", "numeric", "Sweep number"),
            ParamSpecBase("purpose", "text", "Purpose"),
            # As "numeric", QCoDeS would give back 15 digits only.
            _array("time", "Time", "s"),
            _array("samples", "Samples"),
            *(
                _array(name, text, units.get(name, ""))
                for name, (text, _) in _TRACE_COLUMNS.items()
            ),
        ]
        dependencies = {
            **self._view.dependencies,
            _array("voltage", "Bias", unit): (setting, _array("line", "Line index")),
            _array("target", "Target frequency", "Hz"): (setting, _array("qubit", "Qubit index")),
            **dict.fromkeys(standalones, ()),
        }
        self.dataset = create_run(connection, header, recipe.to_dict(), dependencies, snapshot)
        self.run_id: int = self.dataset.run_id
        self.guid: str = self.dataset.guid

    def add(self, index: int, setting: BiasSetting) -> None:
        """Store the bias setting with this number, waiting if the database is locked."""
        rows = [_setting_row(index, setting), *self._view.rows(index, setting)]
        for name, axis, values in (
            ("voltage", "line", setting.voltages),
            ("target", "qubit", setting.targets),
        ):
            number = np.full(len(values), index, dtype=np.int32)
            rows.append({name: values, "setting": number, axis: np.arange(len(values), dtype="i4")})
        with transaction(self.dataset.conn):
            self.dataset.add_results(rows)

    def close(self, status: str) -> Header:
        """Record how the run ended, and return its header."""
        # After an error the rack is still to be restored, and a run left "running" resumes as well.
        with transaction(self.dataset.conn, wait=status == "finished"):
            close_run(self.dataset, self._header, status)
        return replace(self._header, status=status)


def _setting_row(index: int, setting: BiasSetting) -> dict[str, Any]:
    scans = dict(enumerate(setting.scans))
    scans |= {-1 - number: scan for number, scan in enumerate(setting.resonator_scans)}
    traces = [(number, trace) for number, scan in scans.items() for trace in scan.traces]
    table = [(number, trace.qubit, *trace.axis, trace.drive) for number, trace in traces]
    return {
        "setting_number": index,
        "sweep": setting.sweep,
        "purpose": setting.purpose,
        "time": np.array([setting.time], dtype=float),
        "samples": as_stored(
            np.concatenate([trace.signal for _, trace in traces] or [np.empty(0)])
        ),
        **{
            name: np.array([entry[column] for entry in table], dtype)
            for column, (name, (_, dtype)) in enumerate(_TRACE_COLUMNS.items())
        },
    }


def load_measurement(run: RunKey, database: Database = None, *, traces: bool = True) -> Measurement:
    """Return a measurement by its own id or GUID, or by that of one of its analyses."""
    with open_database(database, read_only=True) as connection:
        dataset, header = load_run(connection, run)
        if header.role == "analysis":
            dataset, header = load_parent(connection, dataset.run_id, header)
        content = parse_json(dataset.metadata.get(CONTENT_TAG), dataset.run_id)
        recipe = Recipe.from_dict(content, f"run {dataset.run_id}")
        settings: dict[int, BiasSetting] = {}
        part, part_header, seen = dataset, header, set()
        while traces and part.guid not in seen:
            seen.add(part.guid)
            # A parent that was in fact still running may have gone on past the point of resuming.
            settings = _read_settings(part, recipe) | settings
            if part_header.parent is not None:
                part, part_header = load_parent(connection, part.run_id, part_header)
        ordered = [settings[index] for index in sorted(settings)]
        return Measurement(recipe, ordered, header, dataset.run_id, dataset.guid)


def _read_settings(dataset: Any, recipe: Recipe) -> dict[int, BiasSetting]:
    try:
        if stored_version(dataset) == 1:
            return version_1_settings(dataset, recipe)
        # Another process may be adding settings. Those counted first are whole in what follows.
        numbers = _column(dataset, "setting_number")
        names = ("voltage", "target", "sweep", "purpose", "time", "samples", *_TRACE_COLUMNS)
        columns = {name: _column(dataset, name) for name in names}
        return {
            int(number): _setting_from({name: columns[name][row] for name in names}, recipe)
            for row, number in enumerate(numbers)
        }
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise StorageError(
            f"The traces of run {dataset.run_id} are damaged ({error}). Restore the database."
        ) from None


def _column(dataset: Any, name: str) -> Any:
    """Return what each setting holds of one parameter."""
    return dataset.get_parameter_data(name)[name].get(name, [])


def _setting_from(row: Mapping[str, Any], recipe: Recipe) -> BiasSetting:
    if row["purpose"] not in get_args(Purpose):
        raise ValueError(f"no setting has the purpose {str(row['purpose'])!r}")
    scans: dict[int, list[Trace]] = {}
    end = 0
    table = zip(*(row[name].tolist() for name in _TRACE_COLUMNS), strict=True)
    for scan, qubit, start, step, points, drive in table:
        if not 0 <= qubit < len(recipe.chip.qubits):
            raise ValueError(f"the chip has no qubit number {qubit}")
        signal, end = as_stored(row["samples"][end : end + points]), end + points
        scans.setdefault(scan, []).append(Trace(qubit, Axis(start, step, points), signal, drive))
    if end != len(row["samples"]):
        raise ValueError(f"a setting has {len(row['samples'])} samples for {end} points")
    return BiasSetting(
        row["voltage"].reshape(len(recipe.chip.line_names)),
        row["target"].reshape(len(recipe.chip.qubits)),
        int(row["sweep"]),
        [Scan(traces) for number, traces in scans.items() if number >= 0],
        purpose=row["purpose"].item(),
        time=row["time"].item(),
        resonator_scans=[Scan(traces) for number, traces in scans.items() if number < 0],
    )
