"""Decide which Lorentzian components of a trace are parts of one line.

A measured line is rarely one Lorentzian: it has a flat or notched top, side lobes or Rabi fringes,
and each draws a component of its own. All of these move the signal along one IQ direction, close
to the line. A second line has a direction of its own, or stands clear and alone.
"""

from cmath import phase
from dataclasses import dataclass
from itertools import combinations
from math import cos, sqrt

import numpy as np

from ..model.arrays import Floats
from .lorentzians import BROADEST, NARROWEST, Components, lorentzian
from .traces import Batch

# Separations are in units of the mean of two components' full widths.
_UNRESOLVED = 0.85
_NOTCHED = 1.7
_FRINGES = 4.0
# The cosine above which two heights point the same way.
_PARALLEL = 0.9


@dataclass(frozen=True)
class _Part:
    center: float
    half_width: float
    least: float
    height: complex

    @property
    def step(self) -> float:
        return self.least / NARROWEST

    @property
    def reach(self) -> float:
        """The half-width as the sampling shows it."""
        return max(self.half_width, 0.75 * self.step)

    @property
    def strength(self) -> float:
        return abs(self.height) * sqrt(self.half_width)


def merge_components(batch: Batch, fit: Components, row: int, merged: bool) -> Floats | None:
    """Return a starting shape with one component a line, or None if the fit has that already.

    ``merged`` says that an earlier merge has shown the trace's lines not to be Lorentzian.
    """
    shapes, heights = fit.shape[row].T.tolist(), fit.height[row].tolist()
    parts = [_Part(*shape[:3], height) for shape, height in zip(shapes, heights, strict=True)]
    order = sorted(range(len(parts)), key=lambda index: -parts[index].strength)
    lines = [index for index in order if parts[index].half_width < BROADEST]
    same, near = [], []
    for i, j in combinations(lines, 2):
        strong, weak = parts[i], parts[j]
        if _overlap(strong, weak):
            same.append((i, j))
        elif _alignment(strong, weak) > _PARALLEL and _separation(strong, weak) < _FRINGES:
            near.append((i, j))
    # Overlapping parts can cancel, so their heights mean nothing until they are refitted as one.
    if not same:
        for i, j in near:
            in_a_row = any(pair != (i, j) and (i in pair or j in pair) for pair in near)
            if (
                in_a_row
                or _notched(parts[i], parts[j], merged)
                or _mirrored(batch, fit, row, parts[i], parts[j])
            ):
                same.append((i, j))
    if not same:
        return None
    labels = list(range(len(parts)))
    for i, j in same:
        labels = [labels[i] if label == labels[j] else label for label in labels]
    groups = [[k for k in order if labels[k] == label] for label in sorted(set(labels))]
    return np.array([_envelope([parts[k] for k in group]) for group in groups]).T


def _separation(one: _Part, other: _Part) -> float:
    return abs(one.center - other.center) / (one.reach + other.reach)


def _alignment(one: _Part, other: _Part) -> float:
    return cos(phase(one.height) - phase(other.height))


def _overlap(strong: _Part, weak: _Part) -> bool:
    """Return whether the two cannot be told apart, or one only corrects the other's tail."""
    distance = abs(strong.center - weak.center)
    narrow, broad = sorted((strong, weak), key=lambda part: part.reach)
    if broad.reach > 4 * narrow.reach and distance > 3 * narrow.reach:
        # A sharp line on the flank of a broad one, unless it is only a ragged point.
        resolved = narrow.half_width > 0.75 * narrow.step
        if resolved or abs(narrow.height) > abs(broad.height):
            return False
    if _separation(strong, weak) < _UNRESOLVED:
        return True
    tail = abs(strong.height) / (1 + (distance / strong.half_width) ** 2)
    return _alignment(strong, weak) < -_PARALLEL and abs(weak.height) < 1.5 * tail


def _notched(strong: _Part, weak: _Part, merged: bool) -> bool:
    """Return whether two close, parallel parts are the sides of a notch rather than a doublet."""
    ragged = merged or any(part.half_width < 0.6 * part.step for part in (strong, weak))
    return _separation(strong, weak) < (_NOTCHED if ragged else 1.15)


def _mirrored(batch: Batch, fit: Components, row: int, strong: _Part, weak: _Part) -> bool:
    """Return whether the weak part has a twin on the other side of the line, as side lobes do."""
    image = lorentzian(batch.x[row], 2 * strong.center - weak.center, weak.reach) * batch.valid[row]
    own = lorentzian(batch.x[row], weak.center, weak.half_width) * batch.valid[row]
    twin = (image @ fit.residual[row] / weak.height).real
    return bool(twin > 0.4 * np.sqrt((image @ image + 0.5) * (own @ own)))


def _envelope(parts: list[_Part]) -> list[float]:
    """Return the centre, half-width and least half-width of one line over all the parts."""
    total = sum(part.strength**2 for part in parts) + 1e-300
    shares = [(part.strength**2 / total, part) for part in parts]
    center = sum(share * part.center for share, part in shares)
    spread = sqrt(sum(share * (part.center - center) ** 2 for share, part in shares))
    half_width = sum(share * part.half_width for share, part in shares)
    return [center, half_width + spread, parts[0].least]
