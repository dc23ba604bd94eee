from .errors import FluxcalError, FluxcalWarning
from .exchange.chip_updates import write_arcs
from .exchange.exports import export
from .exchange.imports import read_layouts, read_matrix, read_scans, read_spectroscopy
from .experiments.calibrate import calibrate, recalibrate
from .experiments.chain import dry_run
from .experiments.check import CheckAnalysis, CheckRun
from .experiments.direct import DirectCrosstalkAnalysis, DirectCrosstalkRun
from .experiments.fast_flux import FastFluxAnalysis, FastFluxTrainingRun
from .experiments.ramsey import RamseyAnalysis, RamseyRun
from .experiments.rerun import reanalyse, rerun, resume
from .experiments.resonator_sweep import ResonatorAnalysis, ResonatorSweep
from .experiments.setup import Setup
from .experiments.spectroscopy import SpectroscopyAnalysis, SpectroscopySweep
from .experiments.tracking import TrackingAnalysis, TrackingRun, track
from .experiments.training import CrosstalkTrainingAnalysis, CrosstalkTrainingRun
from .experiments.validation import ValidationAnalysis, ValidationRun
from .fitting.arcs import fit_arc
from .fitting.coupler_maps import fit_coupler
from .fitting.lines import fit_line
from .fitting.resonator_arcs import fit_resonator_arc
from .fitting.spectrum import fit_spectrum
from .instruments.cluster.readout import QbloxReadout
from .instruments.rack import FluxRack
from .instruments.readout import FunctionReadout, Readout
from .instruments.sources import Source, SourceState
from .instruments.station_file import load_station
from .instruments.two_tone import TwoToneReadout
from .instruments.virtual_flux import VirtualFlux
from .learning.distance import fit_distance_law
from .learning.learn import learn
from .model.calibration import Calibration
from .model.chip import Chip
from .model.comparison import compare
from .model.policy import Policy
from .model.waveforms import flux_waveforms
from .plots.figures import plot_calibration, plot_history, plot_result
from .storage.results import Result, calibration_history, latest_calibration, load_result
from .ui.browser import browse
from .ui.check_summary import check
from .ui.report import write_report

__version__: str

__all__ = [
    "Calibration",
    "CheckAnalysis",
    "CheckRun",
    "Chip",
    "CrosstalkTrainingAnalysis",
    "CrosstalkTrainingRun",
    "DirectCrosstalkAnalysis",
    "DirectCrosstalkRun",
    "FastFluxAnalysis",
    "FastFluxTrainingRun",
    "FluxRack",
    "FluxcalError",
    "FluxcalWarning",
    "FunctionReadout",
    "Policy",
    "QbloxReadout",
    "RamseyAnalysis",
    "RamseyRun",
    "Readout",
    "ResonatorAnalysis",
    "ResonatorSweep",
    "Result",
    "Setup",
    "Source",
    "SourceState",
    "SpectroscopyAnalysis",
    "SpectroscopySweep",
    "TrackingAnalysis",
    "TrackingRun",
    "TwoToneReadout",
    "ValidationAnalysis",
    "ValidationRun",
    "VirtualFlux",
    "browse",
    "calibrate",
    "calibration_history",
    "check",
    "compare",
    "dry_run",
    "export",
    "fit_arc",
    "fit_coupler",
    "fit_distance_law",
    "fit_line",
    "fit_resonator_arc",
    "fit_spectrum",
    "flux_waveforms",
    "latest_calibration",
    "learn",
    "load_result",
    "load_station",
    "plot_calibration",
    "plot_history",
    "plot_result",
    "read_layouts",
    "read_matrix",
    "read_scans",
    "read_spectroscopy",
    "reanalyse",
    "recalibrate",
    "rerun",
    "resume",
    "track",
    "write_arcs",
    "write_report",
]
