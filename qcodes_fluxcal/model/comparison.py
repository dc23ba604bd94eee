"""Two calibrations side by side."""

import numpy as np
import xarray as xr

from .alignment import aligned
from .calibration import Calibration
from .calibration_file import PER_QUBIT
from .conversion import converted


def compare(old: Calibration, new: Calibration) -> xr.Dataset:
    """Return every parameter and the matrix along a dimension ``calibration`` of "old" and "new".

    Each has its ``_error`` beside it, and a ``_change`` of new minus old.
    """
    new.require_regime(old.regime, "Comparing with this one")
    tables = [
        each.table.assign(crosstalk=each.crosstalk, crosstalk_error=each.crosstalk_error)
        for each in (converted(aligned(old, new.chip), new.units), new)
    ]
    both = xr.concat(tables, xr.DataArray(np.array(["old", "new"]), dims="calibration"))
    changes = {
        f"{name}_change": tables[1][name] - tables[0][name] for name in (*PER_QUBIT, "crosstalk")
    }
    return both.assign(changes)
