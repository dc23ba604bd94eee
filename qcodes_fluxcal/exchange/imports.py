"""Read data that was measured without this package."""

from .import_layouts import read_layouts
from .import_matrix import read_matrix
from .import_spectroscopy import Spectroscopy, read_spectroscopy

__all__ = ["Spectroscopy", "read_layouts", "read_matrix", "read_spectroscopy"]
