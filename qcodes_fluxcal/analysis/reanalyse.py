"""Analysing a stored run again."""

from typing import Any

from ..errors import StorageError
from ..storage.database import Database, RunKey
from ..storage.measurements import load_measurement
from ..storage.results import Result, save_result
from .base import FluxAnalysis
from .direct import DirectCrosstalkAnalysis
from .fast_flux import FastFluxAnalysis
from .ramsey import RamseyAnalysis
from .spectroscopy import SpectroscopyAnalysis
from .training import CrosstalkTrainingAnalysis
from .validation import ValidationAnalysis

ANALYSES: dict[str, type[FluxAnalysis]] = {
    "spectroscopy": SpectroscopyAnalysis,
    "training": CrosstalkTrainingAnalysis,
    "validation": ValidationAnalysis,
    "fast_flux": FastFluxAnalysis,
    "ramsey": RamseyAnalysis,
    "direct": DirectCrosstalkAnalysis,
}


def reanalyse(run: RunKey, database: Database = None, **options: Any) -> Result:
    """Analyse a run's raw traces again, also if it is incomplete. No instruments are needed.

    The result becomes a new child run; the raw data are not touched.

    Args:
        run: The id or GUID of a measurement, or of one of its analyses.
        database: Default: the one that QCoDeS is configured with.
        **options: Options of the analysis to change, such as ``zz=False`` or ``method="paper"``.
    """
    measurement = load_measurement(run, database)
    if measurement.recipe.kind not in ANALYSES:
        raise StorageError(
            f"Run {run} is a {measurement.recipe.kind!r} run, which this release does not know. "
            "Upgrade qcodes-fluxcal."
        )
    analysis = ANALYSES[measurement.recipe.kind]()
    analysis.set_options(**options)
    return save_result(analysis.result_of(measurement), measurement, database)
