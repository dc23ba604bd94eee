"""What the user knows about a chip before calibrating it."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import yaml
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from ..errors import InputError
from ..parsing.bias_units import convert, parse_bias, standard_unit, written_unit
from ..parsing.files import FilePath, read_text, write_text
from ..parsing.names import require_known
from ..parsing.records import EntryError, Record, explain
from ..parsing.units import (
    BIAS,
    FLUX,
    HERTZ,
    HIGHEST_QUBIT_FREQUENCY,
    LOWEST_QUBIT_FREQUENCY,
    check_qubit_frequency,
    parse_quantity,
)
from ..parsing.yaml_file import YamlFile
from .arrays import Floats
from .dressing import Couplings

VERSION = 2
MOST_LINES = 10_000
MOST_MEGABYTES = 8
_LIST_LENGTHS = {"position": 2, "range": 2, "avoid": 2, "couplings": 3}

# Stand-ins for what a chip file leaves out, near the device of arXiv:2303.03347.
TYPICAL = {"offset": 0.0, "asymmetry": 0.3, "charging_energy": 2.1e8}
ANHARMONICITY_PER_CHARGING_ENERGY = -218.4 / 196.1
TYPICAL_COUPLING = 1e7
"""Stands in for a strength that is not given (Hz). Fixed couplings run from 3 to about 20 MHz."""


def _quantity(units: tuple[str, ...] = (), low: float = 0, high: float = math.inf) -> Any:
    return BeforeValidator(lambda value: parse_quantity(value, units, (low, high)))


def _magnitude(units: tuple[str, ...], low: float, high: float, example: str) -> BeforeValidator:
    def check(written: object) -> float:
        value = parse_quantity(written, units, (low, high))
        if not low <= abs(value) <= high:
            raise InputError(f"{value:g} is implausible. Write it as in {example}.")
        return value

    return BeforeValidator(check)


def _distinct_names(entries: Any) -> Any:
    if isinstance(entries, Mapping) and len(set(map(str, entries))) < len(entries):
        raise InputError("a name is given both as a number and as text. Keep one.")
    return entries


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _with_strength(entry: object) -> object:
    return (*entry, None) if isinstance(entry, list | tuple) and len(entry) == 2 else entry


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError(f"write the lower end first, got {list(pair)}")
    return pair


_Frequency = Annotated[
    float,
    _quantity(HERTZ, LOWEST_QUBIT_FREQUENCY, HIGHEST_QUBIT_FREQUENCY),
    AfterValidator(lambda value: check_qubit_frequency(value, "this")),
]
_Bias = Annotated[float, _quantity(BIAS)]
_Coordinate = Annotated[float, _quantity()]
_Position = tuple[_Coordinate, _Coordinate]
_Strength = Annotated[float, _magnitude(HERTZ, 1e3, 5e8, "5.89 MHz or 5.89e6")]
_Energy = Annotated[float, _magnitude(HERTZ, 1e7, 2e9, "196 MHz or 196e6")]
_Coupling = Annotated[tuple[str, str, _Strength | None], BeforeValidator(_with_strength)]
_Name = Annotated[str, Field(min_length=1)]


class _Line(Record):
    """An entry with a flux line. Its biases are in ``unit``; without one, in the source's unit."""

    _BIAS_KEY: ClassVar[str]
    unit: Annotated[str, AfterValidator(standard_unit)] = ""

    @classmethod
    def complete(cls, content: dict[str, Any]) -> dict[str, Any]:
        """Keep the unit that a bias is written with, which parsing it would drop."""
        written = content.get(cls._BIAS_KEY)
        several = isinstance(written, list | tuple)
        values: Any = written if several else [written]
        stated = [unit for unit in map(written_unit, values) if unit]
        if not stated:
            return content
        unit = str(content.get("unit") or stated[0])
        try:
            values = [parse_bias(value, unit, "it") for value in values]
        except InputError as error:
            raise EntryError(str(error), cls._BIAS_KEY) from None
        return content | {cls._BIAS_KEY: values if several else values[0], "unit": unit}

    def in_unit(self, unit: str, name: str, source: str) -> Self:
        """Return the entry with its biases converted from ``source`` to ``unit``."""
        if not unit or source in ("", unit):
            return self
        what, old = f"The chip's {self._BIAS_KEY} of {name}", getattr(self, self._BIAS_KEY)
        new = tuple(convert(value, source, unit, what) for value in np.ravel(old).tolist())
        changes = {self._BIAS_KEY: new if np.ndim(old) else new[0], "unit": standard_unit(unit)}
        return self.model_copy(update=changes)


class Qubit(_Line):
    """Rough guesses for one qubit. Frequencies in Hz, offset in flux quanta.

    ``position`` is in lattice spacings, ``period`` in ``unit`` per flux quantum, and
    ``branch`` is the side of the sweet spot on which the qubit will be operated.
    ``sweet_spot``, the bias on its own line that gives f_max, may stand in for ``offset``.
    ``resonator`` is the readout resonator's frequency, to about 10 MHz.
    """

    _BIAS_KEY = "period"
    f_max: _Frequency
    # The upper end leaves room for 100 V in microvolts, and still refuses a frequency.
    period: Annotated[float, _magnitude(BIAS, 1e-9, 1e8, "29 V or 1.2 mA")]
    position: _Position | None = None
    offset: Annotated[float, Field(ge=-0.5, le=0.5), _quantity(FLUX, high=0.5)] | None = None
    asymmetry: Annotated[float, Field(ge=0, lt=1), _quantity(("%",), high=1)] | None = None
    charging_energy: Annotated[_Energy, Field(gt=0)] | None = None
    anharmonicity: _Energy | None = None
    avoid: tuple[Annotated[tuple[_Frequency, _Frequency], AfterValidator(_ordered)], ...] = ()
    branch: Annotated[Literal["positive", "negative"], BeforeValidator(_lower_case)] = "positive"
    resonator: _Frequency | None = None
    sweet_spot: _Bias | None = None

    @classmethod
    def complete(cls, content: dict[str, Any]) -> dict[str, Any]:
        """Bring the sweet spot to the unit of the period."""
        content = super().complete(content)
        if not written_unit(written := content.get("sweet_spot")):
            return content
        if not content.get("unit"):
            raise EntryError("it has a unit, so write the period with one too.", "sweet_spot")
        try:
            return content | {"sweet_spot": parse_bias(written, str(content["unit"]), "it")}
        except InputError as error:
            raise EntryError(str(error), "sweet_spot") from None

    @model_validator(mode="after")
    def _check_sweet_spot(self) -> Self:
        if self.sweet_spot is not None and self.offset is not None:
            raise EntryError("it says the same as the offset. Keep one.", "sweet_spot")
        if abs(self.sweet_spot or 0) > abs(self.period):
            raise EntryError(
                "over a period from zero. Check its unit, or give the one nearest zero.",
                "sweet_spot",
            )
        return self

    def in_unit(self, unit: str, name: str, source: str) -> Self:
        """Return the entry with its period and sweet spot converted from ``source`` to ``unit``."""
        entry = super().in_unit(unit, name, source)
        if entry is self or self.sweet_spot is None:
            return entry
        spot = convert(self.sweet_spot, source, unit, f"The chip's sweet spot of {name}")
        return entry.model_copy(update={"sweet_spot": spot})

    def implied_offset(self) -> float:
        """Return the offset that the sweet spot implies, or a typical one if none is given."""
        if self.sweet_spot is None:
            return TYPICAL["offset"]
        return math.remainder(-self.sweet_spot / self.period, 1)


class ExtraLine(_Line):
    """A line with no qubit of its own (a coupler, a coil), learned within ``range``."""

    _BIAS_KEY = "range"
    range: Annotated[tuple[_Bias, _Bias], AfterValidator(_ordered)]
    position: _Position | None = None


class Chip(Record):
    """A chip's qubits, their couplings (Hz; None if unknown) and any further flux lines."""

    version: Annotated[Literal[2], BeforeValidator(lambda _: VERSION)] = 2
    name: str = "chip"
    qubits: Annotated[dict[_Name, Qubit], Field(min_length=1), BeforeValidator(_distinct_names)]
    couplings: tuple[_Coupling, ...] = ()
    lines: Annotated[dict[_Name, ExtraLine], BeforeValidator(_distinct_names)] = Field(default={})

    @classmethod
    def check_first(cls, content: Mapping[str, Any]) -> None:
        """Refuse another version, whose keys may differ, and a chip past the size limit."""
        version = content.get("version")
        if version is not None and parse_quantity(version, ()) not in range(1, VERSION + 1):
            raise EntryError(
                f"this release reads up to version {VERSION}, not {version}. Upgrade "
                "qcodes-fluxcal.",
                "version",
            )
        parts = (content.get("qubits"), content.get("lines"))
        if sum(len(part) for part in parts if isinstance(part, Mapping)) > MOST_LINES:
            raise InputError(
                f"more than the limit of {MOST_LINES:,} qubits and lines. Split the chip."
            )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        seen: set[frozenset[str]] = set()
        for index, (first, second, _) in enumerate(self.couplings):
            pair = frozenset((first, second))
            try:
                if first not in self.qubits or second not in self.qubits:
                    require_known((first, second), self.qubits, "qubit")
                if len(pair) == 1 or pair in seen:
                    raise InputError(f"list the coupling {first}-{second} once, between two qubits")
            except InputError as error:
                raise EntryError(str(error), "couplings", index) from None
            seen.add(pair)
        if shared := self.lines.keys() & self.qubits.keys():
            raise InputError(f"'lines' is for lines with no qubit; remove {sorted(shared)}")
        return self

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], source: str = "The chip") -> Self:
        """Build a chip from the content of a chip file."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise explain(error, source) from None

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a YAML chip file."""
        source = f"The chip file {path}"
        file = YamlFile(read_text(path, "chip file", MOST_MEGABYTES), source, _LIST_LENGTHS)
        try:
            return cls.model_validate(file.content or {})
        except ValidationError as error:
            raise explain(error, source, file.line) from None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that ``from_dict`` reads back."""
        content = self.model_dump(mode="json", exclude_defaults=True)
        for entry in content.get("couplings", ()):
            if entry[-1] is None:
                entry.pop()
        return {"version": self.version, "name": self.name, **content}

    def save(self, path: FilePath) -> None:
        """Write a YAML chip file, with plain numbers."""
        options: dict[str, Any] = {"sort_keys": False, "default_flow_style": None, "width": 100}
        write_text(path, yaml.safe_dump(self.to_dict(), allow_unicode=True, **options))

    @property
    def qubit_names(self) -> tuple[str, ...]:
        """The qubits, in the order of the rows of every array."""
        return tuple(self.qubits)

    @property
    def line_names(self) -> tuple[str, ...]:
        """The qubits' own lines and then the further ones: the order of every array's columns."""
        return (*self.qubits, *self.lines)

    @property
    def units(self) -> dict[str, str]:
        """By line, the unit of its ``period`` or ``range``; left out for a plain number.

        A value written as "1.2 mA" is held as 0.0012, so its unit is "A".
        """
        parts: dict[str, _Line] = {**self.qubits, **self.lines}
        return {name: part.unit for name, part in parts.items() if part.unit}

    def in_units(self, units: Mapping[str, str], plain: Mapping[str, str] | None = None) -> Self:
        """Return the chip with periods and ranges in ``units``, by line.

        Plain numbers stay as they are, unless ``plain`` gives their unit. Volts against amperes
        are refused.
        """
        known = {**(plain or {}), **self.units}
        if all(units.get(name, "") in ("", unit) for name, unit in known.items()):
            return self
        changes = {
            key: {
                name: part.in_unit(units.get(name, ""), name, known.get(name, ""))
                for name, part in parts.items()
            }
            for key, parts in (("qubits", self.qubits), ("lines", self.lines))
        }
        return self.model_copy(update=changes)

    def guess(self, field: str) -> Floats:
        """Return a numeric field of every qubit, with a typical value where none is given."""
        if field == "anharmonicity":
            typical = ANHARMONICITY_PER_CHARGING_ENERGY * self.guess("charging_energy")
            # Labs disagree on the sign; a transmon's is negative.
            return -np.abs(self._column(field, lambda index: typical[index]))
        if field == "offset":
            implied = [qubit.implied_offset() for qubit in self.qubits.values()]
            return self._column(field, implied.__getitem__)
        return self._column(field, lambda _: TYPICAL[field])

    def _column(self, field: str, fallback: Callable[[int], float]) -> Floats:
        values = (getattr(qubit, field) for qubit in self.qubits.values())
        return np.array([fallback(i) if value is None else value for i, value in enumerate(values)])

    def branch_signs(self, branch: str | int | Mapping[str, str | int] | None = None) -> Floats:
        """Return +1 or -1 per qubit: the chip's sides, overridden for all or for named qubits."""
        sides: dict[str, str | int] = {name: qubit.branch for name, qubit in self.qubits.items()}
        if isinstance(branch, Mapping):
            require_known(branch, self.qubits, "qubit")
            sides.update(branch)
        elif branch is not None:
            sides = dict.fromkeys(sides, branch)
        signs = {"positive": 1.0, "negative": -1.0, 1: 1.0, -1: -1.0}
        if wrong := [side for side in sides.values() if not np.isscalar(side) or side not in signs]:
            raise InputError(f"A branch is 'positive' (+1) or 'negative' (-1), got {wrong[0]!r}.")
        return np.array([signs[side] for side in sides.values()])

    def coupling_graph(self) -> Couplings:
        """Return the couplings by qubit index, with a typical strength where none is given."""
        index = {name: position for position, name in enumerate(self.qubits)}
        return Couplings(
            size=len(index),
            first=np.array([index[pair[0]] for pair in self.couplings], dtype=np.intp),
            second=np.array([index[pair[1]] for pair in self.couplings], dtype=np.intp),
            strength=np.array([pair[2] or TYPICAL_COUPLING for pair in self.couplings]),
        )

    def distances(self) -> Floats:
        """Return (qubit, line) distances in lattice spacings; NaN without a position.

        The spacing is the median distance to the nearest qubit, so any length unit works.
        """
        parts: list[Qubit | ExtraLine] = [*self.qubits.values(), *self.lines.values()]
        positions = np.array([part.position or (np.nan, np.nan) for part in parts])
        count = len(self.qubits)
        distances = np.linalg.norm(positions[:count, None] - positions[None], axis=-1)
        nearest = np.where(distances[:, :count] > 0, distances[:, :count], np.inf).min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        return np.asarray(distances / (np.median(nearest) if nearest.size else 1.0))
