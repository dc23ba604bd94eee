"""YAML to plain data in which every scalar stays text, so that `01` and `no` remain names."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import yaml

from ..errors import InputError

MOST_VALUES = 500_000
DEEPEST = 20

_TOO_MANY = (
    f"more than the limit of {MOST_VALUES:,} values, counting those that aliases repeat. "
    "Check that it is the right file."
)
_TOO_DEEP = f"nested past the limit of {DEEPEST} levels. Check the brackets."

Place = tuple[str | int, ...]
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq|merge)")


def fold(key: object) -> str:
    """Return a key without its letter case and separators."""
    return re.sub(r"[\s_-]", "", str(key)).casefold()


class YamlFile:
    """The ``content`` of one YAML document, and the line of each entry.

    Args:
        text: The document.
        source: What to call it in messages.
        lengths: How many items the innermost lists under some keys hold. A longer list has been
            split at decimal commas, and is joined again.
    """

    def __init__(self, text: str, source: str, lengths: Mapping[str, int]) -> None:
        self._source, self._lengths = source, lengths
        self._lines: dict[Place, int] = {}
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0
        self.content: Any = None
        # Counting separators refuses most oversized files without parsing them.
        if text.count(",") + text.count("- ") + text.count(": ") > MOST_VALUES:
            raise InputError(f"{source} holds {_TOO_MANY}")
        try:
            self._events: Iterator[Any] = yaml.parse(text, _LOADER)
            for event in self._events:
                if isinstance(event, yaml.NodeEvent) and (content := self._node(event, ())):
                    if self.content is not None:
                        self._refuse(event, "a second document begins. Remove the '---' above.")
                    self.content = content
        except yaml.YAMLError as error:
            raise InputError(f"{source}{_describe(error, text)}") from None

    def line(self, place: Place) -> int | None:
        """Return the line of the entry at ``place``, or of the nearest one that holds it."""
        while place:
            for known in (place, *(self._respelt(place))):
                if known in self._lines:
                    return self._lines[known]
            place = place[:-1]
        return None

    def _respelt(self, place: Place) -> Iterator[Place]:
        folded = list(map(fold, place))
        similar = (known for known in self._lines if len(known) == len(place))
        return (known for known in similar if all(map(str.__eq__, map(fold, known), folded)))

    def _refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self._source}, line {event.start_mark.line + 1}: {problem}")

    def _node(self, event: Any, place: Place) -> Any:
        before = self._count
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self._anchors:
            self._refuse(event, f"*{event.anchor} has no complete &{event.anchor} before it.")
        self._count += self._anchors[event.anchor][1] if is_alias else 1
        if self._count > MOST_VALUES:
            self._refuse(event, _TOO_MANY)
        if is_alias:
            return self._anchors[event.anchor][0]
        if len(place) > DEEPEST:
            self._refuse(event, _TOO_DEEP)
        if event.tag and not _PLAIN_TAGS.fullmatch(event.tag):
            self._refuse(event, f"the tag {event.tag} is not read. Write plain numbers and text.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
            if not value.isascii():
                value = unicodedata.normalize("NFC", value)
                value = value if event.style else re.sub("^[“„‘](.*)[”“’]$", r"\1", value)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(place)
        else:
            value = self._sequence(place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        last_key, last_event = "", None
        while not isinstance(key_event := next(self._events), yaml.MappingEndEvent):
            key = self._node(key_event, (*place, ""))
            if not isinstance(key, str):
                self._refuse(key_event, "a key must be a name. Check the brackets and colons.")
            event = next(self._events)
            value = self._node(event, (*place, key))
            if value == "" and _split_at_comma(last_event, key_event):
                entries[last_key] += f",{key}"
                last_event = key_event
                continue
            if key == "<<" and not getattr(key_event, "style", None):
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        self._refuse(key_event, "'<<' takes the alias of a mapping.")
                    inherited = parent | inherited
                continue
            if key in entries:
                first = self._lines[*place, key]
                self._refuse(key_event, f"{key!r} is a duplicate of line {first}. Keep one.")
            is_plain = isinstance(event, yaml.ScalarEvent) and not event.style
            entries[key] = None if is_plain and value.lower() in ("", "~", "null") else value
            self._lines[*place, key] = key_event.start_mark.line + 1
            last_key, last_event = key, event
        return inherited | entries

    def _sequence(self, place: Place) -> list[Any]:
        key = next((part for part in reversed(place) if isinstance(part, str)), "")
        length = self._lengths.get(fold(key), 0)
        items: list[Any] = []
        joined: list[Any] = []
        last_event = None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._lines[*place, len(items)] = event.start_mark.line + 1
            items.append(self._node(event, (*place, len(items))))
            if _split_at_comma(last_event, event):
                joined[-1] += f",{items[-1]}"
            else:
                joined.append(items[-1])
            last_event = event
        return joined if len(joined) == length else items


def _split_at_comma(left: Any, right: Any) -> bool:
    """Whether two scalars are the halves of a number such as 4,9 that YAML took for two."""
    return (
        isinstance(left, yaml.ScalarEvent)
        and isinstance(right, yaml.ScalarEvent)
        and not (left.style or right.style)
        and right.value[:1].isdigit()
        and getattr(left.end_mark, "index", 0) + 1 == getattr(right.start_mark, "index", 0)
        and re.fullmatch(r"[-+−]?[\d.]*\d", left.value) is not None
    )


def _describe(error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f" is not YAML: {str(error).splitlines()[0]}. Save it as plain text."
    if "nesting depth" in str(error):  # the parser looks ahead, and may meet its own limit first
        return f", line {mark.line + 1}: {_TOO_DEEP}"
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    remedy = "Indent with spaces, not tabs."
    if "\t" not in line[: mark.column + 1]:
        remedy = "Check the indentation, the brackets and the space after each colon."
    opened = getattr(error, "context_mark", None)
    since = f" in the entry from line {opened.line + 1}" if opened else ""
    return f", line {mark.line + 1}: {getattr(error, 'problem', '')}{since}. {remedy}"
