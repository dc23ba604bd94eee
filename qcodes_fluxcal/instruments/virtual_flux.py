"""Flux and frequency Parameters for each qubit, with the crosstalk compensated."""

import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from qcodes.instrument import Instrument, InstrumentModule
from qcodes.parameters import Parameter

from ..errors import InputError
from ..model.biases import Biases, in_units
from ..model.calibration import Branch, Calibration
from ..model.origin import warn_if_foreign
from ..parsing.bias_units import unit_shift
from ..parsing.names import list_names, require_known
from .base import SoftwareInstrument, find_instrument
from .rack import FluxRack


class VirtualFlux(SoftwareInstrument):
    """Sets a qubit's flux or frequency while every other qubit keeps its flux.

    ``virtual.q0.flux`` (flux quanta from the sweet spot) and ``virtual.q0.frequency`` (Hz,
    uncoupled) are Parameters for ``dond`` and ``Measurement``. For any name, ``virtual.flux[name]``
    and ``virtual.frequency[name]`` are the same ones. Creating the instrument moves nothing.

    Args:
        name: The instrument's name.
        rack: A ``FluxRack`` or its name.
        calibration: A DC calibration, or the path of its file.
        branch: The side of the sweet spot for frequencies, for all qubits or by name.
            Default: the chip's.
    """

    def __init__(
        self,
        name: str,
        rack: FluxRack | str,
        calibration: Calibration | str | PathLike[str],
        *,
        branch: Branch = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(calibration, str | PathLike):
            calibration = Calibration.load(calibration)
        if not isinstance(calibration, Calibration):
            raise InputError(f"Give a Calibration or the path of its file, got {calibration!r}.")
        calibration.require_regime("dc", "VirtualFlux")
        if isinstance(branch, Mapping):
            branch = {str(qubit): side for qubit, side in branch.items()}
        calibration.chip.branch_signs(branch)
        self._calibration, self._rack, self._branch = calibration, rack, branch
        if not isinstance(rack, str) or Instrument.exist(rack):
            self.check_wiring()
            periods = dict(zip(calibration.qubits, calibration.period, strict=True))
            self.rack.warn_of_lost_prefix(periods, calibration.units, "calibration")
            warn_if_foreign(calibration, self.rack.wiring(), self.rack.simulated)
        super().__init__(name, **kwargs)
        self.flux: dict[str, Parameter] = {}
        self.frequency: dict[str, Parameter] = {}
        # Names that are identifiers already go first, so that none loses its attribute.
        for qubit in sorted(calibration.qubits, key=lambda qubit: not qubit.isidentifier()):
            self._add_qubit(qubit)

    @property
    def calibration(self) -> Calibration:
        """The calibration in use."""
        return self._calibration

    @property
    def rack(self) -> FluxRack:
        """The rack that makes the moves."""
        return find_instrument(self._rack, FluxRack)

    def check_wiring(self) -> None:
        """Raise unless the rack has all of the calibration's lines, in units that convert."""
        present = set(self.rack.line_names)
        if missing := [line for line in self.calibration.lines if line not in present]:
            raise InputError(
                f"The rack lacks the calibration's lines {list_names(missing)}. Name the rack's "
                "lines after the qubits that they serve."
            )
        units = self.rack.known_units()
        for line, unit in self.calibration.units.items():
            unit_shift(unit, units.get(line, ""), f"The calibration of {line}")

    def fluxes(self) -> dict[str, float]:
        """Return every qubit's flux (flux quanta), from the voltages read back."""
        return self.calibration.fluxes(self._own(self.rack.read()))

    def frequencies(self, *, dressed: bool = False) -> dict[str, float]:
        """Return every qubit's predicted frequency (Hz), from the voltages read back."""
        return self.calibration.frequencies(self._own(self.rack.read()), dressed=dressed)

    def set_fluxes(self, fluxes: Mapping[str, float]) -> None:
        """Move the named qubits to ``fluxes`` (flux quanta) in one ramp."""
        present = self._own(self.rack.setpoints())
        self._move(self._solve(fluxes, present), present)

    def set_frequencies(self, frequencies: Mapping[str, float], *, dressed: bool = False) -> None:
        """Move the named qubits to ``frequencies`` (Hz) in one ramp.

        They are uncoupled frequencies, or with ``dressed`` those that spectroscopy would show.
        """
        voltages = self.voltages_for(frequencies, dressed=dressed)
        self._move(voltages, self._own(self.rack.setpoints()))

    def voltages_for(
        self, frequencies: Mapping[str, float], *, dressed: bool = False
    ) -> dict[str, float]:
        """Return the voltages that ``set_frequencies`` would ramp to. Moves nothing."""
        voltages = present = self._own(self.rack.setpoints())
        # Undressing needs the other qubits where they will be, which each pass gets closer to.
        for _ in range(4 if dressed else 1):
            alone = self.calibration.voltages(
                frequencies, dressed=dressed, branch=self._branch, hold=voltages
            )
            fluxes = self.calibration.fluxes(alone)
            voltages = self._solve({qubit: fluxes[qubit] for qubit in frequencies}, present)
        return voltages

    def snapshot_base(
        self, update: Any = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Name the calibration and the rack. Reads and moves nothing."""
        calibration = self.calibration
        return super().snapshot_base(update, params_to_skip_update) | {
            "submodules": {},
            "rack": getattr(self._rack, "name", self._rack),
            "branch": self._branch,
            "calibration": {
                "guid": calibration.guid,
                "chip": calibration.chip.name,
                "created": calibration.created,
                "method": calibration.method,
                "verdict": calibration.verdict.quality,
            },
        }

    def _own(self, voltages: dict[str, float]) -> dict[str, float]:
        """Return the calibration's lines, in its units."""
        self.check_wiring()
        voltages = in_units(voltages, self.calibration.units)
        return {line: voltages[line] for line in self.calibration.lines}

    def _solve(self, fluxes: Mapping[str, float], present: dict[str, float]) -> dict[str, float]:
        """Return the voltages for ``fluxes``. Lines with no calibrated qubit keep theirs."""
        calibration = self.calibration
        require_known(fluxes, calibration.qubits, "qubit")
        now = calibration.fluxes(present)
        held = {qubit: flux for qubit, flux in now.items() if qubit not in calibration.excluded}
        return calibration.voltages_for_flux({**held, **fluxes}, hold=present)

    def _move(self, voltages: dict[str, float], present: dict[str, float]) -> None:
        # The solver's rounding must not push a line that rests on its limit over it.
        periods = zip(self.calibration.qubits, self.calibration.period, strict=True)
        moved = [
            line
            for line, period in periods
            if abs((voltages[line] - present[line]) / period) > 1e-12
        ]
        self.rack.apply(Biases({line: voltages[line] for line in moved}, self.calibration.units))

    def _add_qubit(self, qubit: str) -> None:
        attribute = re.sub(r"\W", "_", qubit, flags=re.ASCII)
        attribute = attribute if attribute[:1].isalpha() else f"q{attribute}"
        while hasattr(self, attribute):
            attribute += "_"
        module = InstrumentModule(self, attribute)

        def add(
            name: str, unit: str, get: Callable[[], Any], put: Callable[..., None]
        ) -> Parameter:
            return module.add_parameter(
                name,
                label=f"{qubit} {name}",
                unit=unit,
                get_cmd=lambda: get()[qubit],
                set_cmd=lambda value: put({qubit: value}),
                # Anything may have moved the rack, so ``step`` and ``set_to`` must not use a cache.
                max_val_age=0,
                snapshot_get=False,
                snapshot_value=False,
            )

        self.flux[qubit] = add("flux", "Φ0", self.fluxes, self.set_fluxes)
        self.frequency[qubit] = add("frequency", "Hz", self.frequencies, self.set_frequencies)
        self.add_submodule(attribute, module)
