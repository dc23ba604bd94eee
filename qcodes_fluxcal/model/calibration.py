"""A learned calibration: frequencies to voltages and back."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..errors import FluxcalWarning, InputError, LimitError
from ..parsing.names import list_names, require_known
from ..parsing.units import check_qubit_frequency, format_frequency
from . import calibration_file
from .arrays import Floats, Integers, Mask
from .biases import Biases, in_units
from .chip import Chip
from .dressing import undress
from .forward import Model
from .inversion import finite_numbers, require_by_name, require_on_arc, solve_voltages
from .parameters import (
    F_MAX,
    FIRST_LINE,
    LINES,
    OFFSET,
    design_matrix,
    pack,
    predict,
    predict_flux,
    spectrum_of,
)
from .provenance import Provenance, guess_variances, inferred_provenance
from .resonator import Resonator
from .terms.zz import ZZShift
from .transmon import transmon_flux
from .uncertainty import Uncertainty
from .verdict import Verdict

Branch = str | int | Mapping[str, str | int] | None
NOT_TRAINED = "not_trained"
"""The code of the finding on qubits that a training left out."""
# A target that is uncertain by about a linewidth (Hz) gets a warning.
_VAGUE = 3e6
# Dressed targets: the passes over the qubits left out, and the miss (Hz) that means no solution.
_PASSES, _UNSOLVED = 4, 1e5
_MAPPINGS = (
    "operating_point",
    "excluded",
    "summary",
    "units",
    "linewidths",
    "resonators",
    "wiring",
)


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

    def __post_init__(self) -> None:
        qubits, lines = len(self.qubits), len(self.lines)
        for name in (*calibration_file.PER_QUBIT, "matrix"):
            values = np.array(getattr(self, name), dtype=float)
            shape = (qubits, lines) if name == "matrix" else (qubits,)
            if values.shape != shape or not np.isfinite(values).all():
                raise InputError(f"{name} must hold finite numbers in the shape {shape}.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        for name in _MAPPINGS:
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        object.__setattr__(self, "zones", tuple(Zone(*zone) for zone in self.zones))
        for qubit, f_max in zip(self.qubits, self.f_max, strict=True):
            check_qubit_frequency(f_max, f"f_max of {qubit}")
        if not np.allclose(np.diag(self.matrix), 1) or (self.period == 0).any():
            raise InputError("S needs a unit diagonal and periods other than zero.")
        if ((self.asymmetry < 0) | (self.asymmetry >= 1)).any():
            raise InputError("An asymmetry lies outside [0, 1).")
        if self.regime not in ("dc", "pulsed"):
            raise InputError(f"The regime is 'dc' or 'pulsed', got {self.regime!r}.")
        require_known([*self.excluded, *(zone.qubit for zone in self.zones)], self.qubits, "qubit")
        require_known(self.resonators, self.qubits, "qubit")
        require_known(self.units, self.lines, "line")
        if not all(0 < width < np.inf for width in self.linewidths.values()):
            raise InputError("A linewidth must be a positive number of Hz.")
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
        period = 1 / np.diag(parameters[:, LINES])
        matrix = parameters[:, LINES] * period[:, None]
        np.fill_diagonal(matrix, 1.0)
        return cls(chip, *spectrum_of(parameters), parameters[:, OFFSET], period, matrix, **details)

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
        known = (self.provenance == Provenance.MEASURED) & self.calibrated[:, None]
        groups = {
            "spectrum": known[:, F_MAX],
            "offsets": known[:, OFFSET],
            "periods": np.diag(known[:, LINES]),
            "matrix": known[:, LINES].all(axis=1),
        }
        return xr.DataArray(
            np.column_stack(list(groups.values())),
            coords={"qubit": list(self.qubits), "group": list(groups)},
            name="measured",
        )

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
    def _guess_variances(self) -> Floats:
        return guess_variances(self.chip, self.parameters)

    @cached_property
    def parameters(self) -> Floats:
        """The (qubit, parameter) array that the fits work on."""
        sensitivity = self.matrix / self.period[:, None]
        values = pack(self.f_max, self.charging_energy, self.asymmetry, self.offset, sensitivity)
        values.flags.writeable = False
        return values

    @cached_property
    def model(self) -> Model:
        """The forward model, with the ZZ shift that the training found."""
        strength = self.summary.get("zz_strength", 0.0)
        zz = ZZShift.of(self.chip, strength, self.summary.get("anharmonicity_correction"))
        return Model.of(self.parameters, zz)

    @property
    def crosstalk(self) -> xr.DataArray:
        """S over (qubit, line). An excluded qubit's row is unknown: NaN off the diagonal."""
        return self._labelled(self.matrix, "crosstalk")

    @property
    def crosstalk_error(self) -> xr.DataArray:
        """The standard error of each element of S: a guess's if unmeasured, NaN if unknown."""
        errors: Floats = np.full(self.matrix.shape, np.nan)
        if self.uncertainty is not None:
            errors = self.uncertainty.crosstalk_errors(self.parameters)
            guessed = np.sqrt(self._guess_variances[:, LINES]) * np.abs(self.period[:, None])
            errors = np.where(self.provenance[:, LINES] == Provenance.MEASURED, errors, guessed)
            np.fill_diagonal(errors, 0)
        return self._labelled(errors, "crosstalk_error")

    def _labelled(self, values: Floats, name: str) -> xr.DataArray:
        known = self.calibrated[:, None] | (np.eye(len(self.qubits), len(self.lines)) > 0)
        return xr.DataArray(
            np.where(known, values, np.nan),
            coords={"qubit": list(self.qubits), "line": list(self.lines)},
            name=name,
            attrs={"regime": self.regime},
        )

    @property
    def table(self) -> xr.Dataset:
        """f_max, charging_energy, asymmetry, offset and period per qubit.

        Each has its ``_error``, and ``_determined``, which is false while it is still its prior.
        """
        errors = np.full(self.parameters.shape, np.nan)
        if self.uncertainty is not None:
            variances = self.uncertainty.variances()
            fitted = (variances > 0) & (self.provenance != Provenance.GUESSED)
            errors = np.sqrt(np.where(fitted, variances, self._guess_variances))
        known = (self.provenance == Provenance.MEASURED) & self.calibrated[:, None]
        f_max, charging_energy, squared, offset = errors[:, :FIRST_LINE].T
        # From d² to d by the width of the interval, which stays finite at d = 0.
        lower = np.sqrt((self.asymmetry**2 - squared).clip(min=0))
        asymmetry = (np.sqrt(self.asymmetry**2 + squared) - lower) / 2
        period = np.diag(errors[:, LINES]) * self.period**2
        columns: dict[str, Any] = {}
        for (name, unit), error, determined in zip(
            calibration_file.PER_QUBIT.items(),
            (f_max, charging_energy, asymmetry, offset, period),
            (*known[:, :FIRST_LINE].T, np.diag(known[:, LINES])),
            strict=True,
        ):
            columns[f"{name}_determined"] = "qubit", determined
            for label, values in ((name, getattr(self, name)), (f"{name}_error", error)):
                columns[label] = "qubit", np.where(self.calibrated, values, np.nan), {"units": unit}
        return xr.Dataset(columns, coords={"qubit": list(self.qubits)})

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
        targets = finite_numbers(frequencies, "frequency")
        for name, target in zip(frequencies, targets, strict=True):
            check_qubit_frequency(target, f"The target of {name}")
        self._warn_about(frequencies)
        signs = self.chip.branch_signs(branch)[rows]
        spectrum = self.f_max[rows], self.charging_energy[rows], self.asymmetry[rows]
        graph = self.chip.coupling_graph()
        # Qubits left out push their neighbours from wherever the last pass put them.
        observed, bare = np.full(len(self.qubits), np.nan), targets
        passes = _PASSES if dressed and len(rows) < len(self.qubits) else 1
        for _ in range(passes):
            if dressed:
                observed[rows] = targets
                bare = undress(observed, graph)[rows]
            flux = signs * transmon_flux(bare, *spectrum)
            vector = solve_voltages(self.parameters, rows, flux, self._vector(hold or {}))
            if passes > 1:
                observed = self._predict(vector, dressed=True)
        require_on_arc(list(frequencies), self.parameters[rows], bare)
        self._warn_if_vague(rows, vector)
        if (
            dressed
            and np.abs(self._predict(vector, True)[rows] - targets).max(initial=0) > _UNSOLVED
        ):
            raise LimitError(
                "Coupled qubits cannot be observed closer together than twice their coupling. "
                "Move the targets apart, or ask for uncoupled frequencies with dressed=False."
            )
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
        return self._by_qubit(self._predict(self._vector(voltages), dressed))

    def resonator_frequencies(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Return the tone (Hz) of each qubit whose resonator was measured; NaN if excluded."""
        if not self.resonators:
            raise InputError(
                "This calibration holds no resonators. Give each qubit's resonator in the chip "
                "file, and calibrate with a readout that has measure_resonators."
            )
        qubits = self.frequencies(voltages)
        return {name: float(each.frequency(qubits[name])) for name, each in self.resonators.items()}

    def frequency_errors(self, voltages: Mapping[str, float]) -> dict[str, float]:
        """Return the standard error (Hz) of ``frequencies(voltages)``; NaN if none is known."""
        vector = self._vector(voltages)
        if self.uncertainty is None:
            return dict.fromkeys(self.qubits, float("nan"))
        return self._by_qubit(self._errors(self.uncertainty, vector))

    def _errors(self, uncertainty: Uncertainty, vector: Floats) -> Floats:
        """Return the fit's frequency errors (Hz), with those of what is only guessed on top."""
        variance = uncertainty.frequency_errors(self.parameters, vector[None])[0] ** 2
        if (guessed := self.provenance == Provenance.GUESSED).any():
            _, by_spectrum, slope = predict(self.parameters, vector)
            gradient = np.column_stack([by_spectrum, slope[:, None] * design_matrix(vector[None])])
            variance += (gradient**2 * self._guess_variances * guessed).sum(axis=1)
        return np.sqrt(variance)

    def require_regime(self, regime: str, purpose: str) -> None:
        """Raise unless this calibration is for ``regime``."""
        if self.regime != regime:
            raise InputError(
                f"{purpose} needs a {regime} calibration, and this one is {self.regime}. "
                "DC and pulsed crosstalk differ: pass the other calibration."
            )

    def _predict(self, vector: Floats, dressed: bool) -> Floats:
        state = self.model.state(vector[None])
        return np.asarray((self.model.predict(state).observed if dressed else state.uncoupled)[0])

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

    def _warn_about(self, targets: Mapping[str, float]) -> None:
        if not self.verdict.good:
            message = f"This calibration's verdict is bad: {self.verdict.reasons[0]}"
            warnings.warn(message, FluxcalWarning, stacklevel=3)
        inside = [
            name
            for name, zones in self.avoid.items()
            if any(low <= targets.get(name, 0) <= high for low, high in zones)
        ]
        if inside:
            message = f"The targets of {list_names(inside)} lie in an avoid zone; see .avoid."
            warnings.warn(message, FluxcalWarning, stacklevel=3)

    def _warn_if_vague(self, rows: list[int], vector: Floats) -> None:
        if self.uncertainty is None or not self.verdict.good:
            return
        errors = self._errors(self.uncertainty, vector)[rows]
        if (vague := errors > _VAGUE).any():
            cause = (
                "since their crosstalk was not measured in full. Train the matrix."
                if (self.provenance[rows][vague] == Provenance.GUESSED).any()
                else "far from where the calibration was trained. Check the branch, or train in "
                "that region."
            )
            warnings.warn(
                f"The frequencies of {list_names(np.array(self.qubits)[rows][vague])} are "
                f"uncertain by up to {format_frequency(errors.max())} there, {cause}",
                FluxcalWarning,
                stacklevel=3,
            )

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
