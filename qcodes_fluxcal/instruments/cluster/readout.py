"""Simultaneous scans on a Qblox Cluster."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
from qcodes.instrument import Instrument

from ...errors import InputError, LimitError
from ...model.arrays import Floats, Signal
from ...parsing.names import list_names, require_known
from ...parsing.units import HERTZ, SECONDS, check_qubit_frequency
from ..base import count, find_instrument, finite_number, scan_width
from ..readout import Readout
from ..shared_los import SharedLO, shared_los
from .playback import Channel, Playback, module_of
from .ports import (
    CLEARANCE,
    LO_RANGE,
    NCO_LIMIT,
    SEQUENCERS,
    Port,
    drive_port,
    feedline_port,
    place_lo,
)
from .programs import SHORTEST_WAIT, Program, Shots, Sweep, measurement, square

_Value = TypeVar("_Value")
_Writer = Callable[[Program, str, Sweep], dict[str, Any]]

# From the end of a drive to the readout pulse (ns).
_GAP = 20
# From a change of frequency to the readout pulse (ns); the input's NCO follows 146 ns late.
_NCO_SETTLING = 200
# Drives on one line lie this far apart (Hz), since each reaches the other's qubit too.
_SHARED_LINE_SEPARATION = 5e7
# An axis may leave its even steps by this much (Hz), and a delay its whole nanoseconds (ns).
_UNEVEN, _FRACTION = 10.0, 1e-3


class QbloxReadout(Readout):
    """Pulsed two-tone scans, resonator scans and Ramsey fringes on QCM-RF and QRM-RF modules.

    It takes over the modules that it names, and writes to no other. Creating it touches nothing.
    After every scan, also a failed or interrupted one, their outputs are off.

    Amplitudes are shares of full scale. They, the attenuations and ``feedlines`` are one value for
    all, or a mapping by qubit. Times are in seconds, and are rounded to 4 ns.

    Args:
        name: The instrument's name.
        cluster: A ``qblox_instruments.Cluster``, or its name.
        drives: By qubit, its QCM-RF output, such as "module2.out0". Qubits may share one.
        feedlines: The QRM-RF that reads a qubit, such as "module10".
        drive_amplitude: Of the long pulse that saturates a qubit.
        readout_amplitude: Of a qubit's readout tone.
        drive_attenuation: Of the output (dB), an even number.
        readout_attenuation: The same for the feedline.
        resonators: The readout tones (Hz) by qubit, until ``set_tones`` moves them.
        ramsey_amplitude: The peak of a cosine-shaped π/2 pulse. Default: no Ramsey fringes.
        drive_duration: Of the saturating pulse.
        ramsey_duration: Of a π/2 pulse.
        readout_duration: Of the readout pulse, and of the integration.
        time_of_flight: From the readout pulse to the integration.
        relaxation: The pause after each shot; several T1.
        averages: Shots a point.
        nco_limit: The farthest (Hz) that a tone may lie from its LO, up to 500 MHz.
        patience: Seconds that a scan may overrun before it has timed out.
        **kwargs: The settings of ``Readout``. The limits of the hardware are added to them.
    """

    def __init__(
        self,
        name: str,
        cluster: Instrument | str,
        *,
        drives: Mapping[str, str],
        feedlines: str | Mapping[str, str],
        drive_amplitude: float | Mapping[str, float],
        readout_amplitude: float | Mapping[str, float],
        drive_attenuation: int | Mapping[str, int],
        readout_attenuation: int | Mapping[str, int],
        resonators: Mapping[str, float] | None = None,
        ramsey_amplitude: float | Mapping[str, float] | None = None,
        drive_duration: float = 20e-6,
        ramsey_duration: float = 40e-9,
        readout_duration: float = 2e-6,
        time_of_flight: float = 200e-9,
        relaxation: float = 100e-6,
        averages: int = 500,
        nco_limit: float = 400e6,
        patience: float = 30.0,
        **kwargs: Any,
    ) -> None:
        if not isinstance(drives, Mapping) or not drives:
            raise InputError(f"Write drives as {{q0: module2.out0, ...}}, got {drives!r}.")
        by_qubit = partial(_by_qubit, qubits=[str(qubit) for qubit in drives])
        self._cluster = cluster
        self._drives = by_qubit(drives, "drives", drive_port)
        self._feedlines = by_qubit(feedlines, "feedlines", feedline_port)
        self._attenuations: dict[Port, int] = {}
        for ports, value, what in (
            (self._drives, drive_attenuation, "drive_attenuation"),
            (self._feedlines, readout_attenuation, "readout_attenuation"),
        ):
            for qubit, level in by_qubit(value, what, _attenuation).items():
                if self._attenuations.setdefault(ports[qubit], level) != level:
                    raise InputError(f"The qubits on {ports[qubit]} must share one {what}.")
        self._amplitudes: dict[str, dict[str, float]] = {}
        for ports, levels, what in (
            (self._drives, drive_amplitude, "drive_amplitude"),
            (self._feedlines, readout_amplitude, "readout_amplitude"),
            (self._drives, ramsey_amplitude, "ramsey_amplitude"),
        ):
            if levels is not None or what != "ramsey_amplitude":
                self._amplitudes[what] = by_qubit(levels, what, _amplitude)
                _refuse_clipping(ports, self._amplitudes[what], what)
        # The shortest times keep a sequencer's processor ahead of its output. The longest are the
        # waveform memory's and the integrator's, or else so long that they are in another unit.
        self._drive = _nanoseconds(drive_duration, "drive_duration", 4e-9, 0.1)
        self._half_pi = _nanoseconds(ramsey_duration, "ramsey_duration", 4e-9, 16e-6)
        self._readout = _nanoseconds(readout_duration, "readout_duration", 4e-9, 16e-3)
        self._flight = _nanoseconds(time_of_flight, "time_of_flight", 0, 1e-4)
        self._relaxation = _nanoseconds(relaxation, "relaxation", 1e-6, 0.1)
        self._averages = count(averages, "averages", 1)
        self._patience = 1e-9 * _nanoseconds(patience, "patience", 0, 1e5)
        self._reach = scan_width(nco_limit, "nco_limit")
        if not 2 * CLEARANCE <= self._reach <= NCO_LIMIT:
            raise InputError(f"nco_limit lies between 100 and 500 MHz, got {nco_limit!r}.")
        self._tones: dict[str, float] = {}
        if not isinstance(resonators, Mapping | None):
            raise InputError(f"Write resonators as {{q0: 7.1 GHz, ...}}, got {resonators!r}.")
        self.set_tones({str(qubit): tone for qubit, tone in (resonators or {}).items()})
        kwargs["shared_los"] = [*self._hardware_limits(), *shared_los(kwargs.get("shared_los", ()))]
        kwargs.setdefault("seconds_per_step", self._shots(self._drive + _GAP, 1).seconds)
        super().__init__(name, **kwargs)

    def _hardware_limits(self) -> list[SharedLO]:
        # Drives keep to one sideband, so that no image sweeps over the qubit. Readout tones take
        # both, since feedlines are wider than one.
        one_side, both_sides = self._reach - CLEARANCE, 2 * self._reach - CLEARANCE
        slots = {qubit: port.slot for qubit, port in self._drives.items()}
        return [
            *(
                SharedLO(qubits, one_side, separation=_SHARED_LINE_SEPARATION)
                for qubits in _grouped(self._drives).values()
            ),
            *(SharedLO(q, None, SEQUENCERS) for q in _grouped(slots).values() if q[SEQUENCERS:]),
            *(
                SharedLO(qubits, both_sides, SEQUENCERS, "readout")
                for qubits in _grouped(self._feedlines).values()
            ),
        ]

    def check_wiring(self) -> None:
        """Raise unless the Cluster has these modules, and they take these attenuations."""
        cluster = find_instrument(self._cluster, Instrument)
        if not hasattr(cluster, "get_connected_modules"):
            raise InputError(f"{cluster.name} is no Qblox Cluster.")
        for port, attenuation in self._attenuations.items():
            module = module_of(cluster, port.slot)
            # Only the right kind of module has the LO; a QRC has it too, but cannot switch it.
            if f"{port.lo}_en" not in module.parameters:
                raise InputError(
                    f"module{port.slot} of {cluster.name} is no {'QRM' if port.reads else 'QCM'}"
                    f"-RF. Check {'feedlines' if port.reads else 'drives'}; slots count from 1."
                )
            try:
                module.parameters[f"out{port.output}_att"].validate(attenuation)
            except ValueError as error:
                raise InputError(f"{port} refuses {attenuation} dB: {error}") from None
        makers = {kind.__module__.partition(".")[0] for kind in type(cluster).__mro__}
        self.simulated |= "q1simulator" in makers or getattr(cluster, "is_dummy", False)

    def require_qubits(self, qubits: Collection[str]) -> None:
        """Raise unless these qubits are wired."""
        if missing := [qubit for qubit in qubits if qubit not in self._drives]:
            raise InputError(
                f"The readout {self.name} has no drive for {list_names(missing)}. Add them to its "
                f"drives, which name {list_names(self._drives)}."
            )
        self.check_wiring()

    @property
    def supports_ramsey(self) -> bool:
        """Whether a ``ramsey_amplitude`` was given."""
        return "ramsey_amplitude" in self._amplitudes

    def _reachable(self, stated: tuple[float, float] | None) -> tuple[float, float]:
        low, high = stated or LO_RANGE
        if low >= LO_RANGE[1] or high <= LO_RANGE[0]:
            raise LimitError(f"The frequency_range of {self.name} lies outside 2 to 18 GHz.")
        return max(low, LO_RANGE[0]), min(high, LO_RANGE[1])

    def set_tones(self, tones: Mapping[str, float]) -> None:
        """Read these qubits out at these frequencies (Hz) from the next scan on."""
        require_known(tones, self._drives, "qubit in resonators:")
        names = {qubit: f"The resonator of {qubit}" for qubit in tones}
        self._tones |= {
            qubit: check_qubit_frequency(finite_number(tones[qubit], what, HERTZ), what)
            for qubit, what in names.items()
        }

    def known_tones(self) -> Mapping[str, float]:
        """Return the present readout tones (Hz)."""
        return dict(self._tones)

    def measure(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """At each step, saturate the qubits and then read them out."""

        def drive(program: Program, qubit: str, sweep: Sweep) -> dict[str, Any]:
            pulse = square(self._amplitudes["drive_amplitude"][qubit], 0, self._drive)
            return program.swept(pulse, sweep, acquires=False)

        return self._play(axes, self._parked(axes), self._drive + _GAP, axes, drive)

    def measure_resonators(self, axes: Mapping[str, Floats]) -> dict[str, Signal]:
        """Step the readout tones, with every drive off."""
        return self._play(axes, axes, _NCO_SETTLING)

    def measure_ramsey(
        self, drives: Mapping[str, float], delays: Mapping[str, Floats]
    ) -> dict[str, Signal]:
        """Play two π/2 pulses with each delay between them. All second pulses coincide."""
        if not self.supports_ramsey:
            raise InputError(
                f"For Ramsey fringes, give the readout {self.name} a ramsey_amplitude."
            )
        waits = {qubit: np.round(1e9 * axis).astype(int) for qubit, axis in delays.items()}
        if any(np.abs(1e9 * delays[qubit] - waits[qubit]).max() > _FRACTION for qubit in waits):
            raise InputError("A Cluster's delays are whole nanoseconds, given in seconds.")
        longest = max(int(own.max()) for own in waits.values())
        end = 2 * self._half_pi + SHORTEST_WAIT * (longest // SHORTEST_WAIT + 2)

        def drive(program: Program, qubit: str, sweep: Sweep) -> dict[str, Any]:
            amplitude = self._amplitudes["ramsey_amplitude"][qubit]
            return program.ramsey(sweep.start, amplitude, self._half_pi, waits[qubit].tolist(), end)

        fixed = {qubit: np.array([drives[qubit]]) for qubit in delays}
        return self._play(delays, self._parked(delays), end + _GAP, fixed, drive)

    def snapshot_base(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        """Add the wiring, the levels, the timing (ns) and the present tones. Measures nothing."""
        return super().snapshot_base(*args, **kwargs) | {
            "drives": {qubit: str(port) for qubit, port in self._drives.items()},
            "feedlines": {qubit: str(port) for qubit, port in self._feedlines.items()},
            "attenuations": {str(port): level for port, level in self._attenuations.items()},
            **self._amplitudes,
            "resonators": self.known_tones(),
            "averages": self._averages,
            "nco_limit": self._reach,
            "nanoseconds": {
                "drive": self._drive,
                "ramsey": self._half_pi,
                "readout": self._readout,
                "time_of_flight": self._flight,
                "relaxation": self._relaxation,
            },
        }

    def _parked(self, qubits: Collection[str]) -> dict[str, Floats]:
        require_known(qubits, self._drives, "qubit")
        if missing := [qubit for qubit in qubits if qubit not in self._tones]:
            raise InputError(
                f"The readout {self.name} has no readout tone for {list_names(missing)}. Give each "
                "a resonator in the chip file, or in the readout's resonators."
            )
        return {qubit: np.array([self._tones[qubit]]) for qubit in qubits}

    def _shots(self, read_at: int, steps: int) -> Shots:
        length = read_at + self._flight + self._readout + self._relaxation
        return Shots(length, steps, self._averages)

    def _play(
        self,
        axes: Mapping[str, Floats],
        tones: Mapping[str, Floats],
        read_at: int,
        drives: Mapping[str, Floats] | None = None,
        write_drive: _Writer | None = None,
    ) -> dict[str, Signal]:
        """Return a trace as long as each of ``axes``. A shot's readout begins at ``read_at``."""
        self.require_qubits(axes)
        cluster = find_instrument(self._cluster, Instrument)
        shots = self._shots(read_at, max(map(len, axes.values())))

        def read(program: Program, qubit: str, sweep: Sweep) -> dict[str, Any]:
            amplitude = self._amplitudes["readout_amplitude"][qubit]
            events = measurement(amplitude, read_at, self._readout, self._flight)
            return program.swept(events, sweep, acquires=True)

        outputs, channels = {}, []
        parts: list[tuple[Mapping[str, Port], Mapping[str, Floats], _Writer]]
        parts = [(self._drives, drives, write_drive)] if drives and write_drive else []
        for ports, played, write in [*parts, (self._feedlines, tones, read)]:
            for port, qubits in _grouped({qubit: ports[qubit] for qubit in played}).items():
                spans = [(played[qubit].min(), played[qubit].max()) for qubit in qubits]
                lo = place_lo(port, spans, self._reach)
                outputs[port] = lo, self._attenuations[port]
                for qubit, span in zip(qubits, spans, strict=True):
                    index = _sequencer_index(qubit, ports, played)
                    sequencer = module_of(cluster, port.slot).sequencers[index]
                    program = Program(shots, port.switch, sequencer.get_sequencer_isa_version()[0])
                    sequence = write(program, qubit, _sweep(played[qubit] - lo, qubit))
                    channels.append(Channel(qubit, port, index, sum(span) / 2 - lo, sequence))
        slots = sorted({port.slot for port in self._attenuations})
        playback = Playback(cluster, slots, outputs, channels, shots, self._readout, self._patience)
        return {qubit: signal[: len(axes[qubit])] for qubit, signal in playback.run().items()}


def _sequencer_index(qubit: str, ports: Mapping[str, Port], played: Collection[str]) -> int:
    """Return a qubit's sequencer: always the same, with its mixer corrections, if there is room."""
    wired = [other for other, port in ports.items() if port.slot == ports[qubit].slot]
    if len(wired) > SEQUENCERS:
        wired = [other for other in wired if other in played]
    if len(wired) > SEQUENCERS:
        raise LimitError(f"{list_names(wired)} need more than a module's {SEQUENCERS} sequencers.")
    return wired.index(qubit)


def _sweep(offsets: Floats, qubit: str) -> Sweep:
    even, step = np.linspace(offsets[0], offsets[-1], len(offsets), retstep=True)
    if np.abs(offsets - even).max() > _UNEVEN:
        raise InputError(f"The frequencies of {qubit} must be evenly spaced.")
    return Sweep(offsets[0], float(np.nan_to_num(step)), len(offsets))


def _grouped(by_qubit: Mapping[str, _Value]) -> dict[_Value, tuple[str, ...]]:
    groups: dict[_Value, tuple[str, ...]] = defaultdict(tuple)
    for qubit, value in by_qubit.items():
        groups[value] += (qubit,)
    return groups


def _by_qubit(
    value: Any, what: str, parse: Callable[[Any, str], _Value], qubits: list[str]
) -> dict[str, _Value]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(qubits, parse(value, what))
    given = {str(qubit): item for qubit, item in value.items()}
    require_known(given, qubits, f"qubit in {what}:")
    if missing := [qubit for qubit in qubits if qubit not in given]:
        raise InputError(f"Add {list_names(missing)} to {what}.")
    return {qubit: parse(given[qubit], f"{what} of {qubit}") for qubit in qubits}


def _amplitude(value: Any, what: str) -> float:
    if not 1e-4 <= (amplitude := finite_number(value, what)) <= 1:
        raise InputError(f"{what} is a share of full scale, from 0.0001 to 1; got {value!r}.")
    return amplitude


def _attenuation(value: Any, what: str) -> int:
    if (level := count(value, f"{what}, in dB,", 0)) % 2 or level > 60:
        raise InputError(f"{what} is an even number of dB, from 0 to 60; got {value!r}.")
    return level


def _refuse_clipping(ports: Mapping[str, Port], amplitudes: Mapping[str, float], what: str) -> None:
    for port, qubits in _grouped(ports).items():
        if (total := sum(sorted(amplitudes[qubit] for qubit in qubits)[-SEQUENCERS:])) > 1 + 1e-9:
            raise InputError(
                f"{what} adds up to {total:.3g} on {port}, which would clip at 1. Lower it, and "
                "the attenuation with it."
            )


def _nanoseconds(value: Any, what: str, least: float, most: float) -> int:
    if not least <= (seconds := finite_number(value, what, SECONDS)) <= most:
        raise InputError(f"{what} is in seconds, from {least:g} to {most:g}; got {value!r}.")
    return SHORTEST_WAIT * round(1e9 * seconds / SHORTEST_WAIT)
