"""Changing values in YAML text in place, so that comments, order and spelling stay."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from ..parsing.yaml_file import fold


@dataclass
class _Node:
    """A value and where its text lies. Only a mapping has ``entries``."""

    start: int
    end: int
    column: int
    event: Any
    entries: list[tuple["_Node", "_Node"]] = field(default_factory=list)

    def find(self, key: str, *, exact: bool = False) -> "_Node | None":
        spell = str if exact else fold
        pairs = ((getattr(name.event, "value", ""), value) for name, value in self.entries)
        return next((value for name, value in pairs if spell(name) == spell(key)), None)


def with_entry(text: str, section: str, name: str, key: str, value: str) -> str:
    """Return the text with ``section: name: key`` set to ``value``, adding what is missing.

    Other entries that share this one's text through an anchor are left as they were, where that
    can be done. The caller must check the result.
    """
    events = yaml.parse(text, yaml.BaseLoader)
    root = _node(next(each for each in events if isinstance(each, yaml.NodeEvent)), events)
    parent = root.find(section) or root
    entry, pair = parent.find(name, exact=True), f"{key}: {value}"
    if entry is None:
        return _added(text, parent, f"{yaml_name(name)}: {{{pair}}}")
    if entry.event.anchor:
        return text[: entry.start] + _overridden(text, entry, pair) + text[entry.end :]
    if (old := entry.find(key)) is None:
        return _added(text, entry, pair)
    # Within braces, YAML takes the decimals of "4,9 GHz" for a key of their own.
    rest = re.match(r",\d[^,:}\n#]*(?<! )", text[old.end :]) if entry.event.flow_style else None
    end = old.end + (rest.end() if rest else 0)
    return text[: old.start] + (" " if old.start == old.end else "") + value + text[end:]


def yaml_name(name: str) -> str:
    """Return a name as a YAML key."""
    return name if re.fullmatch(r"[A-Za-z]\w*", name) else json.dumps(name, ensure_ascii=False)


def _node(event: Any, events: Any) -> _Node:
    node = _Node(event.start_mark.index, event.end_mark.index, event.start_mark.column, event)
    if isinstance(event, yaml.CollectionStartEvent):
        children = []
        while not isinstance(last := next(events), yaml.CollectionEndEvent):
            children.append(_node(last, events))
        # A block ends only at the next token, past any comments that belong to what follows.
        node.end = last.end_mark.index if event.flow_style else children[-1].end
        if isinstance(event, yaml.MappingStartEvent):
            node.entries = list(zip(children[::2], children[1::2], strict=True))
    return node


def _added(text: str, mapping: _Node, pair: str) -> str:
    if mapping.event.flow_style:
        end = max(node.end for node in mapping.entries[-1] if node.end > node.start)
        return f"{text[:end]}, {pair}{text[end:]}"
    end = (text + "\n").index("\n", mapping.end)
    return f"{text[:end]}\n{' ' * mapping.entries[0][0].column}{pair}{text[end:]}"


def _overridden(text: str, entry: _Node, pair: str) -> str:
    """Return a mapping that merges an anchored entry or its alias, and sets one key of its own."""
    shared = text[entry.start : entry.end]
    if not entry.entries or entry.event.flow_style:
        return f"{{<<: {shared}, {pair}}}"
    indent = "\n" + " " * entry.entries[0][0].column
    deeper = shared.replace("\n", "\n  ")
    return f"{indent}{pair}{indent}<<: {deeper}"
