"""Arrays from netCDF and npz files and from users' own QCoDeS runs, as xarray datasets."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..parsing.files import FilePath
from .sheets import check_cells, reading


def read_netcdf(path: FilePath, group: str | None = None) -> xr.Dataset:
    """Return the whole of a netCDF file, or of a group in it, with the file closed again."""
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with reading(path, "netCDF"), Path(path).open("rb") as file:
        if file.read(3) == b"CDF":
            options["engine"] = "scipy"
        else:
            options |= {"engine": "h5netcdf", "group": group, "phony_dims": "access"}
        file.seek(0)
        with xr.open_dataset(file, **options) as dataset:
            check_cells(sum(variable.size for variable in dataset.variables.values()), path)
            return _uncompressed(dataset.load())


def _uncompressed(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the CF gathering with which QCoDeS exports points that lie on no full grid."""
    for index in [name for name in dataset.coords if "compress" in dataset[name].attrs]:
        axes = [dataset[name] for name in dataset[index].attrs["compress"].split()]
        places = np.unravel_index(dataset[index].values, [axis.size for axis in axes])
        dataset = dataset.drop_vars([index, *(axis.name for axis in axes)])
        for axis, place in zip(axes, places, strict=True):
            dataset.coords[axis.name] = index, axis.values[place], axis.attrs
    return dataset


def unit_of(variable: xr.DataArray) -> str:
    """Return a variable's unit, as CF or QCoDeS records it."""
    return str(variable.attrs.get("units") or variable.attrs.get("unit") or "").strip()


def labels_along(dataset: xr.Dataset, dimension: Any, path: FilePath) -> list[str]:
    """Return the names along a dimension."""
    if dimension not in dataset.coords:
        raise InputError(
            f"{path} has no names along {dimension!r}. Add a coordinate that holds them."
        )
    values = dataset[dimension].values.tolist()
    return [
        name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in values
    ]


def read_npz(path: FilePath) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the arrays of an npz file, and the names of pickled ones, which are never loaded."""
    arrays, pickled = {}, []
    with reading(path, "npz"), np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                array = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name)
                continue
            if array.size > 1:
                arrays[name] = array
    if not any(array.dtype.kind in "iufcV" for array in arrays.values()):
        raise InputError(
            f"{path} holds no numeric arrays, and pickled objects are never loaded. "
            "Save plain arrays named frequency, signal and bias."
        )
    check_cells(sum(array.size for array in arrays.values()), path)
    return arrays, tuple(pickled)


def read_run(path: FilePath, run: int | str | None) -> list[xr.Dataset]:
    """Return a QCoDeS run as lists of points: one dataset for each set of setpoints."""
    from ..storage.database import load_dataset, open_database
    from ..storage.runs import HEADER_TAG

    with open_database(path, read_only=True) as connection:
        if run is None:
            from qcodes.dataset.sqlite.queries import get_runs

            if len(runs := get_runs(connection)) != 1:
                raise InputError(
                    f"{path} holds {len(runs)} runs. Choose one with run=, an id or a GUID."
                )
            run = runs[0]
        stored = load_dataset(connection, run)
        if HEADER_TAG in stored.metadata:
            raise InputError(
                f"Run {run} of {path} was made by qcodes-fluxcal. `fluxcal show {run}` prints it, "
                "and `fluxcal reanalyse` fits a measurement again."
            )
        with reading(path, "a QCoDeS run"):
            specs, trees = stored.paramspecs, stored.get_parameter_data()
            setpoints = {name: specs[name].depends_on_ for name in trees}
    groups: dict[frozenset[str], dict[str, Any]] = defaultdict(dict)
    for name, tree in trees.items():
        if name in tree and np.size(tree[name]):
            groups[frozenset(setpoints[name])] |= {key: _flat(tree[key]) for key in tree}
    if not groups:
        raise InputError(f"Run {run} of {path} holds no data. Choose another run.")
    datasets = []
    for axes, arrays in groups.items():
        # An interrupt can fall between two parameters of one point.
        count = min(map(len, arrays.values()))
        variables = {
            name: ("point", array[:count], {"units": specs[name].unit, "label": specs[name].label})
            for name, array in arrays.items()
        }
        datasets.append(xr.Dataset(variables).set_coords(sorted(axes)))
    return datasets


def _flat(array: Any) -> Any:
    # Traces of different lengths come back as an array of arrays.
    parts = array.ravel() if array.dtype == object else [array]
    return np.concatenate([np.ravel(np.nan if part is None else part) for part in parts])
