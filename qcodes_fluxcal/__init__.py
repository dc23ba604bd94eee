"""Learn the flux crosstalk of a transmon chip, then ask for qubit frequencies.

Names load on first use, so that importing the package costs nothing.
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    pass

_MODULES = {
    "errors": ("FluxcalError", "FluxcalWarning"),
    "model.chip": ("Chip",),
    "model.calibration": ("Calibration",),
    "model.comparison": ("compare",),
    "model.waveforms": ("flux_waveforms",),
    "fitting.lines": ("fit_line",),
    "fitting.arcs": ("fit_arc",),
    "learning.learn": ("learn",),
    "instruments.rack": ("FluxRack",),
    "instruments.readout": ("Readout", "FunctionReadout"),
    "instruments.two_tone": ("TwoToneReadout",),
    "instruments.virtual_flux": ("VirtualFlux",),
    "instruments.station_file": ("load_station",),
    "storage.results": ("Result", "load_result", "latest_calibration", "calibration_history"),
    "storage.exports": ("export",),
    "analysis.reanalyse": ("reanalyse",),
    "experiments.setup": ("Setup",),
    "experiments.spectroscopy": ("SpectroscopySweep",),
    "experiments.training": ("CrosstalkTrainingRun",),
    "experiments.validation": ("ValidationRun",),
    "experiments.fast_flux": ("FastFluxTrainingRun",),
    "experiments.ramsey": ("RamseyRun",),
    "experiments.direct": ("DirectCrosstalkRun",),
    "experiments.calibrate": ("calibrate", "recalibrate", "dry_run"),
    "experiments.rerun": ("rerun", "resume"),
}
__all__, __getattr__, __dir__ = lazy_names(__name__, _MODULES)
