"""The chip as the paper simulates it: frequencies with normal noise, and no couplings."""

from functools import cached_property

import numpy as np

from ...model.arrays import Floats
from ...model.calibration import Calibration
from ...model.parameters import predict
from ...model.region import Reach, Region
from ...planning.detuning import DetuningRules
from ...planning.layouts import draw_flux
from ..devices import virtual_chip

PAPER_QUBITS, PAPER_NOISE = 16, 0.5e6
SWEEP_PERIODS = 0.3
"""How far to either side of zero the paper sweeps a line, in periods."""
# Half a period, so that the whole band is in reach (V).
_LIMIT = 15.0
_VALIDATION_LAYOUTS = 10


class Device:
    """A seeded flip-chip device. Estimators get ``measure`` and a start, never the ``truth``.

    ``noise`` is in Hz. With a ``level``, every off-diagonal element of S is plus or minus that.
    """

    def __init__(
        self,
        seed: int,
        qubits: int = PAPER_QUBITS,
        noise: float = PAPER_NOISE,
        level: float | None = None,
    ) -> None:
        virtual = virtual_chip(qubits, seed=seed)
        self.seed, self.noise = seed, noise
        self.random = np.random.default_rng([seed, 2])
        self.coupled_chip = virtual.truth.chip
        self.chip = virtual.chip.model_copy(update={"couplings": ()})
        self.truth = virtual.truth.replace(chip=self.chip)
        if level is not None:
            matrix = level * self.random.choice([-1.0, 1.0], (qubits, qubits))
            np.fill_diagonal(matrix, 1.0)
            self.truth = self.truth.replace(matrix=matrix)
        self.region = Region(np.tile([-_LIMIT, _LIMIT], (qubits, 1)), np.ones(qubits))

    def start_for(self, protocol: str) -> Calibration:
        """Return what a method is told: the rough chip file, or for "paper" everything but S."""
        if protocol == "joint":
            return Calibration.from_chip(self.chip)
        return self.truth.replace(matrix=np.eye(len(self.chip.qubits)), method="given")

    def frequencies(self, voltages: Floats) -> Floats:
        """Return the true frequencies (Hz) at (..., line) voltages."""
        return predict(self.truth.parameters, voltages)[0]

    def measure(self, voltages: Floats) -> Floats:
        """Return the frequencies (Hz) with noise."""
        return self.random.normal(self.frequencies(voltages), self.noise)

    def reach(self, calibration: Calibration) -> Reach:
        """Return the paper's band as ``calibration`` sees it, with every qubit placed."""
        return Reach(self.region, calibration.parameters, np.zeros(len(self.chip.qubits), bool))

    @cached_property
    def targets(self) -> Floats:
        """The (layout, qubit) validation frequencies (Hz), under the detuning rules."""
        reach, random = self.reach(self.truth), np.random.default_rng([self.seed, 3])
        rules, band = DetuningRules(self.chip, {}, everywhere=True), reach.interval(reach.signs)
        flux = [draw_flux(reach, rules, band, random) for _ in range(_VALIDATION_LAYOUTS)]
        return reach.frequency(np.array(flux))

    def error(self, calibration: Calibration, targets: Floats | None = None) -> float:
        """Return the true median error (Hz) of setting ``targets`` with ``calibration``.

        A qubit that the calibration excludes counts too, with the error that its guess leaves.
        """
        targets = self.targets if targets is None else targets
        reach = self.reach(calibration)
        voltages = reach.voltages(reach.flux(targets), reach.free_voltages())
        return float(np.median(np.abs(self.frequencies(voltages) - targets)))

    def score(self, calibration: Calibration) -> dict[str, float]:
        """Return the ``error``, and the Euclidean ``distance`` between the two matrices."""
        distance = np.linalg.norm(calibration.matrix - self.truth.matrix)
        return {"error": self.error(calibration), "distance": float(distance)}
