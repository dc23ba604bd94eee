"""What a file of spectroscopy is read as."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...model.arrays import Floats, Signal
from .block import Label


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """What a file says about one of its scans.

    Attributes:
        labels: What tells it from the file's others: its ``qubit``, the ``line`` that was swept if
            that is not the qubit's own, and the value of any further axis, such as the power.
        bias_unit: "V", "A" or "Φ0"; empty if the file names none.
        relative_bias: Whether the bias is counted from an idle point, and not from zero.
        subject: What it shows if that is not a qubit's 0-1 transition, such as "a resonator".
    """

    labels: Mapping[str, Label] = field(default_factory=dict)
    bias_unit: str = ""
    relative_bias: bool = False
    subject: str = ""

    @property
    def qubit(self) -> str:
        """The qubit's name; empty if the file names none."""
        return str(self.labels.get("qubit", ""))

    @property
    def name(self) -> str:
        """The labels as text, such as "q06, amplitude 0.001"."""
        others = (f"{key} {shown(value)}" for key, value in self.labels.items() if key != "qubit")
        return ", ".join(filter(None, (self.qubit, *others)))

    @property
    def brief_name(self) -> str:
        """The labels' values alone, such as "q06, 0.001"."""
        return ", ".join(shown(value, digits=3) for value in self.labels.values())


@dataclass(frozen=True, eq=False)
class Spectroscopy(Scan):
    """A trace, or an arc if there is a ``bias``. Both axes rise.

    Attributes:
        frequency: In Hz.
        signal: Real or complex, over (frequency) or (bias, frequency). NaN where not measured.
        bias: In volts, amperes or flux quanta; None for a trace.
    """

    frequency: Floats
    signal: Signal
    bias: Floats | None = None


@dataclass(frozen=True, eq=False)
class ArcPoints(Scan):
    """A qubit's frequency at each of several biases, in the order of the file.

    Attributes:
        bias: In volts, amperes or flux quanta.
        frequency: In Hz. NaN where the line was not found.
        error: The standard error of each frequency, in Hz, if the file gives it.
    """

    bias: Floats
    frequency: Floats
    error: Floats | None = None


def shown(label: Label, digits: int = 7) -> str:
    """Return a label as text that `select` takes back."""
    return label if isinstance(label, str) else f"{label:.{digits}g}"
