"""Qualibrate's datasets, over (qubit, detuning, flux bias), and the arrays.npz of QUA scripts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..headers import vocabulary
from .block import (
    HIGHEST_INTERMEDIATE_FREQUENCY,
    Block,
    is_qubit_frequency,
    label_of,
    names_a_frequency,
)
from .from_arrays import from_arrays

_DERIVED = vocabulary("IQ_abs phase I_rot current attenuated_current freq_GHz")


def is_qualibrate(data: xr.Dataset) -> bool:
    """Whether a dataset has the dimensions of a Qualibrate node."""
    dimensions = set(data.dims)
    return bool(dimensions & {"qubit", "qubit_pair"} and dimensions & {"detuning", "freq"})


def from_qualibrate(data: xr.Dataset) -> Block:
    """Return a node's dataset as a block."""
    data = data.copy()
    for name in data.variables:
        variable = data[name]
        if name in _DERIVED and name not in data.dims:
            variable.attrs["derived"] = True
        elif variable.dtype.kind in "iuf" and names_a_frequency(variable):
            if is_qubit_frequency(variable.values):
                variable.attrs["units"] = "Hz"  # older nodes label their hertz as GHz
            _mark_detuning(variable)
        elif name in ("flux", "flux_bias"):
            variable.attrs.setdefault("units", "V")
    is_readout = "detuning" in data.coords and "readout" in label_of(data["detuning"])
    # The nodes play the bias as a pulse on top of the idle point.
    return Block(
        data,
        title="resonator" if is_readout else "",
        relative_bias=bool({"flux", "flux_bias"} & set(data.dims)),
    )


def from_qua_arrays(arrays: Mapping[str, Any]) -> Block:
    """Return the arrays of a QUA script, which loops over frequency outside bias."""
    block = from_arrays(arrays, frequency_first=True)
    for name in block.data.variables:
        if block.data[name].dtype.kind in "iuf" and names_a_frequency(block.data[name]):
            _mark_detuning(block.data[name])
    return block


def _mark_detuning(variable: xr.DataArray) -> None:
    # Below 100 kHz, it is a frequency in GHz or MHz.
    if 1e5 < np.abs(variable).max() < HIGHEST_INTERMEDIATE_FREQUENCY:
        variable.attrs["detuning"] = True
