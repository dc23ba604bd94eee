"""The steps of a ramp, and the time that they take. Nothing here talks to a source."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

from ..errors import InputError
from .lines import Line

_MOST_STEPS = 1_000_000


def count_steps(distances: Mapping[Line, float]) -> int:
    """Return the number of steps in which all lines cover their distances together."""
    steps = math.ceil(max((size / line.step for line, size in distances.items()), default=0))
    if steps > _MOST_STEPS:
        raise InputError(f"This move takes {steps:,} steps. Check max_step and ramp_rate.")
    return steps


def in_turns(lines: Iterable[Line]) -> list[list[Line]]:
    """Return the lines in groups that can slew at once, given the ramp generators they share."""
    turns: dict[int, list[Line]] = {}
    users: Counter[Hashable] = Counter()
    for line in lines:
        pool, size = line.state.generators or (line, 1)
        turns.setdefault(users[pool] // size, []).append(line)
        users[pool] += 1
    return list(turns.values())


def ramp_time(distances: Mapping[Line, float]) -> float:
    """Return the seconds for the stated rates, the sources' slews and the Parameters' delays."""
    steps = count_steps(distances)
    paced = delays = spacing = 0.0
    slewed = sum(
        max(distances[line] / line.state.rate for line in turn) for turn in in_turns(distances)
    )
    for line, distance in distances.items():
        paced = max(paced, distance / line.rate)
        for link in line.driver.chain:
            parts = math.ceil(distance / steps / link.step) if link.step else 1
            delays += steps * (parts * link.post_delay + (parts - 1) * link.inter_delay)
            spacing = max(spacing, steps * parts * link.inter_delay)
    return max(paced + slewed + delays, spacing)
