"""Read data that was measured without this package."""

from .import_layouts import read_layouts
from .import_matrix import read_matrix
from .import_spectroscopy import read_scans, read_spectroscopy
from .scans.results import ArcPoints, Spectroscopy

__all__ = [
    "ArcPoints",
    "Spectroscopy",
    "read_layouts",
    "read_matrix",
    "read_scans",
    "read_spectroscopy",
]
