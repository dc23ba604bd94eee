"""The fast flux run: the crosstalk of pulses, on top of a DC operating point."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..instruments.rack import FluxRack
from ..model.alignment import aligned
from ..model.calibration import Calibration
from ..parsing.names import list_names
from ..planning.pulses import PulseTrainer
from .base import FluxExperiment, options_of
from .bench import Bench
from .dry_run import DryRun
from .setup import Setup

# What one setting tells of an element per hertz of noise, and the steps of a probe and a layout.
_ERROR_PER_NOISE = 7e-10
_SEARCH_STEPS, _TYPICAL_STEPS = 4500, 50


class FastFluxTrainingRun(FluxExperiment):
    """Learns the pulsed crosstalk matrix and each line's pulsed period.

    Args:
        setup: What to run on. It needs ``pulses``; any amplitude within their limits may be played.
        calibration: The DC calibration, for the spectra and the flux at the operating point.
        layouts: The most settings to spend. Default: 128, or more on a large chip.
        operating_point: The DC voltages by line; lines left out are at zero. Default: every qubit
            at its sweet spot.
        target_error: Stop once the median standard error of the elements is this small. The
            default puts an element of 0.01% three errors from zero. None spends all ``layouts``.
        seed: Fixes the layouts. Default: a random one, which is stored.
        zz: The ZZ shift to correct, as for ``CrosstalkTrainingRun``.
    """

    kind = "fast_flux"

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        layouts: int | None = None,
        *,
        operating_point: Mapping[str, float] | None = None,
        target_error: float | None = 3.3e-5,
        seed: int | None = None,
        zz: str | float = "auto",
    ) -> None:
        super().__init__(setup, aligned(calibration, setup.chip), options_of(locals()))

    @property
    def racks(self) -> tuple[FluxRack, FluxRack]:
        """The DC rack, and the rack of pulse amplitudes."""
        if self.setup.pulses is None:
            raise InputError(
                "A fast flux run needs Setup(..., pulses=FluxRack(...)), a second rack whose lines "
                "are the pulse amplitudes."
            )
        return self.setup.rack, self.setup.pulses

    def wiring(self) -> dict[str, str]:
        """Return the Parameters of both racks."""
        pulses = {f"{line} pulse": source for line, source in self.racks[1].wiring().items()}
        return super().wiring() | pulses

    def plan(self, start: Calibration, options: Mapping[str, Any]) -> PulseTrainer:
        """Return a trainer that has seen nothing yet."""
        rack, pulses = self.racks
        if shared := sorted({*rack.wiring().values()} & {*pulses.wiring().values()}):
            raise InputError(
                f"Both racks have a Parameter named {list_names(shared)}. Pulse amplitudes need "
                "Parameters of their own, with other names."
            )
        trainer = PulseTrainer(start, self.setup.limits(pulses), options, self.setup.linewidth)
        for (line, value), ends in zip(
            trainer.operating_point.items(), self.setup.limits(), strict=True
        ):
            if not ends[0] <= value <= ends[1]:
                raise LimitError(
                    f"The operating point needs {value:.4g} on {line}, outside its limits. Give "
                    "another operating_point."
                )
        return trainer

    def estimate(self, plan: PulseTrainer) -> DryRun:
        """Return the cost at the noise of the DC calibration, with a row for each pulse line."""
        setup, pulses, settings = self.setup, self.racks[1], plan.layouts
        if target := self.options["target_error"]:
            needed = (_ERROR_PER_NOISE * plan.rest.summary.get("noise", 5e5) / target) ** 2
            settings = int(np.clip(needed, plan.least, settings))
        point = np.array([list(plan.operating_point.values())])
        dc = DryRun.of(setup, point, 1, 0, 1)
        limits = {line: ends for line, ends in pulses.limits.items() if line in dc.limits}
        move = pulses.duration({}, {line: max(ends, key=abs) for line, ends in limits.items()})
        parts = max(1, math.ceil(len(setup.chip.qubits) / setup.scan_limits[0]))
        steps = parts * (_SEARCH_STEPS + settings * _TYPICAL_STEPS)
        seconds = dc.seconds + settings * move + steps * setup.readout.seconds_per_step
        rows = {f"{line} pulse": ends for line, ends in limits.items()}
        units = dc.units | {f"{line} pulse": unit for line, unit in setup.units(pulses).items()}
        return DryRun(
            dc.voltages | rows, dc.limits | rows, settings, settings * parts, steps, seconds, units
        )

    def acquire(self, plan: PulseTrainer, bench: Bench) -> PulseTrainer:
        """Go to the operating point, and pulse until the trainer asks for no more."""
        for setting in bench.settings:
            plan.observe(setting.voltages, setting.sightings())
        with bench.pulsing(plan.operating_point, self.racks[1]):
            while (request := plan.next_request()) is not None:
                with bench.setting(*request) as setting:
                    plan.search(setting.voltages, bench.scan, share_length=bench.simultaneous)
                plan.observe(setting.voltages, setting.sightings())
        return plan
