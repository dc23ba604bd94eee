"""A Qblox Cluster whose Q1ASM runs in q1simulator, with a virtual chip on its outputs."""

import contextlib
import io
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..instruments.cluster.ports import Port, drive_port, feedline_port
from ..instruments.rack import FluxRack
from ..model.arrays import Floats, Signal
from ..parsing.names import list_names
from .mocks import MockReadout

try:
    from q1simulator import Cluster
    from q1simulator.rt_renderer import Settings
except ImportError as error:
    raise ImportError(f"{error}. Install qcodes-fluxcal[qblox-sim]") from error

# What an undriven qubit is shown (Hz): far from any line.
_NO_DRIVE = 1e8
_POLL = 0.001


class Pulses(NamedTuple):
    """What left an output from one sequencer: start and end (ns), frequency (Hz) and amplitude."""

    start: Floats
    end: Floats
    frequency: Floats
    amplitude: Floats


class MockCluster(Cluster):
    """Executes what is uploaded, and answers the pulses that come out with a virtual chip.

    A pulse counts only if its sequencer is connected and modulated, its LO on and its RF switch
    closed. A readout tone sees the resonator nearest to it on its feedline, and a qubit sees every
    drive on its line. Levels, mixers and pulse areas are not modelled.

    Args:
        name: The instrument's name.
        rack: A ``FluxRack`` or its name.
        drives: By qubit, the QCM-RF output that is cabled to it, such as "module2.out0".
        feedlines: By qubit, its QRM-RF, such as "module10".
        instruction_set: The major version of the sequencers' instruction set.
        **kwargs: What ``MockReadout`` takes for its virtual chip, which must state resonators.

    Attributes:
        chip: The ``MockReadout`` that answers.
        pulses: By output, what each of its sequencers played in the last scan.
    """

    def __init__(
        self,
        name: str,
        rack: FluxRack | str,
        *,
        drives: Mapping[str, str],
        feedlines: Mapping[str, str],
        instruction_set: int = 2,
        **kwargs: Any,
    ) -> None:
        self._drives = {str(q): drive_port(text, "A drive") for q, text in drives.items()}
        self._feedlines = {
            str(q): feedline_port(text, "A feedline") for q, text in feedlines.items()
        }
        ports = {*self._drives.values(), *self._feedlines.values()}
        modules = {port.slot: "QRM-RF" if port.reads else "QCM-RF" for port in ports}
        # It prints a warning about every driver that is newer than itself.
        with contextlib.redirect_stdout(io.StringIO()):
            super().__init__(name, modules, isa_version=(instruction_set, 0))
        # Only triggers and feedback need the sequencers to report their time, which is slow.
        self._event_distributor.set_sequencer_time = lambda *_: None
        self.pulses: dict[str, list[Pulses]] = {}
        self._taps = [
            _Tap(self, module, sequencer)
            for module in self.get_connected_modules().values()
            for sequencer in module.sequencers
        ]
        try:
            self.chip = MockReadout(f"{name}_chip", rack, **kwargs)
            stated = self.chip.device.chip.qubits
            if missing := [
                q for q in self._feedlines if q not in stated or not stated[q].resonator
            ]:
                raise InputError(f"The virtual chip states no resonator for {list_names(missing)}.")
        except BaseException:
            self.close()
            raise
        self._resonators = {qubit: stated[qubit].resonator or 0.0 for qubit in self._feedlines}

    def close(self) -> None:
        """Close the virtual chip's readout as well."""
        if "chip" in vars(self):
            self.chip.close()
        super().close()

    def _answer(self) -> None:
        """Fill the bins of all sequencers that have run since the last answer."""
        taps = [tap for tap in self._taps if tap.is_fresh]
        if not taps:
            return
        self.pulses = {}
        for tap in taps:
            tap.is_fresh = False
            for port in tap.outputs:
                self.pulses.setdefault(str(port), []).append(tap.pulses(port))
        readers: dict[str, _Tap] = {}
        asked: dict[str, Any] = {"drives": {}, "delays": {}, "axes": {}}
        for tap in (tap for tap in taps if tap.port(0).reads):
            times, tones = tap.readouts()
            tap.fill(np.zeros(len(times), complex))
            if not len(times) or np.isnan(tones).any():
                continue
            qubit = min(
                (q for q, port in self._feedlines.items() if port == tap.port(0)),
                key=lambda q: abs(self._resonators[q] - tones.mean()),
            )
            if np.ptp(tones):
                tap.fill(self.chip.measure_resonators({qubit: tones})[qubit])
                continue
            readers[qubit] = tap
            self.chip.set_tones({qubit: tones[0]})
            frequencies, delays = self._driving(qubit, times)
            if delays is None:
                asked["axes"][qubit] = frequencies
            else:
                asked["drives"][qubit], asked["delays"][qubit] = frequencies[0], delays
        signals = self.chip.measure(asked["axes"]) if asked["axes"] else {}
        if asked["delays"]:
            signals |= self.chip.measure_ramsey(asked["drives"], asked["delays"])
        for qubit, signal in signals.items():
            readers[qubit].fill(signal)

    def _driving(self, qubit: str, times: Floats) -> tuple[Floats, Floats | None]:
        """Return the drive before each readout, and the delay (s) if it came as two pulses."""
        device = self.chip.device
        own = device.frequencies(self.chip.voltages())[device.truth.qubits.index(qubit)]
        nearest, delays = np.full(len(times), _NO_DRIVE), None
        for pulses in self.pulses.get(str(self._drives[qubit]), []):
            ended = np.searchsorted(pulses.end, times, side="right")
            counts = np.diff(ended, prepend=0)
            if not counts.any():
                continue
            frequency = np.where(counts > 0, pulses.frequency[ended - 1], _NO_DRIVE)
            closer = np.abs(frequency - own) < np.abs(nearest - own)
            nearest = np.where(closer, frequency, nearest)
            if closer.all() and (counts == 2).all():
                delays = 1e-9 * (pulses.start[ended - 1] - pulses.end[ended - 2])
        return nearest, delays


class _QuickSettings(Settings):
    """The simulator copies these at every instruction; the general way would be its main cost."""

    def __deepcopy__(self, memo: Any) -> "_QuickSettings":
        twin = object.__new__(_QuickSettings)
        twin.__dict__.update(
            vars(self), awg_offs=self.awg_offs.copy(), awg_gain=self.awg_gain.copy()
        )
        return twin


class _Tap:
    """Records what one simulated sequencer plays, in place of rendering its samples."""

    def __init__(self, cluster: MockCluster, module: Any, sequencer: Any) -> None:
        self._module, self._sequencer, self._renderer = module, sequencer, sequencer.rt_renderer
        self.is_fresh = False
        self.outputs: dict[Port, float] = {}
        self._states: list[tuple[int, float, int, int, int]] = []
        renderer = self._renderer
        renderer.next_settings = _QuickSettings()
        sequencer.config("max_render_time", -1)
        renderer._render_marker = lambda *_: None
        update, play = renderer._update_settings, renderer.play
        start, stop = sequencer.start_sequencer, sequencer.stop_sequencer
        fetch = sequencer.get_acquisitions

        def updating() -> None:
            update()
            now, level = renderer.time - renderer.t_sync, renderer.settings.awg_offs[0]
            self._states.append((now, renderer.nco_frequency, level, renderer.settings.marker, 0))

        def playing(first: int, second: int, wait: int) -> None:
            play(first, second, wait)
            wave = renderer.wavedict[first] * int(renderer.settings.awg_gain[0]) >> 15
            now, frequency, _, marker, _ = self._states[-1]
            self._states[-1] = now, frequency, wave.max(), marker, len(wave)

        def starting() -> None:
            self._begin()
            start()

        def stopping() -> None:
            # The simulator's own stop leaves a thread behind that waits for the others for ever.
            barrier = cluster._event_distributor._sync_barrier
            while not cluster._scheduler.join_sequencer(sequencer.name):
                sequencer.abort()
                with barrier._condition:
                    barrier._condition.notify_all()
                time.sleep(_POLL)
            barrier._sync_set._waiting.discard(sequencer.name)
            stop()

        def fetching(**keywords: Any) -> Any:
            cluster._answer()
            return fetch(**keywords)

        renderer._update_settings, renderer.play = updating, playing
        sequencer.start_sequencer, sequencer.stop_sequencer = starting, stopping
        sequencer.get_acquisitions = fetching

    def port(self, output: int) -> Port:
        return Port(self._module.slot_idx, output, self._module.is_qrm_type)

    def _begin(self) -> None:
        self.is_fresh, self._states = True, []
        own, module = self._sequencer.parameters, self._module.parameters
        self._forced = own["marker_ovr_value"]() if own["marker_ovr_en"]() else None
        self._hears = (
            "connect_acq" in own and own["connect_acq"]() == "in0" and own["demod_en_acq"]()
        )
        self.outputs = {
            port: module[f"{port.lo}_freq"]()
            for port in map(self.port, [0] if self._module.is_qrm_type else [0, 1])
            if own[f"connect_out{port.output}"]() == "IQ"
            if own["mod_en_awg"]() and module[f"{port.lo}_en"]()
        }

    def pulses(self, port: Port) -> Pulses:
        """Return the pulses that left an output."""
        times, offset, level, marker, duration = np.array(self._states, dtype=float).T
        # Written out apart from ``Port.switch``, so that a wrong bit there cannot cancel.
        bit = 1 if port.reads else port.output
        level *= (marker.astype(int) if self._forced is None else self._forced) >> bit & 1
        # A waveform ends by itself, and a constant level when it next changes.
        is_edge = np.diff(np.where(duration > 0, 0, level), prepend=0) != 0
        begins = np.flatnonzero((level != 0) & (is_edge | (duration > 0)))
        edges = np.append(times[is_edge], np.inf)
        start = times[begins]
        end = np.where(
            duration[begins], start + duration[begins], edges[np.cumsum(is_edge)[begins]]
        )
        return Pulses(start, end, self.outputs[port] + offset[begins], level[begins] / 32767)

    def readouts(self) -> tuple[Floats, Floats]:
        """Return when each acquisition began, and its tone (Hz); NaN if it had none of its own."""
        times = np.array([at for at, _ in self._renderer.acq_times.get(0, [])], dtype=float)
        pulses = self.pulses(self.port(0)) if self.outputs and self._hears else None
        if pulses is None or len(pulses.start) != len(times):
            return times, np.full(len(times), np.nan)
        return pulses.start, np.where(pulses.start <= times, pulses.frequency, np.nan)

    def fill(self, signal: Signal) -> None:
        """Put one value a shot into the bins, summed as the hardware sums them."""
        if len(signal):
            bins = [index for _, index in self._renderer.acq_times[0]]
            for path, values in enumerate((signal.real, signal.imag)):
                sums = np.bincount(bins, values, len(self._renderer.acq_data[0]))
                self._renderer.acq_data[0][:, path] = sums * self._renderer.acq_conf.length
