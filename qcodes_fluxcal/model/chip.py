"""What the user knows about a chip before calibrating it."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    ValidationError,
    model_validator,
)
from ruamel.yaml import YAML, YAMLError

from ..errors import InputError
from .arrays import Floats
from .dressing import Couplings
from .names import require_known
from .units import check_qubit_frequency, parse_quantity

# Stand-ins for what a chip file leaves out, near the device of arXiv:2303.03347.
TYPICAL = {"offset": 0.0, "asymmetry": 0.3, "charging_energy": 2.1e8}
ANHARMONICITY_PER_CHARGING_ENERGY = -218.4 / 196.1


def _quantity(*units: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, units))


def _magnitude_between(low: float, high: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= abs(value) <= high:
            raise InputError(f"{value:g} is implausible. Plain numbers are SI: write {example}.")
        return value

    return AfterValidator(check)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError(f"write the lower end first, got {list(pair)}")
    return pair


_Hertz = Annotated[float, _quantity("Hz")]
_Frequency = Annotated[_Hertz, AfterValidator(lambda f: check_qubit_frequency(f, "this"))]
_Bias = Annotated[float, _quantity("V", "A")]
_Position = tuple[FiniteFloat, FiniteFloat]
_Strength = Annotated[_Hertz, _magnitude_between(1e3, 5e8, "5.89 MHz or 5.89e6")]
_Energy = Annotated[_Hertz, _magnitude_between(1e7, 2e9, "196 MHz or 196e6")]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Qubit(_Record):
    """Rough guesses for one qubit. Frequencies in Hz, offset in flux quanta.

    ``position`` is in lattice spacings, ``period`` in the line's unit per flux quantum, and
    ``branch`` is the side of the sweet spot on which the qubit will be operated.
    """

    f_max: _Frequency
    period: Annotated[_Bias, _magnitude_between(1e-9, 1e4, "29 V or 1.2 mA")]
    position: _Position | None = None
    offset: Annotated[float, _quantity("Φ0", "Phi0"), Field(ge=-0.5, le=0.5)] | None = None
    asymmetry: Annotated[float, Field(ge=0, lt=1)] | None = None
    charging_energy: Annotated[_Energy, Field(gt=0)] | None = None
    anharmonicity: _Energy | None = None
    avoid: tuple[Annotated[tuple[_Frequency, _Frequency], AfterValidator(_ordered)], ...] = ()
    branch: Literal["positive", "negative"] = "positive"


class ExtraLine(_Record):
    """A line with no qubit of its own (a coupler, a coil), learned within ``range``."""

    range: Annotated[tuple[_Bias, _Bias], AfterValidator(_ordered)]
    position: _Position | None = None


class Chip(_Record):
    """A chip's qubits, their couplings (Hz) and any further flux lines."""

    version: Literal[1] = 1
    name: str = "chip"
    qubits: Annotated[dict[str, Qubit], Field(min_length=1)]
    couplings: tuple[tuple[str, str, _Strength], ...] = ()
    lines: dict[str, ExtraLine] = {}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        require_known((name for pair in self.couplings for name in pair[:2]), self.qubits, "qubit")
        seen: set[frozenset[str]] = set()
        for first, second, _ in self.couplings:
            pair = frozenset((first, second))
            if len(pair) == 1 or pair in seen:
                raise InputError(f"list the coupling {first}-{second} once, between two qubits")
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
            problems = (
                f"{'.'.join(map(str, item['loc']))}: {item['msg'].removeprefix('Value error, ')}"
                for item in error.errors()[:5]
            )
            raise InputError(f"{source} is not valid.\n  " + "\n  ".join(problems)) from None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a YAML chip file."""
        try:
            content = YAML(typ="safe").load(Path(path))
        except (OSError, YAMLError) as error:
            raise InputError(f"Cannot read the chip file {path}: {error}") from None
        return cls.from_dict(content, f"The chip file {path}")

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that ``from_dict`` reads back."""
        content = self.model_dump(mode="json", exclude_defaults=True)
        return {"version": self.version, "name": self.name, **content}

    def save(self, path: str | PathLike[str]) -> None:
        """Write a YAML chip file, in SI units."""
        yaml = YAML(typ="safe", pure=True)
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.dump(self.to_dict(), Path(path))

    @property
    def qubit_names(self) -> tuple[str, ...]:
        """The qubits, in the order of the rows of every array."""
        return tuple(self.qubits)

    @property
    def line_names(self) -> tuple[str, ...]:
        """The qubits' own lines and then the further ones: the order of every array's columns."""
        return (*self.qubits, *self.lines)

    def guess(self, field: str) -> Floats:
        """Return a numeric field of every qubit, with a typical value where none is given."""
        if field == "anharmonicity":
            typical = ANHARMONICITY_PER_CHARGING_ENERGY * self.guess("charging_energy")
            # Labs disagree on the sign; a transmon's is negative.
            return -np.abs(self._column(field, lambda index: typical[index]))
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
        if wrong := [side for side in sides.values() if side not in signs]:
            raise InputError(f"A branch is 'positive' (+1) or 'negative' (-1), got {wrong[0]!r}.")
        return np.array([signs[side] for side in sides.values()])

    def coupling_graph(self) -> Couplings:
        """Return the couplings by qubit index."""
        index = {name: position for position, name in enumerate(self.qubits)}
        return Couplings(
            size=len(index),
            first=np.array([index[pair[0]] for pair in self.couplings], dtype=np.intp),
            second=np.array([index[pair[1]] for pair in self.couplings], dtype=np.intp),
            strength=np.array([pair[2] for pair in self.couplings], dtype=float),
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
