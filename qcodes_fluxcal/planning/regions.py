"""The operating region that a run's options describe."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError, LimitError
from ..model.arrays import Floats
from ..model.calibration import Branch, Calibration
from ..model.region import Region

# Enough to find a gap of about 10 MHz between zones in the paper's band.
_POINTS = 100


def make_region(
    calibration: Calibration,
    limits: Floats,
    branch: Branch,
    band: tuple[float, float],
    around: Mapping[str, float] | None,
) -> Region:
    """Return the region within ``band``, or close to the layout ``around``."""
    centres = None
    if around:
        voltages = np.array(list(calibration.voltages(around, branch=branch).values()))
        if (outside := voltages != voltages.clip(*limits.T)).any():
            line = calibration.lines[outside.argmax()]
            raise LimitError(
                f"That layout needs {voltages[outside][0]:.4g} on {line}, outside its limits. "
                "Choose frequencies closer to the sweet spots."
            )
        centres = np.array([around.get(name, np.nan) for name in calibration.qubits])
    return Region(limits, calibration.chip.branch_signs(branch), band, centres)


def require_room(calibration: Calibration, region: Region) -> None:
    """Raise if a qubit's avoid zones cover all of its band."""
    for name, zones in calibration.avoid.items():
        f_max = calibration.f_max[calibration.qubits.index(name)]
        band = f_max - np.linspace(*region.band, _POINTS)
        if all(any(low <= point <= high for low, high in zones) for point in band):
            raise InputError(f"The avoid zones of {name} cover its whole band. Narrow them.")
