"""Finding the settings of a station file that would make a flux line jump as it loads."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..parsing.names import list_names


def refuse_jumps(entries: Mapping[str, Any], source: str) -> None:
    """Refuse an ``initial_value`` on a rack's line: QCoDeS would write it with no ramp."""
    same: dict[str, str] = {}
    initialised = []
    for key, entry in entries.items():
        name = str(entry.get("init", {}).get("name", key))
        for path, options in _settings(name, {k: v for k, v in entry.items() if k != "init"}):
            if "source" in options:
                same[path] = f"{name}.{options['source']}"
            if "alias" in options:
                same[f"{path.rpartition('.')[0]}.{options['alias']}"] = path
            if "initial_value" in options:
                initialised.append(path)

    def origin(path: str) -> str:
        for _ in same:
            path = same.get(path, path)
        return path

    wirings = (entry.get("init", {}).get("lines") for entry in entries.values())
    lines = {origin(str(p)) for each in wirings if isinstance(each, dict) for p in each.values()}
    forms = {_form(line) for line in lines}
    jumps = [
        path
        for path in initialised
        if origin(path) in lines or any(_may_overlap(_form(origin(path)), form) for form in forms)
    ]
    if jumps:
        raise InputError(
            f"{source} gives {list_names(jumps)} an initial_value, which would make a flux line "
            "jump on loading. Remove it, and move the lines with the rack."
        )


def _settings(path: str, content: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield every mapping with its path. Newer QCoDeS also takes settings nested by channel."""
    for key, inner in content.items():
        if isinstance(inner, Mapping):
            place = path if key in ("parameters", "add_parameters") else f"{path}.{key}"
            yield place, inner
            yield from _settings(place, inner)


def _form(path: str) -> tuple[str, str, str]:
    """Return the instrument, the channel without its number, and the parameter."""
    instrument, _, rest = path.partition(".")
    channel, _, parameter = rest.rpartition(".")
    return instrument, re.sub(r"\d", "", channel), parameter


def _may_overlap(first: tuple[str, str, str], second: tuple[str, str, str]) -> bool:
    """Whether one path goes through a channel list, which may hold the other's channel."""
    through_list = re.search(r"channels|\[", f"{first[1]} {second[1]}") is not None
    return first[::2] == second[::2] and first[1] != second[1] and through_list
