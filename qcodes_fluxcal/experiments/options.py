"""The options of a call: checked once, stored in its recipe, and read back with defaults."""

import inspect
import secrets
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Annotated, Any, ClassVar, ParamSpec, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from ..errors import InputError, StorageError
from ..learning.estimator import DEFAULT_TOLERANCE, zz_option
from ..model.checks import require_count, require_hertz
from ..model.policy import DEFAULT_POLICY, Policy
from ..model.region import PAPER_BAND
from ..parsing.names import require_known
from ..storage.recipes import plain

_P = ParamSpec("_P")
_R = TypeVar("_R")
_ARGUMENTS: ContextVar[dict[str, Any]] = ContextVar("arguments")


class Options(BaseModel):
    """Plain data, each field with a default. The class or call that takes them describes them.

    ``model_fields_set`` names those that were spelled out, be they the defaults or not.
    """

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)
    kind: ClassVar[str]

    def __init__(self, /, **given: Any) -> None:
        fields = type(self).model_fields
        require_known(given, fields, f"option of {self.kind}")
        given = {k: v if isinstance(v, BaseModel) else plain(v) for k, v in given.items()}
        try:
            super().__init__(**given)
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            name = str(first["loc"][0])
            rule = fields[name].description or f"is not valid ({first['msg']})"
            raise InputError(f"{name} {rule}; got {given[name]!r}.") from None

    @classmethod
    def from_recipe(cls, stored: Any) -> Self:
        """Read stored options. One that the recipe is too old to have takes its default."""
        try:
            return cls(**stored)
        except InputError as error:
            raise StorageError(
                f"The recipe is damaged, or from a later release: {error} Restore the database, "
                "or upgrade qcodes-fluxcal."
            ) from None

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form."""
        return self.model_dump(mode="json")

    def changed(self, **changes: Any) -> Self:
        """Return these options with some replaced, and checked again."""
        return type(self)(**dict(self) | changes)

    def seeded(self) -> Self:
        """Return these options with a seed drawn, if they take one and have none."""
        return self.changed(seed=secrets.randbits(32)) if getattr(self, "seed", 0) is None else self

    def shared_with(self, other: type["Options"]) -> dict[str, Any]:
        """Return those that the ``other`` record has as well."""
        return {name: value for name, value in self if name in other.model_fields}


def notes_arguments(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let ``function`` use ``spelled_out``. By itself it cannot tell arguments from defaults."""

    @wraps(function)
    def noting(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        token = _ARGUMENTS.set(inspect.signature(function).bind(*args, **kwargs).arguments)
        try:
            return function(*args, **kwargs)
        finally:
            _ARGUMENTS.reset(token)

    return noting


def spelled_out(record: type[Options]) -> dict[str, Any]:
    """Return the arguments that the caller gave, of those that are fields of ``record``."""
    return {name: value for name, value in _ARGUMENTS.get().items() if name in record.model_fields}


def checked(require: Callable[..., Any], *details: Any) -> BeforeValidator:
    """Return a field's validator from ``require(name, value, *details)``. None is left alone."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if value is not None:
            require(info.field_name, value, *details)
        return value

    return BeforeValidator(check)


def _require_band(name: str, band: Any) -> None:
    numbers = isinstance(band, list) and all(isinstance(end, int | float) for end in band)
    if not (numbers and len(band) == 2 and 1e6 <= band[1] < 1e10 and 0 <= band[0] < band[1]):
        raise InputError(f"band is (least, most) Hz below f_max, such as (1e8, 1e9); got {band!r}.")


Band = Annotated[tuple[float, float], checked(_require_band)]
Count = Annotated[int | None, checked(require_count, 0)]
Layout = Annotated[dict[str, float] | None, Field(description="maps qubits to Hz: {'q0': 4.5e9}")]
Qubits = Annotated[str | list[str] | None, Field(description="is a name, or a list of names")]
Voltages = Annotated[dict[str, float] | None, Field(description="maps lines to voltages")]
ZZ = Annotated[str | bool | float, checked(lambda _, value: zz_option(value))]


class SeededOptions(Options):
    """The options of a run with random layouts."""

    layouts: Count = None
    seed: Count = None

    def random(self, *stream: int) -> np.random.Generator:
        """Return the seed's generator with these numbers, which a resumed run can draw again."""
        return np.random.default_rng([self.seed or 0, *stream])


class LayoutOptions(SeededOptions):
    """What training, validation, ``calibrate`` and ``recalibrate`` all take."""

    branch: Any = None
    band: Band = PAPER_BAND
    zz: ZZ = "auto"
    tolerance: Annotated[float, checked(require_hertz, 1e2, "1e6")] = DEFAULT_TOLERANCE
    policy: Policy = DEFAULT_POLICY
