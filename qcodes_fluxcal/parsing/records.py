"""Validated records whose errors name the place and the remedy."""

import difflib
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..errors import InputError
from .yaml_file import Place, fold

_MOST_PROBLEMS = 5
_REMEDIES = {
    "missing": "missing. Add it.",
    "model_type": "expected entries of the form 'key: value'.",
    "dict_type": "expected entries of the form 'name: {...}'.",
    "tuple_type": "expected a list in square brackets.",
    "too_long": "too many items. If a comma is a decimal mark, write a point.",
    "too_short": "empty. Add at least one entry.",
    "string_too_short": "a name cannot be empty.",
}


class EntryError(InputError):
    """A fault in the entry at ``place`` within the record that is being checked."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


class Record(BaseModel):
    """Immutable. Keys may be in any letter case, and one with no value counts as left out."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    def __init__(self, /, **content: Any) -> None:
        try:
            super().__init__(**content)
        except ValidationError as error:
            raise explain(error, f"The {type(self).__name__}") from None

    # Tells pydantic not to call this for nested records, whose errors must keep their place.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def check_first(cls, content: Mapping[str, Any]) -> None:
        """Raise for what makes further checks pointless. The keys of ``content`` are folded."""

    @classmethod
    def complete(cls, content: dict[str, Any]) -> dict[str, Any]:
        """Return ``content``, whose keys are the fields' names, with what follows from it."""
        return content

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            return content
        cls.check_first({fold(key): value for key, value in content.items()})
        fields = {name.replace("_", ""): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        for key, value in content.items():
            name = fields.get(fold(key))
            if name is None:
                close = difflib.get_close_matches(fold(key)[:50], fields, n=1)
                hint = f"Did you mean {fields[close[0]]!r}? " if close else ""
                hint = "Put a space after the colon. " if ":" in str(key) else hint
                known = ", ".join(fields.values())
                raise EntryError(f"unknown key. {hint}The keys here are: {known}.", str(key))
            if name in matched:
                raise EntryError(f"a duplicate of {name!r}. Keep one.", str(key))
            matched[name] = value
        return cls.complete({name: value for name, value in matched.items() if value is not None})


def explain(
    error: ValidationError, source: str, line_of: Callable[[Place], int | None] | None = None
) -> InputError:
    """Return the first few problems of ``error`` as one message."""
    items = error.errors(include_url=False)
    # A mapping whose entries all failed is also reported as empty, which would mislead.
    items = [item for item in items if item["type"] != "too_short"] or items
    problems = [f"{source} is not valid."]
    for item in items[:_MOST_PROBLEMS]:
        place = (*item["loc"], *getattr(item.get("ctx", {}).get("error"), "place", ()))
        line = line_of(place) if line_of else None
        parts = (f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in place)
        where = "".join(parts).removeprefix(".") + (f" (line {line})" if line else "")
        message = _REMEDIES.get(item["type"], item["msg"].removeprefix("Value error, "))
        problems.append(f"{where}: {message}" if where else message)
    if len(items) > _MOST_PROBLEMS:
        problems.append(f"and {len(items) - _MOST_PROBLEMS} more.")
    return InputError("\n  ".join(problems))
