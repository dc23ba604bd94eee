"""A simulated chip with known truth, from voltages to noisy traces."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Mask, Signal
from ..model.calibration import Calibration
from ..model.chip import Chip
from ..model.dressing import LARGEST_EXACT, dress, eigenmodes, repulsion
from ..model.parameters import OFFSET, predict
from ..model.zz import zz_pair_shifts, zz_shift
from ..parsing.names import require_known

# A Ramsey fringe fades once the drive is detuned by the π/2 pulses' Rabi frequency (Hz).
_RABI_FREQUENCY = 3e7


class Defect(NamedTuple):
    """A two-level system at ``frequency`` with ``coupling`` to one qubit (both Hz)."""

    qubit: str
    frequency: float
    coupling: float


class Spur(NamedTuple):
    """A line in one readout that ignores the bias; ``height`` is relative to the qubit's."""

    qubit: str
    frequency: float
    height: float = 2.0
    width: float = 2e6


@dataclass
class VirtualChip:
    """The truth behind the mock instruments. Nothing that calibrates may read it.

    Attributes:
        chip: The rough chip file that a user would write.
        truth: The real parameters; its own chip holds the real couplings and anharmonicities.
        noise: Scatter of a measured frequency (Hz), one draw per qubit and bias setting. It
            includes what trace noise costs a line fit at two points per linewidth.
        linewidth: Full width at half maximum (Hz).
        signal_to_noise: Line height over the noise of one quadrature of one point.
        zz: The ZZ shift between qubits scanned together; 1 is the paper's, 0 is none.
        two_photon: Height of the 0-2 two-photon line, relative to the qubit's.
        drift: Random walk of every offset per bias setting (flux quanta).
        dephasing_time: T2* (s), the decay of a Ramsey fringe.
        wander: Scatter of the frequency between Ramsey scans (Hz), on top of ``noise``.
        pulsed_crosstalk: The typical size of an element of the pulsed matrix.
        pulsed_period: The typical pulse amplitude of one flux quantum.
        broken: The lines that pass no pulses.
        pulsed: The true flux per pulse amplitude, (qubit, line), drawn from the three above.
    """

    chip: Chip
    truth: Calibration
    seed: int = 0
    noise: float = 0.5e6
    linewidth: float = 3e6
    signal_to_noise: float = 15.0
    zz: float = 1.0
    two_photon: float = 0.0
    drift: float = 0.0
    defects: Sequence[Defect] = ()
    spurs: Sequence[Spur] = ()
    dead: Sequence[str] = ()
    dephasing_time: float = 2e-6
    wander: float = 3e3
    pulsed_crosstalk: float = 1e-4
    pulsed_period: float = 2.5
    broken: Sequence[str] = ()
    pulsed: Floats = field(init=False, repr=False, compare=False)
    _last_bias: bytes = field(default=b"", init=False, repr=False)

    def __post_init__(self) -> None:
        named = [*self.dead, *(d.qubit for d in self.defects), *(s.qubit for s in self.spurs)]
        require_known(named, self.truth.qubits, "qubit")
        self._rows = {name: row for row, name in enumerate(self.truth.qubits)}
        self._couplings = self.truth.chip.coupling_graph()
        self._anharmonicity = self.truth.chip.guess("anharmonicity")
        random = np.random.default_rng([self.seed, 1])
        # Any IQ angle between background and line gives peaks, dips and pure phase responses.
        angles = np.exp(2j * np.pi * random.random((2, len(self._rows))))
        self._contrast = 1e-3 * random.uniform(0.5, 2, len(self._rows)) * angles[0]
        self._background = 3 * np.abs(self._contrast) * angles[1]
        self.pulsed = self._draw_pulsed()

    def _draw_pulsed(self) -> Floats:
        require_known(self.broken, self.truth.lines, "line")
        random = np.random.default_rng([self.seed, 3])
        shape = self.truth.matrix.shape
        size = self.pulsed_crosstalk * random.lognormal(0, 0.7, shape)
        matrix = size * random.choice([-1, 1], shape)
        np.fill_diagonal(matrix, 1.0)
        period = self.pulsed_period * random.normal(1, 0.09, shape[0]) * np.sign(self.truth.period)
        return np.asarray(matrix / period[:, None] * ~np.isin(self.truth.lines, self.broken))

    def frequencies(self, voltages: Floats, pulses: Floats | None = None) -> Floats:
        """Return the true uncoupled frequencies (Hz) for (..., line) voltages, TLSs included.

        ``pulses`` is one amplitude per line, played on top of the voltages.
        """
        parameters = self.truth.parameters
        if pulses is not None:
            parameters = parameters.copy()
            parameters[:, OFFSET] += self.pulsed @ pulses
        frequencies = predict(parameters, voltages)[0]
        for defect in self.defects:
            own = frequencies[..., self._rows[defect.qubit]]
            own += repulsion(own - defect.frequency, defect.coupling)
        return frequencies

    def true_errors(self, calibration: Calibration, targets: Floats) -> Floats:
        """Return true minus wanted frequency (Hz) for (layout, qubit) targets; NaN if excluded."""
        errors = np.full(targets.shape, np.nan)
        rows = [self._rows[name] for name in calibration.qubits if name not in calibration.excluded]
        for layout, wanted in enumerate(targets):
            voltages = calibration.voltages({self.truth.qubits[row]: wanted[row] for row in rows})
            vector = np.array([voltages[line] for line in self.truth.lines])
            errors[layout, rows] = (self.frequencies(vector) - wanted)[rows]
        return errors

    def shift_offsets(self, spread: float, seed: int | Sequence[int] = 0) -> None:
        """Move every offset by a normal draw of width ``spread`` (flux quanta)."""
        shift = np.random.default_rng(seed).normal(0, spread, len(self._rows))
        self.truth = self.truth.replace(offset=self.truth.offset + shift)

    def random_for(self, *arrays: Floats) -> np.random.Generator:
        """Return a generator fixed by the chip's seed and a request, so a resumed run repeats."""
        return np.random.default_rng([self.seed, *(zlib.crc32(a.tobytes()) for a in arrays)])

    def _drive(self, bias: Floats, axes: Mapping[str, Floats]) -> Mask:
        """Drift if the bias is new, and return the qubits that respond to a scan."""
        require_known(axes, self._rows, "qubit")
        if self.drift and bias.tobytes() != self._last_bias:
            self.shift_offsets(self.drift, [self.seed, zlib.crc32(bias.tobytes())])
        self._last_bias = bias.tobytes()
        driven = np.zeros(len(self._rows), dtype=bool)
        driven[[self._rows[name] for name in axes if name not in self.dead]] = True
        return driven

    def traces(
        self, voltages: Floats, axes: Mapping[str, Floats], pulses: Floats | None = None
    ) -> dict[str, Signal]:
        """Return the complex traces of one simultaneous scan, during ``pulses`` if given."""
        bias = _bias(voltages, pulses)
        centres, weights = self.line_centres(voltages, self._drive(bias, axes), pulses)
        random = self.random_for(bias, *axes.values())
        traces = {}
        for name, axis in axes.items():
            row = self._rows[name]
            response = np.zeros(len(axis), dtype=complex)
            for centre, height, width in self._features(name, centres, weights):
                response += height / (1 + (2 * (axis - centre) / width) ** 2)
            traces[name] = self._read_out(row, response, random)
        return traces

    def fringes(
        self, voltages: Floats, drives: Mapping[str, float], delays: Mapping[str, Floats]
    ) -> dict[str, Signal]:
        """Return the complex traces of one simultaneous Ramsey scan."""
        driven, graph = self._drive(voltages, delays), self._couplings
        centres, weights = self.line_centres(voltages, np.zeros_like(driven))
        random = self.random_for(voltages, np.array(list(drives.values())), *delays.values())
        centres = centres + random.normal(0, self.wander, len(centres))
        weights = np.eye(len(centres)) if weights is None else weights
        halves = self.zz * zz_pair_shifts(self.frequencies(voltages), graph, self._anharmonicity)
        together = driven[graph.first] & driven[graph.second]
        traces = {}
        for name, delay in delays.items():
            row, detuning = self._rows[name], centres - drives[name]
            heights = weights[row] / (1 + (detuning / _RABI_FREQUENCY) ** 2)
            coherence = np.exp(2j * np.pi * np.outer(delay, detuning)) @ heights
            # A neighbour in a superposition splits the fringe: unshifted, and by the full ZZ.
            for half in halves[together & ((graph.first == row) | (graph.second == row))]:
                coherence *= (1 + np.exp(4j * np.pi * half * delay)) / 2
            excited = (heights.sum() + coherence.real * np.exp(-delay / self.dephasing_time)) / 2
            # Spectroscopy saturates at half the population that a Ramsey fringe reaches.
            traces[name] = self._read_out(row, 2 * excited * driven[row], random)
        return traces

    def _read_out(self, row: int, response: Signal, random: np.random.Generator) -> Signal:
        noise = random.normal(0, 1 / self.signal_to_noise, (len(response), 2)) @ [1, 1j]
        return np.asarray(self._background[row] + self._contrast[row] * (response + noise))

    def line_centres(
        self, voltages: Floats, driven: Mask, pulses: Floats | None = None
    ) -> tuple[Floats, Floats | None]:
        """Return where each mode shows (Hz), and its (qubit, mode) weights on small chips."""
        bare = self.frequencies(voltages, pulses)
        weights = None
        if len(bare) <= LARGEST_EXACT:
            centres, weights = (array[0] for array in eigenmodes(bare[None], self._couplings))
        else:
            centres = dress(bare, self._couplings)
        together = driven[self._couplings.first] & driven[self._couplings.second]
        centres = centres + self.zz * zz_shift(bare, self._couplings, self._anharmonicity, together)
        # The Cramér-Rao limit for a Lorentzian's centre at two points per linewidth.
        from_trace = self.linewidth / (self.signal_to_noise * np.sqrt(np.pi))
        jitter = np.sqrt(max(self.noise**2 - from_trace**2, 0))
        random = self.random_for(_bias(voltages, pulses))
        return centres + random.normal(0, jitter, len(bare)), weights

    def _features(
        self, name: str, centres: Floats, weights: Floats | None
    ) -> list[tuple[float, complex, float]]:
        """Return the centre, height and width of everything in one qubit's readout."""
        row = self._rows[name]
        features = [
            (spur.frequency, spur.height * np.exp(1j * spur.frequency), spur.width)
            for spur in self.spurs
            if spur.qubit == name
        ]
        if name in self.dead:
            return features
        modes = {row: 1.0}
        if weights is not None:
            modes = {int(m): weights[row, m] for m in np.flatnonzero(weights[row] > 0.01)}
        for defect in self.defects:
            if defect.qubit == name:
                # The other half of the avoided crossing takes its share of the line.
                split = max(abs(centres[row] - defect.frequency), defect.coupling)
                share = defect.coupling**2 / (split**2 + defect.coupling**2)
                side = np.copysign(1.0, centres[row] - defect.frequency)
                partner = defect.frequency - side * defect.coupling**2 / split
                features.append((partner, share * modes.get(row, 0), self.linewidth))
                modes[row] = modes.get(row, 0) * (1 - share)
        features += [(centres[mode], height, self.linewidth) for mode, height in modes.items()]
        if self.two_photon:
            centre = centres[row] + self._anharmonicity[row] / 2
            features.append((centre, self.two_photon, self.linewidth / 2))
        return features


def _bias(voltages: Floats, pulses: Floats | None) -> Floats:
    """Return what tells one bias setting from another."""
    return voltages if pulses is None or not pulses.any() else np.concatenate([voltages, pulses])
