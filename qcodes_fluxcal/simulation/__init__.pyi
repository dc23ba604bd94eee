from .devices import virtual_chip
from .mocks import MockRack, MockReadout, mock_instruments, mock_pulses
from .physics import Defect, Spur, VirtualChip
from .scoring import true_median_error

__all__ = [
    "Defect",
    "MockRack",
    "MockReadout",
    "Spur",
    "VirtualChip",
    "mock_instruments",
    "mock_pulses",
    "true_median_error",
    "virtual_chip",
]
