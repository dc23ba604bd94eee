"""The analysis base class. A live run and a later reanalysis both pass through it."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from qiskit_experiments.framework import (
    AnalysisResultData,
    ArtifactData,
    BaseAnalysis,
    ExperimentData,
    Options,
)

from ..errors import AnalysisError
from ..model.arrays import Floats
from ..model.calibration import Calibration
from ..model.chip import Chip
from ..model.verdict import Findings
from ..parsing.names import require_known
from ..storage.measurements import Measurement
from ..storage.recipes import StoredOptions, plain
from ..storage.results import Result


class FluxAnalysis(BaseAnalysis):
    """Turns a stored measurement into a ``Result``. It touches neither instruments nor database.

    Subclasses implement ``analyse``, and list in ``changeable`` the options of the recipe that a
    reanalysis may change.
    """

    changeable: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(**dict.fromkeys(cls.changeable))
        return options

    def set_options(self, **fields: Any) -> None:
        """Override options of the recipe, for the analysis alone."""
        require_known(fields.keys() - {"figure_names"}, self.changeable, "analysis option")
        super().set_options(**fields)

    @abstractmethod
    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Return the result. ``state`` is whatever a live run has already computed, or None."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        datum = experiment_data.data(0)
        measurement: Measurement = datum["measurement"]
        changed = {name: self.options[name] for name in self.changeable}
        changed = {name: value for name, value in changed.items() if value is not None}
        try:
            if not measurement.settings:
                raise AnalysisError(
                    f"Run {measurement.run_id} holds no complete bias setting. Resume or rerun it."
                )
            options = StoredOptions(measurement.recipe.options, **changed)
            # Live state serves once, and only for the options that it was computed with.
            state = datum.pop("state", None)
            result = self.analyse(measurement, options, None if changed else state)
        except Exception as error:
            # qiskit-experiments would log this in its worker thread, and carry on.
            if "errors" not in datum:
                raise
            datum["errors"].append(error)
            return [], []
        result = _with_counts(result, measurement, plain(changed))
        headline = AnalysisResultData(
            name=result.kind,
            value=dict(result.summary),
            quality=result.verdict.quality,
            device_components=["chip"],
            extra={"reasons": list(result.verdict.reasons)},
        )
        return [headline, ArtifactData(name="result", data=result, device_components=["chip"])], []

    def result_of(
        self, measurement: Measurement, experiment: Any = None, state: Any = None
    ) -> Result:
        """Run the analysis through qiskit-experiments, and raise its errors here."""
        errors: list[Exception] = []
        datum = {"measurement": measurement, "state": state, "errors": errors}
        data = ExperimentData(experiment=experiment)
        data.add_data(datum)
        self.run(data, replace_results=True).block_for_results()
        del datum["errors"]
        if errors:
            raise errors[0]
        if data.analysis_errors():
            raise AnalysisError(f"The analysis failed: {data.analysis_errors()}")
        return replace(data.artifacts("result").data, experiment_data=data)


def _with_counts(result: Result, measurement: Measurement, options: Mapping[str, Any]) -> Result:
    """Add what the measurement cost, and say if it is incomplete."""
    counts = {
        "bias_settings": len(measurement.settings),
        "frequency_steps": measurement.frequency_steps,
    }
    verdict, calibration = result.verdict, result.calibration
    if measurement.header.status != "finished":
        stopped = Findings(result.kind)
        stopped.note(
            "incomplete", (), f"The run stopped after {len(measurement.settings)} settings."
        )
        verdict += stopped.verdict
    if calibration is not None:
        # A calibration's cost adds up over its arcs, its training and its validation.
        start = measurement.recipe.calibration
        continued = start is not None and (start.method == "arcs" or result.kind == "validation")
        before = start.summary if start is not None and continued else {}
        totals = {name: count + before.get(name, 0) for name, count in counts.items()}
        calibration = calibration.replace(
            summary={**calibration.summary, **totals},
            units=measurement.recipe.units or calibration.units,
        )
    summary = {**result.summary, **counts}
    return replace(
        result, verdict=verdict, summary=summary, calibration=calibration, options=options
    )


def starting_point(measurement: Measurement) -> Calibration:
    """Return the calibration that a measurement started from, or its chip's guesses."""
    return measurement.recipe.calibration or Calibration.from_chip(measurement.recipe.chip)


def stored_limits(measurement: Measurement) -> Floats:
    """Return the (line, 2) limits at the time of a measurement."""
    recipe = measurement.recipe
    return np.array([recipe.limits[line] for line in recipe.chip.line_names], dtype=float)


def labelled(chip: Chip, **arrays: tuple[str, Any, str]) -> xr.Dataset:
    """Return a result's data from (dimensions, values, unit), as in ("setting qubit", x, "Hz")."""
    data = xr.Dataset(
        {
            name: (dims.split(), values, {"units": unit})
            for name, (dims, values, unit) in arrays.items()
        }
    )
    names = {"qubit": chip.qubit_names, "line": chip.line_names}
    return data.assign_coords({dim: list(names[dim]) for dim in names if dim in data.dims})
