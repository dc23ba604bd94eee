"""A learned calibration: frequencies to voltages and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..errors import InputError
from ..parsing.names import require_known
from . import calibration_checks, calibration_file, calibration_tables
from .arrays import Floats, Integers, Mask
from .biases import Biases, in_units
from .chip import Chip
from .effects import TLS, ArcShape, Coupling, OffsetDrift
from .forward import Model
from .inversion import (
    aim,
    finite_numbers,
    qubit_frequencies,
    require_by_name,
    solve_voltages,
    standard_errors,
)
from .parameters import (
    FIRST_LINE,
    LINES,
    pack,
    predict,
    predict_flux,
    unpack,
)
from .policy import DEFAULT_POLICY
from .provenance import Provenance, inferred_provenance
from .resonator import Resonator
from .terms.shape import Departure
from .terms.tls import Defects
from .terms.zz import ZZShift
from .uncertainty import Uncertainty
from .updating import update
from .verdict import Verdict

Branch = str | int | Mapping[str, str | int] | None
NOT_TRAINED = "not_trained"
"""The code of the finding on qubits that a training left out."""


class Zone(NamedTuple):
    """Frequencies (Hz) that a qubit should keep out of; ``kind`` is "tls" or "spur"."""

    qubit: str
    low: float
    high: float
    kind: str


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Flux = S·V / period + offset, and each qubit's spectrum. Immutable.

    Arrays are in the chip's order, in Hz, flux quanta and the lines' own unit. ``crosstalk`` and
    ``table`` give them with labels and error bars.

    Attributes:
        matrix: S, (qubit, line), with a unit diagonal.
        regime: "dc" for static biases. "pulsed" when the lines are pulse amplitudes on top of
            the DC voltages ``operating_point``, whose flux is then the offset.
        excluded: The qubits that could not be calibrated, each with the reason.
        zones: TLSs and spurious lines found in the data.
        summary: Figures of the run, such as ``median_error`` (Hz) and ``bias_settings``.
        guid: The QCoDeS run that stores this calibration, if any.
        units: The unit of each line's numbers, such as "V" or "mA", where it is known.
        linewidths: Each qubit's full width at half maximum (Hz), where it was measured.
        provenance: (qubit, parameter) ``Provenance``: what each of ``parameters`` rests on.
            Default: what the error bars imply.
        resonators: Each qubit's readout resonator, where it was measured.
        simulated: Whether it was measured on a virtual chip.
        wiring: The Parameter that was behind each line, where it is known.
        drift: When it held, and how its offsets move.
        learned_couplings: Those that the data gave, in place of the chip file's.
        arc_shapes: By qubit, the departure from the formula, where the data called for one.
        tls: The TLSs whose pull the frequencies include.
        model_errors: By qubit, the error (Hz) that learned couplings, shapes and drift leave.
    """

    chip: Chip
    f_max: Floats
    charging_energy: Floats
    asymmetry: Floats
    offset: Floats
    period: Floats
    matrix: Floats
    uncertainty: Uncertainty | None = None
    regime: Literal["dc", "pulsed"] = "dc"
    operating_point: Mapping[str, float] = field(default_factory=dict)
    method: str = "given"
    verdict: Verdict = field(default_factory=Verdict)
    excluded: Mapping[str, str] = field(default_factory=dict)
    zones: tuple[Zone, ...] = ()
    summary: Mapping[str, float] = field(default_factory=dict)
    guid: str | None = None
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    units: Mapping[str, str] = field(default_factory=dict)
    linewidths: Mapping[str, float] = field(default_factory=dict)
    provenance: Integers = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    resonators: Mapping[str, Resonator] = field(default_factory=dict)
    simulated: bool = False
    wiring: Mapping[str, str] = field(default_factory=dict)
    drift: OffsetDrift = field(default_factory=OffsetDrift)
    learned_couplings: tuple[Coupling, ...] = ()
    arc_shapes: Mapping[str, ArcShape] = field(default_factory=dict)
    tls: tuple[TLS, ...] = ()
    model_errors: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        qubits, lines = len(self.qubits), len(self.lines)
        for name in (*calibration_file.PER_QUBIT, "matrix"):
            values = np.array(getattr(self, name), dtype=float)
            shape = (qubits, lines) if name == "matrix" else (qubits,)
            if values.shape != shape or not np.isfinite(values).all():
                raise InputError(f"{name} must hold finite numbers in the shape {shape}.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        for name in (
            *calibration_checks.BY_QUBIT,
            "operating_point",
            "summary",
            "units",
            "linewidths",
            "wiring",
        ):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        object.__setattr__(self, "zones", tuple(Zone(*zone) for zone in self.zones))
        calibration_checks.require_sound(self)
        provenance = self.provenance
        if not len(provenance):
            provenance = inferred_provenance(
                self.chip, self.parameters, self.uncertainty, self.method
            )
        if [len(row) for row in provenance] != [FIRST_LINE + lines] * qubits:
            raise InputError("provenance must hold one entry for each qubit and parameter.")
        object.__setattr__(self, "provenance", np.array(provenance, dtype=np.int8))
        self.provenance.flags.writeable = False

    @classmethod
    def from_chip(cls, chip: Chip, crosstalk: Any = None) -> "Calibration":
        """Take a chip file's numbers at face value, with a known matrix S or with none.

        ``crosstalk`` is an array in the chip's order or a DataArray over (qubit, line).
        """
        if crosstalk is None:
            crosstalk = np.eye(len(chip.qubits), len(chip.line_names))
        elif isinstance(crosstalk, str | PathLike):
            raise InputError(
                f"Expected a matrix or a Calibration, got the path {crosstalk}. Read it first, "
                "with Calibration.load or read_matrix."
            )
        elif isinstance(crosstalk, xr.DataArray):
            require_known(chip.qubit_names, list(crosstalk["qubit"].values), "matrix row")
            require_known(chip.line_names, list(crosstalk["line"].values), "matrix column")
            crosstalk = crosstalk.sel(qubit=list(chip.qubit_names), line=list(chip.line_names))
            crosstalk = crosstalk.transpose("qubit", "line").values
        guesses: dict[str, Any] = {name: chip.guess(name) for name in calibration_file.PER_QUBIT}
        return cls(chip, matrix=crosstalk, units=chip.units, **guesses)

    @classmethod
    def from_parameters(cls, chip: Chip, parameters: Floats, **details: Any) -> "Calibration":
        """Build a calibration from a fit's (qubit, parameter) array."""
        return cls(chip, **unpack(parameters), **details)

    def with_parameters(self, parameters: Floats, **changes: Any) -> "Calibration":
        """Return a copy with a new (qubit, parameter) array, and some other fields changed."""
        return self.replace(**unpack(parameters), **changes)

    @classmethod
    def from_dict(cls, content: Any, source: str = "The calibration") -> "Calibration":
        """Build a calibration from the content of a calibration file."""
        return cls(**calibration_file.decode(content, source))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Calibration":
        """Read a calibration file."""
        return cls.from_dict(calibration_file.read(path), f"The calibration file {path}")

    def to_dict(self) -> dict[str, Any]:
        """Return plain, versioned data that ``from_dict`` reads back."""
        return calibration_file.encode(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON. An existing file is replaced only once the new one is complete."""
        calibration_file.write(self.to_dict(), path)

    def replace(self, **changes: Any) -> "Calibration":
        """Return a copy with some fields changed."""
        if self.uncertainty is None and "uncertainty" in changes:
            changes.setdefault("provenance", ())
        return replace(self, **changes)

    @property
    def qubits(self) -> tuple[str, ...]:
        """The names of the rows."""
        return self.chip.qubit_names

    @property
    def lines(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self.chip.line_names

    @property
    def calibrated(self) -> Mask:
        """Which qubits are not ``excluded``."""
        return np.array([qubit not in self.excluded for qubit in self.qubits])

    @property
    def measured(self) -> xr.DataArray:
        """Over (qubit, group): whether data fixed its spectrum, offset, period and matrix row."""
        return calibration_tables.measured_groups(self)

    @cached_property
    def tested(self) -> Mask:
        """The calibrated qubits whose own parameters, and some crosstalk, data have tested."""
        tested = self.provenance != Provenance.GUESSED
        crosstalk = tested[:, LINES].sum(axis=1) > (len(self.lines) > 1)
        return np.asarray(self.calibrated & tested[:, :FIRST_LINE].all(axis=1) & crosstalk)

    @property
    def covers_chip(self) -> bool:
        """Whether this can stand for the chip: not arcs alone, and no qubit left untrained."""
        return self.method != "arcs" and not self.verdict.qubits_with(NOT_TRAINED)

    @cached_property
    def parameters(self) -> Floats:
        """The (qubit, parameter) array that the fits work on."""
        sensitivity = self.matrix / self.period[:, None]
        values = pack(self.f_max, self.charging_energy, self.asymmetry, self.offset, sensitivity)
        values.flags.writeable = False
        return values

    @cached_property
    def model(self) -> Model:
        """The forward model, with every term as the training found it."""
        strength = self.summary.get("zz_strength", 0.0)
        zz = ZZShift.of(self.chip, strength, self.summary.get("anharmonicity_correction"))
        zz = replace(zz, scatter=self.summary.get("anharmonicity_scatter", zz.scatter))
        own: dict[str, Any] = {}
        if self.arc_shapes:
            own["shape"] = Departure.of(self.qubits, self.arc_shapes)
        if self.tls:
            own["tls"] = Defects.of(self.qubits, self.tls)
        return Model.of(
            self.parameters, zz.with_couplings(self.qubits, self.learned_couplings), **own
        )

    @property
    def effects(self) -> dict[str, Any]:
        """The fields that describe the chip beyond its rows, for a calibration made from this."""
        names = "resonators", "learned_couplings", "arc_shapes", "tls", "model_errors", "drift"
        return {name: getattr(self, name) for name in names}

    @property
    def crosstalk(self) -> xr.DataArray:
        """S over (qubit, line). An excluded qubit's row is unknown: NaN off the diagonal."""
        return calibration_tables.labelled_matrix(self, self.matrix, "crosstalk")

    @property
    def crosstalk_error(self) -> xr.DataArray:
        """The standard error of each element of S: a guess's if unmeasured, NaN if unknown."""
        errors = calibration_tables.crosstalk_errors(self)
        return calibration_tables.labelled_matrix(self, errors, "crosstalk_error")

    @property
    def table(self) -> xr.Dataset:
        """f_max, charging_energy, asymmetry, offset and period per qubit.

        Each has its ``_error``, and ``_determined``, which is false while it is still its prior.
        """
        return calibration_tables.parameter_table(self)

    @property
    def avoid(self) -> dict[str, list[tuple[float, float]]]:
        """Per qubit, the chip file's zones and those found in the data (Hz)."""
        zones = {name: list(qubit.avoid) for name, qubit in self.chip.qubits.items()}
        for zone in self.zones:
            zones[zone.qubit].append((zone.low, zone.high))
        return {name: sorted(found) for name, found in zones.items() if found}

    def voltages(
        self,
        frequencies: Mapping[str, float],
        *,
        dressed: bool = False,
        branch: Branch = None,
        hold: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        """Return the voltage of every line that puts qubits at ``frequencies`` (Hz). Moves nothing.

        Args:
            frequencies: Uncoupled frequencies by qubit, so that qubits can be put on resonance.
            dressed: Take ``frequencies`` as the ones that spectroscopy would show.
            branch: "positive" or "negative" flux, for all qubits or by name. Default: the chip's.
            hold: Voltages of the lines whose qubits are left out. Default: zero. It may name
                every line, as ``rack.read()`` does; those of targeted qubits are solved for.
        """
        rows = self._rows(frequencies)
        qubit_frequencies(frequencies, "target")
        calibration_checks.warn_of_targets(self, frequencies)
        signs = self.chip.branch_signs(branch)[rows]
        vector = aim(self.model, rows, frequencies, signs, self._vector(hold or {}), dressed)
        calibration_checks.warn_if_vague(self, rows, vector)
        return Biases(zip(self.lines, vector.tolist(), strict=True), self.units)

    def voltages_for_flux(
        self, flux: Mapping[str, float], *, hold: Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """Return the voltages that give qubits ``flux`` (flux quanta; zero is the sweet spot)."""
        rows, wanted = self._rows(flux), finite_numbers(flux, "flux")
        vector = solve_voltages(self.parameters, rows, wanted, self._vector(hold or {}))
        return Biases(zip(self.lines, vector.tolist(), strict=True), self.units)

    def fluxes(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Return each qubit's flux (flux quanta). Lines left out are at zero."""
        return self._by_qubit(predict_flux(self.parameters, self._vector(voltages)))

    def frequencies(
        self, voltages: Mapping[str, float], *, dressed: bool = False
    ) -> dict[str, float]:
        """Return each qubit's frequency (Hz), NaN if excluded. Lines left out are at zero."""
        prediction = self.model.predict(self.model.state(self._vector(voltages)[None]))
        return self._by_qubit((prediction.observed if dressed else prediction.alone.value)[0])

    def couplings(
        self, voltages: Mapping[str, float] | None = None
    ) -> dict[tuple[str, str], float]:
        """Return each coupled pair's exchange coupling (Hz), as learned or as the chip file has it.

        A fixed coupling does not depend on the ``voltages``. It is NaN if it is still unknown.
        """
        self._vector(voltages or {})
        return {
            pair: strength
            for pair, (strength, _) in calibration_tables.coupling_table(self).items()
        }

    @property
    def coupling_errors(self) -> dict[tuple[str, str], float]:
        """The standard error (Hz) of each of ``couplings``; NaN unless it was learned."""
        return {pair: error for pair, (_, error) in calibration_tables.coupling_table(self).items()}

    def resonator_frequencies(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Return the tone (Hz) of each qubit whose resonator was measured; NaN if excluded."""
        if not self.resonators:
            raise InputError(
                "This calibration holds no resonators. Give each qubit's resonator in the chip "
                "file, and calibrate with a readout that has measure_resonators."
            )
        qubits = self.frequencies(voltages)
        return {name: float(each.frequency(qubits[name])) for name, each in self.resonators.items()}

    def frequency_errors(
        self, voltages: Mapping[str, float], *, time: float | None = None
    ) -> dict[str, float]:
        """Return the standard error (Hz) of ``frequencies(voltages)``; NaN if none is known.

        It is for the run's end. At a later ``time`` (s, on the set-up's clock), drift adds to it.
        """
        vector = self._vector(voltages)
        errors = self.errors_at(vector[None])[0]
        if time is not None:
            settings = self.drift.settings_until(finite_numbers({"time": time}, "value")[0])
            if settings is None:
                raise InputError(
                    "This calibration does not know when it was measured, or how fast it drifts. "
                    "Leave out time, or track it first."
                )
            drifted = self.drift.flux_errors(self.qubits, settings)
            errors = np.hypot(errors, predict(self.parameters, vector)[2] * drifted)
        return self._by_qubit(errors)

    def errors_at(self, voltages: Floats) -> Floats:
        """Return ``frequency_errors`` as a (layout, qubit) array, for (layout, line) voltages."""
        return calibration_tables.frequency_errors(self, voltages)

    def updated(
        self,
        voltages: Mapping[str, float],
        frequencies: Mapping[str, float],
        errors: Mapping[str, float] | float | None = None,
        *,
        dressed: bool = True,
        time: float | None = None,
    ) -> "Calibration":
        """Return the calibration after frequencies that were measured elsewhere. Moves nothing.

        Args:
            voltages: Where they were measured. Lines left out are at zero.
            frequencies: By qubit (Hz), for any of the qubits. NaN counts as not measured.
            errors: Their standard errors (Hz), frequency noise included. Default: the training's.
            dressed: Whether they are as observed, one qubit at a time, or uncoupled.
            time: When (s, on the set-up's clock). Default: one interval after the last.
        """
        self.require_regime("dc", "Updating")
        require_by_name(frequencies, self.qubits, "qubit")
        seen = {name: value for name, value in frequencies.items() if value == value}
        measured, stated = np.full((2, len(self.qubits)), np.nan)
        rows = self._rows(seen)
        measured[rows] = qubit_frequencies(seen, "frequency")
        if errors is None:
            errors = self.summary.get("noise", DEFAULT_POLICY.priors.noise)
        stated[rows] = standard_errors(errors, list(seen))
        now = np.nan if time is None else finite_numbers({"time": time}, "value")[0]
        updated: Calibration = update(self, self._vector(voltages), measured, stated, now, dressed)
        return updated

    def require_regime(self, regime: str, purpose: str) -> None:
        """Raise unless this calibration is for ``regime``."""
        if self.regime != regime:
            raise InputError(
                f"{purpose} needs a {regime} calibration, and this one is {self.regime}. "
                "DC and pulsed crosstalk differ: pass the other calibration."
            )

    def _by_qubit(self, values: Floats) -> dict[str, float]:
        known = np.where(self.calibrated, values, np.nan)
        return dict(zip(self.qubits, known.tolist(), strict=True))

    def _vector(self, voltages: Mapping[str, float]) -> Floats:
        require_by_name(voltages, self.lines, "line")
        voltages = in_units(voltages, self.units)
        return finite_numbers({line: voltages.get(line, 0.0) for line in self.lines}, "voltage")

    def _rows(self, wanted: Mapping[str, float]) -> list[int]:
        require_by_name(wanted, self.qubits, "qubit")
        for name in wanted.keys() & self.excluded.keys():
            raise InputError(
                f"{name} is not calibrated ({self.excluded[name]}). Leave it out of the request."
            )
        index = {name: row for row, name in enumerate(self.qubits)}
        return [index[name] for name in wanted]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.chip.name, self.created, self.matrix.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Read-only mappings cannot be copied or sent to a worker process; plain data can.
        return Calibration.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return (
            f"<Calibration of {self.chip.name!r}: {len(self.qubits)} qubits, {len(self.lines)} "
            f"lines, {self.regime}, {self.method}, {self.verdict.quality}"
            f"{', simulated' * self.simulated}>"
        )

    def _repr_html_(self) -> str:
        from ..ui.notebook import calibration_html

        return calibration_html(self)
