"""Qibocal's data.npz: one array a qubit, with action.yml and data.json beside it."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...parsing.files import read_text
from ...parsing.json_file import read_json
from ..headers import vocabulary
from .block import Block, Label
from .from_arrays import from_arrays

_SWEPT = vocabulary("freq frequency bias amp amplitude attenuation length duration")
_BIASES = vocabulary("bias biases")
_UNITS = dict.fromkeys(_BIASES, "V") | {"phase": "rad"}
# A key is a qubit, or a qubit and a line, written as JSON.
_KEY = re.compile(r'\d+|".*"|\[.*\]')


def is_qibocal(arrays: Mapping[str, Any]) -> bool:
    """Whether these are record arrays, or pairs of I and Q, under the names of qubits."""
    return all(
        array.dtype.names or (_KEY.fullmatch(key) and array.shape[1:][-1:] == (2,))
        for key, array in arrays.items()
    )


def from_qibocal(arrays: Mapping[str, Any], path: Path) -> Iterator[Block]:
    """Yield a block for each array."""
    for key, array in arrays.items():
        block = Block(_from_records(array)) if array.dtype.names else _from_pairs(key, array, path)
        for name in _UNITS.keys() & block.data.variables.keys():
            block.data[name].attrs["units"] = _UNITS[name]
        is_named = len(arrays) > 1 or _KEY.fullmatch(key)
        yield replace(block, labels=_labels(key, block.data) if is_named else {})


def _labels(key: str, data: xr.Dataset) -> dict[str, Label]:
    with suppress(ValueError, RecursionError):
        key = json.dumps(json.loads(key), ensure_ascii=False)
    qubit, *others = (part.strip(" \"'") for part in re.sub(r"[\[\]()]", "", key).split(","))
    second = "line" if _BIASES & set(data.variables) else "key"
    rest = ", ".join(others)
    return (
        {"qubit": qubit}
        if not rest or (second, rest) == ("line", qubit)
        else {"qubit": qubit, second: rest}
    )


def _from_records(array: Any) -> xr.Dataset:
    fields = [name for name in array.dtype.names if array[name].shape == array.shape]
    data = xr.Dataset({name: ("point", array[name].ravel()) for name in fields})
    return data.set_coords([name for name in fields if name in _SWEPT])


def _from_pairs(key: str, array: Any, path: Path) -> Block:
    """Read the newer layout, in which the last axis holds I and Q and data.json holds the axes."""
    beside = path.with_suffix(".json")
    if not beside.is_file():
        raise InputError(
            f"{path} holds only I and Q. Qibocal keeps their frequencies in {beside.name}: put "
            "that file beside it."
        )
    content = read_json(beside, "Qibocal file", "Copy it again.")
    arrays = {"signal": array[..., 0] + 1j * array[..., 1]}
    for name, entry in content.items() if isinstance(content, dict) else ():
        axis = entry.get(key) if isinstance(entry, dict) else entry
        if not isinstance(axis, list) or len(axis) not in array.shape[:-1]:
            continue
        if all(isinstance(value, int | float) for value in axis):
            arrays[name.strip('"')] = np.array(axis, dtype=float)
    return from_arrays(arrays)


def operation_of(path: Path) -> str:
    """Return the name of the protocol that wrote a data file; "" if no action.yml tells."""
    try:
        text = read_text(path.with_name("action.yml"), "Qibocal action", 1)
    except InputError:
        return ""
    named = re.search(r"^operation: *(\w+)", text, re.MULTILINE)
    is_two_photon = re.search(r"^ +transition: *['\"]?02", text, re.MULTILINE)
    return (named[1] if named else "") + (" two-photon" if is_two_photon else "")
