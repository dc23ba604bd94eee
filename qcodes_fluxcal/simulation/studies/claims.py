"""A figure from the paper beside ours, as text."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

HEADINGS = ("Quantity", "arXiv:2303.03347", "ours, paper", "ours, joint")


class Claim(NamedTuple):
    """What the paper says of a quantity, and what each method gives; empty if it was not run."""

    quantity: str
    published: str
    paper: str = ""
    joint: str = ""


def hertz(value: float) -> str:
    """Return a frequency error to three digits."""
    if value < 1:
        return "< 1 Hz"
    rounded = float(f"{value:.3g}")
    scale, unit = (1e6, "MHz") if rounded >= 1e6 else (1e3, "kHz") if rounded >= 1e3 else (1, "Hz")
    return f"{rounded / scale:g} {unit}"


def percent(value: float) -> str:
    """Return a fraction in percent, to three digits."""
    return f"{float(f'{100 * value:.3g}'):g}%"


def typical(values: xr.DataArray, **where: Any) -> float:
    """Return the median over the repetitions of one case, or NaN if it was not run."""
    if any(label not in values.indexes[dimension] for dimension, label in where.items()):
        return np.nan
    chosen = values.sel(where).values
    return np.nan if np.isnan(chosen).all() else float(np.nanmedian(chosen))


def claim(
    quantity: str,
    published: str,
    values: xr.DataArray,
    text: Callable[[float], str] = hertz,
    **where: Any,
) -> Claim:
    """Return a claim from each method's typical value of one case."""
    ours = (typical(values, protocol=protocol, **where) for protocol in ("paper", "joint"))
    return Claim(quantity, published, *("" if np.isnan(value) else text(value) for value in ours))
