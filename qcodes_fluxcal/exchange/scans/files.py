"""Which adapter reads a file, and which files of a folder hold its data."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ...errors import InputError
from ...parsing.names import list_names
from ..array_files import read_netcdf, read_npz, read_run
from ..sheets import check_cells, kind_of, reading
from .block import Block, text_of
from .from_arrays import from_arrays
from .from_tables import from_table
from .labber import from_labber, is_labber
from .qibocal import from_qibocal, is_qibocal, operation_of
from .qualibrate import from_qua_arrays, from_qualibrate, is_qualibrate
from .quantify import from_quantify, is_quantify
from .tergite import from_tergite, is_tergite

# Each program's name for its raw data. The first pattern that a folder matches is taken.
_DATA_FILES = (
    *("data.npz", "data.csv", "dataset.hdf5", "ds_raw.h5", "ds.h5"),
    *("*.hdf5", "*.h5", "*.nc", "arrays.npz"),
)
_PLAIN_STEMS = ("data", "dataset", "ds", "ds_raw", "ds_fit", "arrays")
# Qibocal's reports go deepest: data/PROTOCOL/data.npz, and one more level when repeated.
_DEEPEST, _MOST_FILES = 3, 200


def data_files(folder: Path) -> list[Path]:
    """Return the data file of a measurement's folder, or those of the measurements below it."""
    files = list(_data_files(folder, _DEEPEST))
    if not 0 < len(files) <= _MOST_FILES:
        raise InputError(
            f"The folder {folder} holds {len(files) or 'no'} files such as data.npz, dataset.hdf5 "
            "or ds_raw.h5. Give the folder of one measurement, or a file."
        )
    return files


def _data_files(folder: Path, depth: int) -> Iterator[Path]:
    for pattern in _DATA_FILES:
        # macOS leaves a hidden twin of each file on foreign disks.
        if files := sorted(file for file in folder.glob(pattern) if file.name[0] != "."):
            yield from files
            return
    for below in sorted(folder.glob("*/")) if depth else ():
        yield from _data_files(below, depth - 1)


def name_of(path: Path) -> str:
    """Return a measurement's name: its file's, or its folder's where all files are named alike."""
    path = path.resolve()
    return path.name if path.is_dir() else path.parent.name if _is_plain(path) else path.stem


def title_of(path: Path) -> str:
    """Return what kind of measurement a file holds, as far as can be told without opening it."""
    return operation_of(path) or name_of(path)


def _is_plain(path: Path) -> bool:
    return path.stem in _PLAIN_STEMS and bool(path.parent.name)


def read_blocks(
    path: Path, run: int | str | None, sheet: str | None, decimal: str | None, frequency_unit: str
) -> list[Block]:
    """Return what a file holds, in the labelled form."""
    kind = kind_of(path)
    if kind == "database":
        return [Block(data) for data in read_run(path, run)]
    if run is not None:
        raise InputError(f"{path} is not a QCoDeS database. Leave out run=, or give the database.")
    if kind == "netcdf":
        blocks = _from_hdf5(path)
    elif kind == "npz":
        blocks = _from_npz(path)
    else:
        blocks = [from_table(path, sheet, decimal, frequency_unit)]
    return [replace(block, title=block.title or title_of(path)) for block in blocks]


def _from_npz(path: Path) -> list[Block]:
    arrays, pickled = read_npz(path)
    with reading(path, "npz"):
        if is_qibocal(arrays):
            blocks = list(from_qibocal(arrays, path))
        else:
            blocks = [from_qua_arrays(arrays) if path.stem == "arrays" else from_arrays(arrays)]
    return [replace(block, skipped=block.skipped + pickled) for block in blocks]


def _from_dataset(data: xr.Dataset) -> list[Block]:
    if is_tergite(data):
        return list(from_tergite(data))
    if is_qualibrate(data):
        return [from_qualibrate(data)]
    return [from_quantify(data) if is_quantify(data) else Block(data)]


def _from_hdf5(path: Path) -> list[Block]:
    import h5py

    with reading(path, "HDF5 or netCDF"):
        if not h5py.is_hdf5(path):
            return _from_dataset(read_netcdf(path))
        # A file object takes no lock, so a log that is still being written opens too.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            groups = _datasets(file, path)
            if is_labber(file):
                return list(from_labber(file))
            found = {name: _from_group(path, name, group) for name, group in groups.items()}
    found = {name: blocks for name, blocks in found.items() if blocks}
    if not found:
        names = list_names(repr(f"{g}/{name}".lstrip("/")) for g in groups for name in groups[g])
        raise InputError(
            f"{path} is HDF5 in a layout that is not known: it holds {names or 'no arrays'}. Give "
            "a file of Labber, Quantify, Qualibrate or Tergite, or save arrays named frequency, "
            "signal and bias."
        )
    return [
        replace(block, labels={**block.labels, "group": name or "/"}) if len(found) > 1 else block
        for name, blocks in found.items()
        for block in blocks
    ]


def _datasets(file: Any, path: Path) -> dict[str, dict[str, Any]]:
    """Return each group's datasets, unread. Links are not followed."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)

    def collect(place: Any, entry: Any) -> None:
        if hasattr(entry, "dtype") and getattr(entry, "size", None):
            if entry.external or entry.is_virtual:
                raise InputError(f"{path} keeps {place!r} in other files. Save it in one file.")
            group, _, name = text_of(place).rpartition("/")
            groups[group][name] = entry

    file.visititems(collect)
    check_cells(sum(entry.size for group in groups.values() for entry in group.values()), path)
    return groups


def _from_group(path: Path, name: str, group: dict[str, Any]) -> list[Block]:
    if any("DIMENSION_LIST" in entry.attrs for entry in group.values()):
        return _from_dataset(read_netcdf(path, name or None))
    block = from_arrays({key: entry[()] for key, entry in group.items() if entry.size > 1})
    for key, variable in block.data.variables.items():
        described = group[str(key)].attrs
        variable.attrs = {
            each: text_of(described[each])
            for each in ("units", "unit", "label", "long_name")
            if each in described
        }
    return [block] if len(block.data.variables) > 1 else []
