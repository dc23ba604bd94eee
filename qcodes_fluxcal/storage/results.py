"""The result of an analysis, stored as a child run of its measurement."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from qcodes.parameters import ParamSpecBase

from ..errors import FluxcalWarning, StorageError
from ..model.calibration import Calibration
from ..model.chip import Chip
from ..model.verdict import Verdict
from .database import Database, RunKey, database_path, load_dataset, open_database
from .locks import transaction
from .measurements import Measurement, load_measurement
from .runs import CONTENT_TAG, Header, Run, close_run, create_run, list_runs, load_run, parse_json


@dataclass(frozen=True, eq=False)
class Result:
    """What an experiment or a reanalysis found.

    Attributes:
        kind: The experiment, such as "training".
        data: Labelled numeric arrays, in SI units.
        summary: Single figures, in SI units.
        calibration: The calibration that was learned or checked, if any.
        options: Those of the recipe that a reanalysis changed.
        run_id: The run with the raw traces; ``guid`` is its GUID.
        analysis_run_id: The child run that stores this result; ``analysis_guid`` is its GUID.
        experiment_data: The qiskit-experiments container, for a result made in this process.
        simulated: Whether it comes from a virtual chip.
    """

    kind: str
    verdict: Verdict
    data: xr.Dataset
    summary: Mapping[str, float] = field(default_factory=dict)
    calibration: Calibration | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    database: str | None = None
    run_id: int | None = None
    guid: str | None = None
    analysis_run_id: int | None = None
    analysis_guid: str | None = None
    experiment_data: Any = None
    simulated: bool = False

    def __repr__(self) -> str:
        kind = f"simulated {self.kind}" if self.simulated else self.kind
        return f"<Result of {kind} run {self.run_id}: {self.verdict}>"

    def _repr_html_(self) -> str:
        from ..ui.notebook import result_html

        return result_html(self)


def save_result(result: Result, measurement: Measurement, database: Database) -> Result:
    """Store a result as a new child run, and return it with its place in the database."""
    calibration, source = result.calibration, measurement.header
    regime = calibration.regime if calibration and calibration.covers_chip else None
    header = replace(
        source,
        role="analysis",
        parent=measurement.guid,
        # A validation may pass a calibration that its own training found fault with.
        quality=(result.verdict + (calibration or result).verdict).quality,
        regime=regime,
        simulated=result.simulated,
    )
    arrays = {str(name): array for name, array in result.data.data_vars.items() if array.size}
    content = {
        "verdict": result.verdict.to_dict(),
        "summary": {k: float(v) if np.isfinite(v) else None for k, v in result.summary.items()},
        "options": dict(result.options),
        "coordinates": {name: axis.values.tolist() for name, axis in result.data.coords.items()},
        "arrays": {
            name: {"dims": a.dims, "shape": a.shape, "mask": a.dtype == bool, "attrs": a.attrs}
            for name, a in result.data.data_vars.items()
        },
        "calibration": calibration and calibration.to_dict(),
    }
    axes = {dim: ParamSpecBase(f"{dim}_index", "array", str(dim)) for dim in result.data.dims}
    dependencies = {
        ParamSpecBase(name, "array", unit=a.attrs.get("units", "")): [axes[dim] for dim in a.dims]
        for name, a in arrays.items()
    }
    rows = [
        {
            name: a.values.astype(float),
            **{axes[d].name: i for d, i in zip(a.dims, np.indices(a.shape, np.int32), strict=True)},
        }
        for name, a in arrays.items()
    ]
    shapes = {name: array.shape for name, array in arrays.items()}
    with open_database(database) as connection, transaction(connection):
        measured = load_dataset(connection, measurement.guid).run_timestamp_raw
        header = replace(header, measured=measured)
        dataset = create_run(connection, header, content, dependencies, {}, shapes)
        dataset.add_results(rows)
        close_run(dataset, header, "finished")
        return _placed(result, dataset, measurement.run_id, measurement.guid)


def _placed(result: Result, dataset: Any, run_id: int | None, guid: str | None) -> Result:
    return replace(
        result,
        calibration=result.calibration and result.calibration.replace(guid=dataset.guid),
        database=str(Path(dataset.path_to_db)),
        run_id=run_id,
        guid=guid,
        analysis_run_id=dataset.run_id,
        analysis_guid=dataset.guid,
    )


def load_result(run: RunKey, database: Database = None) -> Result:
    """Return the result in an analysis run, or the newest result of a measurement run."""
    runs = list_runs(database)
    with open_database(database, read_only=True) as connection:
        dataset, header = load_run(connection, run)
        if header.role != "analysis":
            children = analyses_of(dataset.guid, runs)
            if not children:
                raise StorageError(f"Run {run} has no analysis yet. Make one with reanalyse.")
            dataset, header = load_run(connection, children[-1].run_id)
        try:
            result = _read_result(dataset, header)
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"The result in run {run} is damaged: {error}") from None
        if any(other.header.simulated for other in runs if other.guid == dataset.guid):
            result = as_simulated(result)
        parent = next((other.run_id for other in runs if other.guid == header.parent), None)
        return _placed(result, dataset, parent, header.parent)


def as_simulated(result: Result) -> Result:
    """Return a result, and its calibration, marked as a virtual chip's."""
    calibration = result.calibration and result.calibration.replace(simulated=True)
    return replace(result, calibration=calibration, simulated=True)


def analyses_of(guid: str, runs: list[Run]) -> list[Run]:
    """Return the analyses of the measurement with this GUID, oldest first."""
    return [run for run in runs if run.header.role == "analysis" and run.header.parent == guid]


def _read_result(dataset: Any, header: Header) -> Result:
    content = parse_json(dataset.metadata.get(CONTENT_TAG), dataset.run_id)
    stored = dataset.get_parameter_data()
    arrays = {}
    for name, form in content["arrays"].items():
        values = stored[name][name] if name in stored else np.empty(0)
        values = values.reshape(form["shape"]).astype(bool if form["mask"] else float)
        arrays[name] = form["dims"], values, form["attrs"]
    calibration = content["calibration"]
    return Result(
        kind=header.kind,
        verdict=Verdict.from_dict(content["verdict"]),
        data=xr.Dataset(arrays, coords=content["coordinates"]),
        summary={k: np.nan if v is None else v for k, v in content["summary"].items()},
        calibration=calibration and Calibration.from_dict(calibration, f"Run {dataset.run_id}"),
        options=content["options"],
    )


def _last_words(
    chip: Chip | str | None, database: Database, regime: str, simulated: bool | None
) -> list[Run]:
    """Return the last analysis with a calibration of each job, in the order measured."""
    name = chip.name if isinstance(chip, Chip) else chip
    runs = [run for run in list_runs(database) if name in (None, run.header.chip)]
    if simulated is None:
        simulated = all(run.header.simulated for run in runs)
    runs = [run for run in runs if run.header.simulated == simulated]
    if len(chips := sorted({run.header.chip for run in runs})) > 1:
        raise StorageError(f"The database holds several chips, {chips}. Name one.")
    # Reanalysing last month's run does not make it new, and a validation overrules its training.
    measured = {run.guid: run.started.timestamp() for run in runs}
    analyses = [
        run for run in runs if run.header.role == "analysis" and run.header.regime == regime
    ]
    analyses.sort(
        key=lambda run: (
            measured.get(run.header.parent or "") or run.header.measured or measured[run.guid]
        )
    )
    last_word = {run.header.job: run for run in analyses}
    return [run for run in analyses if last_word[run.header.job] is run]


def calibration_history(
    chip: Chip | str | None = None,
    database: Database = None,
    *,
    regime: str = "dc",
    simulated: bool | None = None,
) -> list[Calibration]:
    """Return a chip's calibrations that were good when made, oldest first.

    A lone chip needs no name. ``simulated`` is as for ``latest_calibration``.
    """
    history: dict[bytes, Calibration] = {}
    for run in _last_words(chip, database, regime, simulated):
        if run.header.quality == "good":
            calibration = _calibration_in(run, database)
            history.setdefault(calibration.parameters.tobytes(), calibration)
    return list(history.values())


def latest_calibration(
    chip: Chip | str | None = None,
    database: Database = None,
    *,
    regime: str = "dc",
    simulated: bool | None = None,
) -> Calibration:
    """Return a chip's newest good calibration. A lone chip needs no name.

    If a later run had a bad verdict, the chip may have drifted since, and a warning says so.
    ``simulated`` chooses between the virtual chip's and the real one's. By default simulated ones
    count only until the first real run is stored.
    """
    runs = _last_words(chip, database, regime, simulated)
    good = [run for run in runs if run.header.quality == "good"]
    if not good:
        name = chip.name if isinstance(chip, Chip) else chip
        mocked = not simulated and any(run.header.simulated for run in list_runs(database))
        raise StorageError(
            f"{database_path(database)} holds no good {regime} calibration"
            + (f" of {name!r}" if name else "")
            + ". Make one, or see `fluxcal runs` for those with a bad verdict."
            + " Simulated ones do not count for a real chip." * mocked
            + " Real ones do not count on mock instruments." * bool(simulated)
        )
    if good[-1] is not runs[-1]:
        warnings.warn(
            f"The newest good calibration is run {good[-1].run_id}, but the later run "
            f"{runs[-1].run_id} had a bad verdict. The chip may have drifted.",
            FluxcalWarning,
            stacklevel=2,
        )
    return _calibration_in(good[-1], database)


def _calibration_in(run: Run, database: Database) -> Calibration:
    calibration = load_result(run.run_id, database).calibration
    if calibration is None:
        raise StorageError(f"The calibration in run {run.run_id} is missing. Reanalyse the run.")
    if not calibration.wiring:
        # One from before calibrations recorded it, whose traces may have stayed elsewhere.
        with suppress(StorageError):
            recipe = load_measurement(run.run_id, database, traces=False).recipe
            return calibration.replace(wiring=recipe.wiring)
    return calibration
