"""Labber's logs.

``Data/Data`` is [inner step, channel, outer steps], with a column for each channel that was stepped
or logged, and two for a complex one. ``Traces/NAME`` is [sample, part, step] for a channel that
gives a vector. Measurements added to the same log are the groups Log_2, Log_3 and so on.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .block import Block, is_qubit_frequency, text_of


def is_labber(file: Any) -> bool:
    """Whether an open HDF5 file has the tables of a Labber log."""
    return all(name in file for name in ("Data/Data", "Data/Channel names", "Log list"))


def from_labber(file: Any) -> Iterator[Block]:
    """Yield the scalar channels of each measurement as a block, and each vector channel as one."""
    added = sorted((name for name in file if re.fullmatch(r"Log_\d+", name)), key=_number)
    title = text_of(file.attrs.get("log_name", ""))
    for number, log in [(1, file), *((_number(name), file[name]) for name in added)]:
        if "Data/Data" not in log:
            continue
        tables = log if "Channels" in log and "Log list" in log else file
        units = {text_of(row["name"]): text_of(row["unitPhys"]) for row in tables["Channels"][()]}
        logged = [text_of(name) for name in tables["Log list"]["channel_name"]]
        scalars = _scalars(log["Data"], logged, units)
        block = Block(scalars, {"log": str(number)} if added else {}, title, one_line=True)
        vectors = {
            name: _vector(log["Traces"], name, scalars.drop_vars(scalars.data_vars))
            for name in logged
            if "Traces" in log and name in log["Traces"]
        }
        if scalars.data_vars:
            # Beside demodulated values, traces against time are the raw records behind them.
            raw = tuple(name for name, vector in vectors.items() if "repetition" in vector.dims)
            vectors = {name: vector for name, vector in vectors.items() if name not in raw}
            yield replace(block, skipped=raw)
        yield from (replace(block, data=vector) for vector in vectors.values())


def _number(name: str) -> int:
    return int(name.removeprefix("Log_"))


def _scalars(group: Any, logged: list[str], units: dict[str, str]) -> xr.Dataset:
    table = group["Data"][()].astype(float)
    if not group.attrs.get("Completed", True) and "Entries, last trace" in group.attrs:
        table[int(group.attrs["Entries, last trace"]) :, :, -1:] = np.nan
    # The inner step runs fastest, as it does in the traces.
    columns = table.transpose(1, 2, 0).reshape(table.shape[1], len(table) * table.shape[2])
    channels: dict[str, Any] = {}
    for row, column in zip(group["Channel names"][()], columns, strict=True):
        name = text_of(row["name"])
        is_imaginary = text_of(row["info"]) == "Imaginary"
        channels[name] = channels.get(name, 0) + (1j * column if is_imaginary else column)
    data = xr.Dataset(
        {
            name: ("step", values, {"units": units.get(name, "")})
            for name, values in channels.items()
        }
    )
    return data.set_coords([name for name in channels if name not in logged])


def _vector(traces: Any, name: str, steps: xr.Dataset) -> xr.Dataset:
    stored, attributes = traces[name][()].astype(float), traces[name].attrs
    count = min(stored.shape[2], steps.sizes.get("step", stored.shape[2]))
    stored, samples = stored[:, :, :count], np.arange(len(stored))[:, None]
    is_even = f"{name}_t0dt" in traces
    parts = stored.shape[1] - (not is_even)  # an uneven axis is stored as the last part
    is_complex = attributes.get("complex", parts == 2)
    values = stored[:, 0] + 1j * stored[:, 1] if is_complex else stored[:, 0]
    if f"{name}_N" in traces:
        values = np.where(samples < _each_step(traces[f"{name}_N"], count), values, np.nan)
    if is_even:
        start, spacing = _each_step(traces[f"{name}_t0dt"], count).T
        axis = start + samples * spacing
    else:
        axis = stored[:, -1]
    data = steps.isel(step=slice(count), missing_dims="ignore")
    unit, measured = (
        text_of(attributes.get("x, unit", "")),
        np.where(np.isnan(values), np.nan, axis),
    )
    is_frequency = unit.endswith("Hz") or is_qubit_frequency(measured)
    if not is_frequency or not (np.abs(np.diff(measured, axis=0)) > 0).any():
        # Samples in time, or at one readout frequency, all measure the same point.
        return data.assign({name: (("repetition", "step"), values)})
    dimensions = "sample", "step"
    data = data.assign_coords({f"{name} frequency": (dimensions, measured, {"units": unit})})
    return data.assign({name: (dimensions, values)})


def _each_step(stored: Any, count: int) -> Any:
    """Return a row for each step. Where all are alike, Labber stores only the first."""
    return stored[()][np.arange(count).clip(max=len(stored) - 1)]
