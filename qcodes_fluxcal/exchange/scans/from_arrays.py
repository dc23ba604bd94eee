"""Plain arrays with no dimensions of their own, as in npz files, as a block."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .block import FREQUENCY, Block, is_qubit_frequency, words_in


def from_arrays(arrays: Mapping[str, Any], *, frequency_first: bool = False) -> Block:
    """Match axes by their length. Of two equally long ones, the frequency's is first or last."""
    plain = {
        name: array.squeeze() for name, array in arrays.items() if array.dtype.kind in "iufcSU"
    }
    data = xr.Dataset()
    for name, array in plain.items():
        if array.ndim > 1:
            data[name] = _dimensions(array.shape), array
    of_maps = [str(dimension) for dimension in data.dims]
    for name, array in plain.items():
        if array.ndim != 1:
            continue
        if fitting := [each for each in of_maps if data.sizes[each] == len(array)]:
            is_frequency = array.dtype.kind in "iuf" and (
                bool(words_in(name) & FREQUENCY) or is_qubit_frequency(array)
            )
            data.coords[name] = fitting[-1 if is_frequency != frequency_first else 0], array
        else:
            data[name] = _dimensions(array.shape), array
    skipped = tuple(name for name in arrays if name not in data.variables)
    order = "frequency, bias" if frequency_first else "bias, frequency"
    is_square = any(dimension.endswith("'") for dimension in of_maps)
    doubt = f"the signal is square, and was taken as [{order}]." if is_square else ""
    return Block(data, skipped=skipped, doubt=doubt)


def _dimensions(shape: tuple[int, ...]) -> list[str]:
    return [f"axis of {size}" + "'" * shape[:index].count(size) for index, size in enumerate(shape)]
