"""Tergite's datasets: a variable such as yq06 for each qubit, over coordinates of its own."""

import re
from collections.abc import Iterator

import xarray as xr

from .block import Block, Label, text_of

# A coordinate's name ends in its qubit or coupler, as in dc_currentsq06_q07.
_COORDINATE = re.compile(r"(.+?)_?(q\d+(?:_q\d+)*)?")
_SIGNAL = re.compile(r"y(q\d+)")


def is_tergite(data: xr.Dataset) -> bool:
    """Whether a dataset has Tergite's variables."""
    return bool(data.data_vars) and all(_SIGNAL.match(str(name)) for name in data.data_vars)


def from_tergite(data: xr.Dataset) -> Iterator[Block]:
    """Yield a block for each qubit's variable."""
    title = text_of(data.attrs.get("name", ""))
    for name in map(str, data.data_vars):
        signal = data[name]
        if name.endswith("_imag") and f"{name[:-5]}_real" in data:
            continue
        if name.endswith("_real") and f"{name[:-5]}_imag" in data:
            signal = signal + 1j * data[f"{name[:-5]}_imag"]
        elif signal.sizes.get("ReIm") == 2:
            signal = signal.isel(ReIm=0, drop=True) + 1j * signal.isel(ReIm=1, drop=True)
        _, qubit, state = _SIGNAL.split(name.removesuffix("_real"), maxsplit=1)
        labels: dict[str, Label] = {"qubit": qubit}
        if state := state.strip("_"):
            labels["state"] = state
        block = signal.to_dataset(name=name).copy()
        block[name].attrs = {}
        for coordinate in map(str, signal.coords):
            quantity, owner = _COORDINATE.fullmatch(coordinate).groups("")  # type: ignore[union-attr]
            if owner and qubit not in owner.split("_") and coordinate not in signal.dims:
                block = block.drop_vars(coordinate)
                continue
            # Every stored unit is "NA", which would read as nanoamperes.
            unit = "A" if "current" in quantity else "Hz" if "frequenc" in quantity else ""
            block[coordinate].attrs = {"units": unit, "alias": coordinate}
            if unit == "A":
                labels["line"] = owner or "of a coupler"
            if quantity not in block.variables:
                block = block.rename({coordinate: quantity})
        yield Block(block, labels, title)
