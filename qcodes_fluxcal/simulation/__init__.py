"""A virtual chip, its mock instruments and the paper's studies."""

from .._lazy import lazy_names

__all__, __getattr__, __dir__ = lazy_names(
    __name__, {"mock_instruments": ("MockRack", "MockReadout")}
)
