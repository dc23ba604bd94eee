"""Whether a calibration was measured on the instruments that are about to use it."""

import warnings
from collections.abc import Mapping

from ..errors import FluxcalWarning
from ..parsing.names import list_names
from .calibration import Calibration

SIMULATED = "Simulated: it comes from a virtual chip, and says nothing about a real one."


def identify(calibration: Calibration) -> str:
    """Return the words that tell one calibration from another, to follow "the calibration"."""
    made = calibration.created[:19].replace("T", " ")
    facts = [calibration.method, calibration.verdict.quality]
    facts += ["simulated"] * calibration.simulated + [f"GUID {calibration.guid}"] * bool(
        calibration.guid
    )
    return f"made {made} UTC ({', '.join(facts)})"


def rewired(then: Mapping[str, str], now: Mapping[str, str]) -> str:
    """Return in words which lines are on another Parameter now; empty if none is known to be."""
    moved = [
        f"{line} was on {source} and is now on {now[line]}"
        for line, source in then.items()
        if now.get(line, source) != source
    ]
    return list_names(moved, 3) if moved else ""


def foreign(calibration: Calibration, wiring: Mapping[str, str], simulated: bool) -> str:
    """Return why a calibration is not that of a bench with this ``wiring``; empty if it may be."""
    if calibration.simulated and not simulated:
        return "is simulated, and these instruments are real"
    moved = rewired(calibration.wiring, wiring)
    return moved and f"was measured on another wiring ({moved})"


def warn_if_foreign(calibration: Calibration, wiring: Mapping[str, str], simulated: bool) -> None:
    """Warn the caller's caller of a calibration that belongs to another bench."""
    if reason := foreign(calibration, wiring, simulated):
        message = f"This calibration {reason}. Unless that is meant, calibrate afresh."
        warnings.warn(message, FluxcalWarning, stacklevel=3)
