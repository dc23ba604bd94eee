"""Playing one scan on a Cluster, through the calls of Qblox's QCoDeS driver."""

import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qcodes.utils import DelayedKeyboardInterrupt

from ...errors import FluxcalWarning, InstrumentError
from ...model.arrays import Signal
from ...parsing.names import list_names
from .ports import Port
from .programs import ACQUISITION, Shots

_POLL = 0.005
# A margin (s) between switching the LOs on and starting; uploading takes up part of it.
_LO_SETTLING = 0.01
# What another program may have left otherwise. Mixer corrections stay the user's.
_PLAIN = {"mod_en_awg": True} | {
    f"{name}_path{path}": value
    for name, value in (
        ("gain_awg", 1.0),
        ("offset_awg", 0.0),
        ("cont_mode_en_awg", False),
        ("upsample_rate_awg", 0),
    )
    for path in (0, 1)
}
_ACQUIRING = {"connect_acq": "in0", "demod_en_acq": True, "nco_prop_delay_comp_en": True}
_SWITCH_OPEN = {"marker_ovr_value": 0, "marker_ovr_en": True}
_UNUSED_SCOPE = ("ACQ_SCOPE_DONE", "ACQ_SCOPE_OVERWRITTEN")


class Channel(NamedTuple):
    """One sequencer's part in a scan.

    Attributes:
        offset: The middle of its frequencies, from the LO (Hz), where mixers are calibrated.
    """

    qubit: str
    port: Port
    sequencer: int
    offset: float
    sequence: dict[str, Any]


class Playback(NamedTuple):
    """A scan that is ready to be played.

    Attributes:
        slots: The modules that belong to the readout. No other is written to.
        outputs: The LO frequency (Hz) and the attenuation (dB) of each port in use.
        integration: The length of an acquisition (ns).
        patience: Seconds to wait beyond the scan's own length.
    """

    cluster: Any
    slots: Collection[int]
    outputs: Mapping[Port, tuple[int, int]]
    channels: Sequence[Channel]
    shots: Shots
    integration: int
    patience: float

    def run(self) -> dict[str, Signal]:
        """Return each qubit's mean signal at every step. Outputs end off, whatever happens."""
        try:
            # Ctrl-C in the middle of a message would leave the Cluster's replies out of step.
            with DelayedKeyboardInterrupt():
                self._switch_off(trust_cache=True)
                self._load()
            time.sleep(_LO_SETTLING)
            with DelayedKeyboardInterrupt():
                for action in ("arm_sequencer", "start_sequencer"):
                    for channel in self.channels:
                        getattr(self._sequencer(channel), action)()
            self._await_end()
            with DelayedKeyboardInterrupt():
                signals = {c.qubit: self._fetch(c) for c in self.channels if c.port.reads}
                self._switch_off(trust_cache=True)
        except BaseException as error:
            with DelayedKeyboardInterrupt():
                try:
                    self._switch_off(trust_cache=False)
                except InstrumentError as failure:
                    if isinstance(error, Exception):
                        raise failure from error
                    warnings.warn(str(failure), FluxcalWarning, stacklevel=2)
            raise
        return signals

    def _sequencer(self, channel: Channel) -> Any:
        return module_of(self.cluster, channel.port.slot).sequencers[channel.sequencer]

    def _load(self) -> None:
        for channel in self.channels:
            sequencer, port = self._sequencer(channel), channel.port
            settings: dict[str, Any] = _PLAIN | {"nco_freq": channel.offset, "sync_en": True}
            if port.reads:
                settings |= _ACQUIRING | {"integration_length_acq": self.integration}
            if "real_mode_en" in sequencer.parameters:
                sequencer.real_mode_en(False)
            for name, value in (settings | {f"connect_out{port.output}": "IQ"}).items():
                sequencer.parameters[name].set(value)
        # After the sequencers, whose sidebands the driver may calibrate as it sets an LO.
        for port, (frequency, attenuation) in self.outputs.items():
            parameters = module_of(self.cluster, port.slot).parameters
            parameters[f"out{port.output}_att"].set(attenuation)
            parameters[f"{port.lo}_en"].set(True)
            parameters[f"{port.lo}_freq"].set(frequency)
        for channel in self.channels:
            sequencer = self._sequencer(channel)
            sequencer.sequence(channel.sequence)
            sequencer.marker_ovr_en(False)
            if hasattr(sequencer, "clear_sequencer_flags"):
                sequencer.clear_sequencer_flags()

    def _await_end(self) -> None:
        deadline = time.monotonic() + self.shots.seconds + self.patience
        for channel in self.channels:
            while not self._has_ended(channel):
                if time.monotonic() > deadline:
                    self._refuse_foreign_sync()
                    raise TimeoutError(f"{_name(channel)} did not finish")
                time.sleep(_POLL)

    def _has_ended(self, channel: Channel) -> bool:
        sequencer = self._sequencer(channel)
        with DelayedKeyboardInterrupt():
            status = sequencer.get_sequencer_status()
            stopped = status.state.name == "STOPPED"
            ended = stopped and (not channel.port.reads or sequencer.get_acquisition_status())
        if status.err_flags:
            raise InstrumentError(
                f"{_name(channel)} reports {_flags(status.err_flags)}. Check the Cluster and the "
                "readout's amplitudes, then resume."
            )
        flags = [flag for flag in status.warn_flags if not flag.name.startswith(_UNUSED_SCOPE)]
        if ended and flags:
            warnings.warn(f"{_name(channel)} warns: {_flags(flags)}.", FluxcalWarning, stacklevel=2)
        return bool(ended)

    def _refuse_foreign_sync(self) -> None:
        with DelayedKeyboardInterrupt():
            waiting = [
                f"module{slot}.sequencer{index}"
                for slot, module in self.cluster.get_connected_modules().items()
                if slot not in self.slots
                for index, sequencer in enumerate(module.sequencers)
                if sequencer.sync_en()
            ]
        if waiting:
            raise InstrumentError(
                f"The scan cannot start, since the Cluster also waits for {list_names(waiting)}. "
                "Set sync_en to False there, then resume."
            )

    def _fetch(self, channel: Channel) -> Signal:
        bins = self._sequencer(channel).get_acquisitions()[ACQUISITION]["acquisition"]["bins"]
        counts = np.array(bins["avg_cnt"], dtype=float)
        if counts.shape != (self.shots.steps,) or (counts != self.shots.averages).any():
            raise InstrumentError(
                f"{_name(channel)} took {np.nansum(counts):.0f} of "
                f"{self.shots.steps * self.shots.averages} shots. Check that nothing else uses "
                "the Cluster, and that it is no dummy, which takes none."
            )
        real, imaginary = (np.array(bins["integration"][f"path{n}"], dtype=float) for n in (0, 1))
        # The Cluster averages over shots, but sums over the samples of each.
        return np.asarray((real + 1j * imaginary) / self.integration)

    def _switch_off(self, *, trust_cache: bool) -> None:
        """Silence every module of the readout. One that fails does not keep the others on."""
        failures = {}
        for slot in self.slots:
            for step in _silencing(module_of(self.cluster, slot), trust_cache):
                try:
                    step()
                except Exception as error:
                    if trust_cache:
                        raise
                    failures[f"module{slot}"] = error
                    # A module that does not answer would take a time-out for every setting.
                    if isinstance(error, OSError):
                        break
        if failures:
            raise InstrumentError(
                f"The outputs of {list_names(failures)} could not be switched off, and may still "
                f"be on: {next(iter(failures.values()))!r}. Check the Cluster, then resume."
            )


def module_of(cluster: Any, slot: int) -> Any:
    """Return the module in a slot."""
    return cluster.submodules[f"module{slot}"]


def _silencing(module: Any, trust_cache: bool) -> Iterator[Callable[[], object]]:
    """Yield the steps that switch a module off, the most telling first."""

    def write(parameter: Any, value: Any) -> None:
        # The driver skips a value that it has cached, and a failed write may have left that wrong.
        if not trust_cache:
            parameter.cache.invalidate()
        parameter.set(value)

    outputs = [0] if module.is_qrm_type else [0, 1]
    for output in outputs:
        port = Port(module.slot_idx, output, module.is_qrm_type)
        yield partial(write, module.parameters[f"{port.lo}_en"], False)
    yield module.stop_sequencer
    idle = _SWITCH_OPEN | {f"connect_out{output}": "off" for output in outputs} | {"sync_en": False}
    for sequencer in module.sequencers:
        for name, value in idle.items():
            yield partial(write, sequencer.parameters[name], value)


def _name(channel: Channel) -> str:
    return f"The Cluster's module{channel.port.slot}.sequencer{channel.sequencer} ({channel.qubit})"


def _flags(flags: Sequence[Any]) -> str:
    return list_names(sorted(flag.name for flag in flags))
