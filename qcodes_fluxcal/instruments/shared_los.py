"""Qubits whose drives or readout tones come from one local oscillator."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import InputError
from ..parsing.names import require_known
from ..parsing.units import format_frequency
from .base import count, scan_width

_EXAMPLE = "[{qubits: [q0, q1], band: 800 MHz}]"


class SharedLO(NamedTuple):
    """One entry of a readout's ``shared_los``.

    Attributes:
        band: The width (Hz) that must hold all that the LO plays in a scan. It may move between.
        max_simultaneous: How many of the qubits it can serve at once.
        role: Whether it makes their "drive" or their "readout" tones.
        separation: The least distance (Hz) between what two of them play at once, for qubits that
            share a line as well.
    """

    qubits: tuple[str, ...]
    band: float | None = None
    max_simultaneous: int | None = None
    role: str = "drive"
    separation: float | None = None

    @property
    def limits(self) -> tuple[float, float, float]:
        """The band, the number of channels and the separation; infinite where there is no limit."""
        return (
            self.band or math.inf,
            self.max_simultaneous or math.inf,
            self.separation or -math.inf,
        )

    def describe(self) -> str:
        """Say what it can do."""
        number = f"{self.max_simultaneous} at once" if self.max_simultaneous else ""
        band = f"within {format_frequency(self.band)}" if self.band else ""
        apart = f"{format_frequency(self.separation)} apart" if self.separation else ""
        return f"plays {self.role} tones " + ", ".join(filter(None, (number, band, apart)))


def shared_los(entries: Any) -> tuple[SharedLO, ...]:
    """Return the checked entries, each given as a mapping of the fields of ``SharedLO``."""
    if not _is_list(entries):
        raise InputError(f"shared_los is a list such as {_EXAMPLE}, got {entries!r}.")
    return tuple(_entry(each._asdict() if isinstance(each, SharedLO) else each) for each in entries)


def _entry(entry: Any) -> SharedLO:
    if not isinstance(entry, Mapping):
        raise InputError(f"Write shared_los as {_EXAMPLE}, got the entry {entry!r}.")
    require_known(entry, SharedLO._fields, "key in shared_los:")
    qubits, band, most, role, apart = map(entry.get, SharedLO._fields)
    if not _is_list(qubits) or not qubits or (band is None and most is None and apart is None):
        raise InputError(
            "Each entry of shared_los needs a list of qubits, and a band or max_simultaneous: "
            f"{_EXAMPLE}. Got {dict(entry)!r}."
        )
    role = str(role or "drive")
    require_known([role], ("drive", "readout"), "role in shared_los:")
    return SharedLO(
        tuple(dict.fromkeys(map(str, qubits))),
        None if band is None else scan_width(band, "A band in shared_los"),
        None if most is None else count(most, "max_simultaneous in shared_los", 1),
        role,
        None if apart is None else scan_width(apart, "A separation in shared_los"),
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | set | frozenset) and not isinstance(value, str)
