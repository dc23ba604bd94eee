"""What an experiment would do, without doing it."""

import math
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from ..model.arrays import Floats
from .setup import Setup


@dataclass(frozen=True)
class DryRun:
    """An estimate. Runs adapt to what they see, but never leave the ``limits``.

    Attributes:
        voltages: The range that each line is expected to cover, given the guesses.
        limits: The range that it can cover at most.
        seconds: Ramps, settling and scans, from the readout's ``seconds_per_step``.
        units: The unit of each line's ranges; empty if unknown.
    """

    voltages: dict[str, tuple[float, float]]
    limits: dict[str, tuple[float, float]]
    bias_settings: int
    scans: int
    frequency_steps: int
    seconds: float
    units: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, setup: Setup, voltages: Floats, settings: int, steps: float, qubits: int
    ) -> "DryRun":
        """Estimate ``settings`` like these ``voltages``, each with ``steps`` for ``qubits``."""
        lines = setup.chip.line_names
        setup.rack.check(dict(zip(lines, voltages.min(axis=0).tolist(), strict=True)))
        setup.rack.check(dict(zip(lines, voltages.max(axis=0).tolist(), strict=True)))
        path = [dict(zip(lines, each, strict=True)) for each in voltages[:12].tolist()]
        moves = [setup.rack.duration(*pair) for pair in zip([{}, *path], path, strict=False)]
        scans = settings * max(1, math.ceil(qubits / setup.scan_limits[0]))
        total = round(scans * steps)
        ends = np.column_stack([voltages.min(axis=0), voltages.max(axis=0)])
        return cls(
            dict(zip(lines, map(tuple, ends.tolist()), strict=True)),
            dict(zip(lines, map(tuple, setup.limits().tolist()), strict=True)),
            settings,
            scans,
            total,
            float(settings * np.mean(moves) + total * setup.readout.seconds_per_step),
            setup.units(),
        )

    def __add__(self, other: "DryRun") -> "DryRun":
        voltages = {
            line: (min(low, other.voltages[line][0]), max(high, other.voltages[line][1]))
            for line, (low, high) in self.voltages.items()
        }
        counts = ("bias_settings", "scans", "frequency_steps", "seconds")
        sums = {name: getattr(self, name) + getattr(other, name) for name in counts}
        return replace(self, voltages=voltages, **sums)

    def __str__(self) -> str:
        width = max(len(line) for line in (*self.voltages, "line"))
        rows = [
            f"{line:<{width}}  {_span(*ends)}  {_span(*limits)}  "
            f"{self.units.get(line, '')}".rstrip()
            for (line, ends), limits in zip(
                self.voltages.items(), self.limits.values(), strict=True
            )
        ]
        return "\n".join(
            [
                f"{'line':<{width}}  {'expected range':^22}  {'never beyond':^22}  unit",
                *rows,
                f"About {self.bias_settings} bias settings, {self.scans} scans and "
                f"{self.frequency_steps:,} frequency steps.",
                f"Estimated time: {timedelta(seconds=round(self.seconds))}. Nothing was moved.",
            ]
        )


def _span(low: float, high: float) -> str:
    """Return a range to four digits, with no exponent for thousands of millivolts."""
    low, high = (float(f"{end:.4g}") for end in (low, high))
    return f"{low:>9g} to {high:<9g}"
