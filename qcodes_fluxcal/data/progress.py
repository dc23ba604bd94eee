"""How far a run has come, for whoever watches it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from ..parsing.units import format_frequency
from .scans import BiasSetting

Status = Literal["measuring", "finished", "interrupted"]


@dataclass(frozen=True)
class Standing:
    """What a run has learned so far. It holds copies, which the run leaves alone.

    Attributes:
        learning_curve: The predicted median error, by the number of settings fitted.
        of_elements: Whether that is the error of an element of S, and not of a frequency (Hz).
        unidentified: The qubits whose lines the fit cannot tell from others yet.
    """

    learning_curve: Mapping[int, float] = field(default_factory=dict)
    of_elements: bool = False
    unidentified: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        """The latest predicted error; NaN if there is none."""
        return self.learning_curve[max(self.learning_curve)] if self.learning_curve else np.nan

    def in_words(self, error: float) -> str:
        """Return an error of the learning curve with its unit."""
        return f"{100 * error:.2g}%" if self.of_elements else format_frequency(error)


class Sighting(NamedTuple):
    """The latest ``setting`` at which a qubit was scanned, and its ``line`` there (Hz) or NaN.

    It was scanned at ``looks`` settings, and showed a line at ``finds`` of them.
    """

    setting: BiasSetting
    line: float
    looks: int
    finds: int


@dataclass(frozen=True)
class Progress:
    """A call that measures, after its latest bias setting. Counts run over all its runs.

    Attributes:
        kind: That of the run under way, such as "training".
        settings: The bias settings measured, of about ``planned``.
        seconds_left: At the pace of the last few settings; NaN before the first. Scans shorten as
            a calibration learns, so it mostly takes less.
        sightings: By the qubit's place among the ``qubits``, for those that were scanned.
    """

    chip: str
    qubits: tuple[str, ...]
    simulated: bool = False
    kind: str = ""
    run_id: int = 0
    status: Status = "measuring"
    settings: int = 0
    planned: int = 0
    frequency_steps: int = 0
    seconds: float = 0.0
    seconds_left: float = np.nan
    sightings: Mapping[int, Sighting] = field(default_factory=dict)
    standing: Standing = Standing()
    time: datetime = field(default_factory=datetime.now)

    @property
    def found(self) -> tuple[str, ...]:
        """The qubits that showed a line when they were last scanned."""
        seen = (row for row, each in sorted(self.sightings.items()) if np.isfinite(each.line))
        return tuple(self.qubits[row] for row in seen)


def format_duration(seconds: float) -> str:
    """Return a time as hours, minutes and seconds."""
    return str(timedelta(seconds=round(seconds)))
