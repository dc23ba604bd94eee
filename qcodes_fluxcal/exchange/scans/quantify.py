"""Quantify's dataset.hdf5: settables x0, x1, ... and gettables y0, y1, ... as lists of points."""

import re
from typing import Any

import xarray as xr

from .block import Block, qubit_in, text_of


def is_quantify(data: xr.Dataset) -> bool:
    """Whether a dataset has Quantify's variables or its identifier."""
    return {"x0", "y0"} <= set(data.variables) or "tuid" in data.attrs


def from_quantify(data: xr.Dataset) -> Block:
    """Return a dataset as a block. Early versions do not mark the settables as coordinates."""
    data = data.copy().set_coords([n for n in data.variables if re.fullmatch(r"x\d+", str(n))])
    for name, variable in data.variables.items():
        stored = variable.attrs
        short, long = _plain(stored.get("name")), _plain(stored.get("long_name"))
        variable.attrs = {"units": _plain(stored.get("units") or stored.get("unit"))}
        # A gettable's description ends in its acquisition channel, as in Magnitude0.
        numbered = re.fullmatch(r"(.*[a-z]|.* [IQ]|[IQ])[ _]?(\d+)", long)
        if name in data.data_vars and numbered and not qubit_in(long[1:]):
            long, variable.attrs["channel"] = numbered.groups()
        variable.attrs |= {"label": long or short, "alias": short}
    title = _plain(data.attrs.get("name"))
    channels = {variable.attrs.get("channel") for variable in data.data_vars.values()}
    qubit = qubit_in(title) if len(channels - {None}) < 2 else ""
    return Block(data, {"qubit": qubit} if qubit else {}, title, one_line=True)


def _plain(attribute: Any) -> str:
    """Return an attribute's text, which some versions write as JSON."""
    text = "" if attribute is None else text_of(attribute).strip('"')
    return "" if text == "null" else text
