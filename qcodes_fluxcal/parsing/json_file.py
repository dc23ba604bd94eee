"""JSON read within limits of size and depth."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from ..errors import InputError
from .files import FilePath, read_text
from .yaml_file import DEEPEST

MOST_MEGABYTES = 2000
"""A calibration of 1,000 qubits takes about 100 MB, and grows as the square of their number."""

_BLOCK = 1 << 22
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def read_json(path: FilePath, what: str, remedy: str) -> Any:
    """Return the content of a JSON file. ``what`` and ``remedy`` go into the messages."""
    text = read_text(path, what, MOST_MEGABYTES)
    try:
        _check_depth(text)
        return json.loads(text, object_pairs_hook=_without_duplicates, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the {what} {path}: {error}. {remedy}") from None


def _check_depth(text: str) -> None:
    outside = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    depth = 0
    for start in range(0, len(outside), _BLOCK):
        steps = outside[start : start + _BLOCK].encode().translate(_STEPS, _NOT_BRACKETS)
        depths = depth + np.frombuffer(steps + b"\0", np.int8).cumsum()
        if depths.max() > DEEPEST:
            raise ValueError(f"it is nested past the limit of {DEEPEST} levels")
        depth = depths[-1]


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {key!r} has a duplicate")
    return content


def _integer(digits: str) -> float:
    # An integer too large for an array becomes a float, which the later checks can judge.
    return int(digits) if len(digits) < 19 else float(digits)
