"""Running the cases of a study, here or on an executor, and gathering them into a dataset."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

Row = dict[str, Any]
"""Values by name: some of ``_DIMENSIONS``, and the quantities measured there."""

_Size = TypeVar("_Size")

# The label and the unit of each name. Plots take their axes from these.
_DIMENSIONS = {
    # Not "method", which is a keyword of xarray's sel.
    "protocol": ("method", ""),
    "optimizer": ("optimizer", ""),
    "parameter": ("parameter", ""),
    "qubits": ("qubits N", ""),
    "noise": ("noise", "Hz"),
    "multiple": ("error over the paper's limit", ""),
    "start_error": ("error of the starting matrix", "fraction"),
    "level": ("crosstalk level", "fraction"),
    "stray_level": ("stray couplings over J", "fraction"),
    "region": ("region", ""),
    "detuning": ("frequency error", "Hz"),
    "layouts": ("layouts M", ""),
    "points": ("points an element", ""),
    "settings": ("bias settings a qubit", ""),
    "evaluation": ("cost evaluations", ""),
    "gates": ("2π rotations", ""),
    "repetition": ("repetition", ""),
}
_QUANTITIES = {
    "error": ("median frequency error", "Hz"),
    "direct_error": ("median frequency error", "Hz"),
    "reference_error": ("median frequency error", "Hz"),
    "distance": ("matrix distance ‖S − true S‖", ""),
    "flagged": ("runs with a bad verdict", "fraction"),
    "crossover": ("points an element to match", ""),
    "cost": ("cost over its minimum", ""),
    "needed": ("evaluations to within 1% of the minimum", ""),
    "f_max": ("error of f_max", "Hz"),
    "asymmetry": ("error of d", "fraction"),
    "charging_energy": ("error of E_C", "fraction"),
    "period": ("error of the period", "fraction"),
    "offset": ("error of the offset", "fraction"),
    "arc_error": ("error of the fitted arc", "Hz"),
    "refused": ("qubits with no fit", "fraction"),
    "fidelity": ("fidelity", ""),
    "stray_shift": ("mean stray shift", "Hz"),
    "dispersive_shift": ("mean dispersive shift", "Hz"),
    "zz_shift": ("spread of the ZZ shift", "Hz"),
}


def cases(repetitions: int, **axes: Any) -> list[Row]:
    """Return every combination of the lists among ``axes``; other values are shared by all."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in axes.items()}
    lists["repetition"] = list(range(repetitions))
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


@dataclass(frozen=True)
class Plan:
    """How a study is to be run; the fields are the arguments of ``run_study``."""

    quick: bool
    seed: int
    executor: Executor | None

    def choose(self, quick: _Size, full: _Size) -> _Size:
        """Return the value for this mode."""
        return quick if self.quick else full

    def gather(self, simulate: Callable[..., list[Row]], wanted: Sequence[Row]) -> xr.Dataset:
        """Call ``simulate(seed, **case)`` for each case, and return all its rows as one dataset.

        A repetition's seed is the same in every case, so methods and cases meet the same chips.
        """
        calls = []
        for case in wanted:
            arguments = dict(case)
            seeds = np.random.SeedSequence([self.seed, arguments.pop("repetition")])
            calls.append({"seed": int(seeds.generate_state(1)[0]), **arguments})
        if self.executor is None:
            results = [simulate(**call) for call in calls]
        else:
            futures = [self.executor.submit(simulate, **call) for call in calls]
            try:
                results = [future.result() for future in futures]
            finally:
                # After an error or Ctrl-C, the pool should not work through the rest.
                for future in futures:
                    future.cancel()
        return to_dataset(
            case | row for case, rows in zip(wanted, results, strict=True) for row in rows
        )


def to_dataset(rows: Iterable[Row]) -> xr.Dataset:
    """Return labelled quantities, each over the dimensions that its rows name; NaN elsewhere."""
    rows = list(rows)
    places: dict[str, dict[Any, int]] = {}
    for name in _DIMENSIONS:
        labels = list(dict.fromkeys(row[name] for row in rows if name in row))
        if labels:
            labels = labels if isinstance(labels[0], str) else sorted(labels)
            places[name] = {label: index for index, label in enumerate(labels)}
    variables = {}
    for name in _QUANTITIES:
        if own := [row for row in rows if name in row]:
            dimensions = [dimension for dimension in places if dimension in own[0]]
            values = np.full([len(places[dimension]) for dimension in dimensions], np.nan)
            for row in own:
                values[tuple(places[each][row[each]] for each in dimensions)] = row[name]
            variables[name] = dimensions, values, attributes(name)
    coordinates = {name: (name, list(labels), attributes(name)) for name, labels in places.items()}
    return xr.Dataset(variables, coordinates)


def attributes(name: str) -> dict[str, str]:
    """Return the xarray attributes of a dimension or a quantity."""
    label, unit = (_DIMENSIONS | _QUANTITIES)[name]
    return {"long_name": label, "units": unit}
