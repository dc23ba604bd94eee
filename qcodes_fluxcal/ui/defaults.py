"""Where the command line keeps its results, and which options describe the set-up."""

from pathlib import Path

RESULTS = Path("fluxcal-results")
DEMO = Path("fluxcal-demo")
DATABASE = "fluxcal.db"
SETUP = ("station", "chip", "rack", "readout", "max_simultaneous", "max_span", "linewidth")
