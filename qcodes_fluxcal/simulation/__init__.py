"""A virtual chip, its mock instruments and the paper's studies."""

from .._lazy import lazy_names

__all__, __getattr__, __dir__ = lazy_names(
    __name__,
    {
        "devices": ("virtual_chip",),
        "physics": ("VirtualChip", "Defect", "Spur"),
        "mocks": ("MockRack", "MockReadout", "mock_instruments", "mock_pulses"),
    },
)
