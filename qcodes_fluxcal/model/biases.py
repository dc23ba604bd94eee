"""Values by line that remember their units on the way between a calibration and a rack."""

from collections.abc import Mapping
from typing import Any

import yaml
from ruamel.yaml import representer

from ..errors import InputError
from ..parsing.bias_units import convert, unit_shift


class Biases(dict[str, float]):
    """An ordinary ``{line: value}``, with each line's unit in ``units``."""

    def __init__(self, values: Any = (), units: Mapping[str, str] | None = None) -> None:
        super().__init__(values)
        self.units = dict(units or {})
        self._as_made = dict(self)

    def copy(self) -> "Biases":
        """Return a copy that keeps the units."""
        copied = Biases(self, self.units)
        copied._as_made = self._as_made
        return copied

    def __or__(self, other: Any) -> Any:
        merged = self.copy()
        merged.update(in_units(other, self.units))
        if isinstance(other, Biases):
            merged.units = other.units | self.units
            merged._as_made = self._as_made | in_units(other, self.units)
        return merged


def in_units(values: Mapping[str, float], units: Mapping[str, str]) -> dict[str, float]:
    """Return ``Biases`` in ``units``. The numbers of any other mapping are in them already."""
    converted = dict(values)
    if isinstance(values, Biases):
        for line, value in values.items():
            source, target = values.units.get(line, ""), units.get(line, "")
            if not unit_shift(source, target, what := f"The value for {line}"):
                continue
            if value != values._as_made.get(line):
                raise InputError(
                    f"{what} was changed by hand, so it could be in {source} or in {target}. "
                    f"Pass a plain dict in {target}."
                )
            converted[line] = convert(value, source, target, what)
    return converted


# YAML writers refuse a subclass of dict unless they are told that it is one.
for _writer in (yaml.SafeDumper, yaml.Dumper):
    _writer.add_representer(Biases, _writer.represent_dict)
for _kind in (representer.SafeRepresenter, representer.RoundTripRepresenter):
    _kind.add_representer(Biases, _kind.represent_dict)
