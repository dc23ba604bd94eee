"""A plain view of any result's arrays, for kinds that have no figures of their own."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from . import style

_MOST_ARRAYS = 6


def plot_arrays(data: xr.Dataset, kind: str) -> Figure:
    """Return the first few arrays: points for one dimension, an image for two."""
    arrays = [
        array
        for array in data.data_vars.values()
        if array.ndim in (1, 2) and array.dtype.kind in "fiub" and np.isfinite(array).any()
    ][:_MOST_ARRAYS]
    rows = math.ceil(len(arrays) / 2) or 1
    figure = style.new_figure(3.0 * rows)
    if not arrays:
        style.notice(figure.subplots(), f"This {kind} run has no numbers to show.")
    for index, array in enumerate(arrays):
        axes = figure.add_subplot(rows, 2, index + 1)
        unit = array.attrs.get("units")
        dims = [str(dim) for dim in reversed(array.dims)]
        style.label(axes, f"{array.name} ({unit})" if unit else str(array.name), *dims)
        if array.ndim == 1:
            axes.plot(array.values, "o", color=style.BLUE, markersize=4)
        else:
            image = axes.imshow(array.values.astype(float), aspect="auto", interpolation="nearest")
            figure.colorbar(image, ax=axes)
        for axis, dim in zip((axes.xaxis, axes.yaxis), dims, strict=False):
            if dim in array.coords:
                style.name_ticks(axis, array[dim].values.tolist(), 16)
    return figure
