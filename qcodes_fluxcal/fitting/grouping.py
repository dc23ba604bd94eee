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

from ..model.arrays import Floats, Mask
from .lorentzians import BROADEST, Components, lorentzian
from .traces import Batch

# Separations are in units of the mean of two components' full widths.
_UNRESOLVED = 0.85
_NOTCHED = 1.7
_SPLIT = 3.2
_FRINGES = 4.0
# A much broader part that is lower than this share of a line on it is that line's background.
_PEDESTAL = 0.3
# The cosine above which two heights point the same way.
_PARALLEL = 0.9


@dataclass(frozen=True)
class _Part:
    center: float
    half_width: float
    least: float
    step: float
    height: complex
    gain: float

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
    columns = (*fit.shape[row].tolist(), fit.height[row].tolist(), fit.gain[row].tolist())
    parts = [_Part(*values) for values in zip(*columns, strict=True)]
    order = sorted(range(len(parts)), key=lambda index: -parts[index].strength)
    lines = [index for index in order if parts[index].half_width < BROADEST]
    pairs = list(combinations(lines, 2))
    # Overlapping parts can cancel, so their heights mean nothing until they are refitted as one.
    same = [(i, j) for i, j in pairs if _overlap(parts[i], parts[j])]
    if not same:
        trims = {j for i, j in pairs if _trims_tail(parts[i], parts[j])}
        if trims:
            return fit.shape[row][:, [index for index in order if index not in trims]]
    if not same:
        near = [(i, j) for i, j in pairs if _could_be_fringes(parts[i], parts[j])]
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
    # Each joins its nearest stronger part only: a faint part must not bridge two lines.
    same.sort(key=lambda pair: -_separation(parts[pair[0]], parts[pair[1]]))
    labels = list(range(len(parts)))
    for j, i in {j: i for i, j in same}.items():
        labels = [labels[i] if label == labels[j] else label for label in labels]
    groups = [[k for k in order if labels[k] == label] for label in sorted(set(labels))]
    return np.array([_envelope([parts[k] for k in group]) for group in groups]).T


def background(fit: Components) -> Mask:
    """Return which components describe a curved baseline or a pedestal rather than a line."""
    center, half_width = fit.shape[:, 0], fit.shape[:, 1]
    wide = half_width > BROADEST
    if center.shape[1] == 1:
        return wide
    height = np.abs(fit.height)
    # Axis 1 is the component in question and axis 2 any other.
    under = (
        (half_width[:, :, None] > 4 * half_width[:, None])
        & (height[:, :, None] < _PEDESTAL * height[:, None])
        & (np.abs(center[:, :, None] - center[:, None]) < 1.2 * half_width[:, :, None])
        & (fit.gain[:, :, None] < fit.gain[:, None])
    )
    bend = (fit.gain * wide).max(axis=1, keepdims=True)
    return np.asarray(wide | under.any(axis=2) | ((half_width > 0.2) & (fit.gain < 4 * bend)))


def _separation(one: _Part, other: _Part) -> float:
    return abs(one.center - other.center) / (one.reach + other.reach)


def _alignment(one: _Part, other: _Part) -> float:
    return cos(phase(one.height) - phase(other.height))


def _overlap(strong: _Part, weak: _Part) -> bool:
    """Return whether the two cannot be told apart."""
    distance = abs(strong.center - weak.center)
    narrow, broad = sorted((strong, weak), key=lambda part: part.reach)
    if broad.reach > 4 * narrow.reach and abs(broad.height) < _PEDESTAL * abs(narrow.height):
        return False
    if broad.reach > 4 * narrow.reach and distance > 3 * narrow.reach:
        # A sharp line on the flank of a broad one, unless it is only a ragged point.
        resolved = narrow.half_width > 0.75 * narrow.step
        if resolved or abs(narrow.height) > abs(broad.height):
            return False
    return _separation(strong, weak) < _UNRESOLVED


def _trims_tail(strong: _Part, weak: _Part) -> bool:
    """Return whether the weak part only takes away a tail that the line does not have."""
    tail = abs(strong.height) / (1 + ((strong.center - weak.center) / strong.half_width) ** 2)
    if _alignment(strong, weak) > -_PARALLEL:
        return False
    if weak.gain < 0.05 * strong.gain and weak.reach < 0.7 * strong.reach:
        # The gap before a side lobe; between the samples its height is overestimated.
        seen = abs(weak.height) * (weak.half_width / weak.reach) ** 2
        if _separation(strong, weak) < _NOTCHED and seen < 3 * tail:
            return True
    limit = 1.5 if weak.reach < 1.5 * strong.reach else 4
    return weak.reach > 0.2 * strong.reach and abs(weak.height) < limit * tail


def _could_be_fringes(strong: _Part, weak: _Part) -> bool:
    """Return whether two parts are parallel, close, and not of wholly different widths."""
    narrow, broad = sorted((strong, weak), key=lambda part: part.reach)
    spike = narrow.half_width < 0.6 * narrow.step and _separation(strong, weak) < _NOTCHED
    alike = broad.reach < 6 * narrow.reach or (spike and broad.reach < 16 * narrow.reach)
    if weak.reach > 2 * strong.reach and abs(weak.height) < _PEDESTAL * abs(strong.height):
        return False
    near = abs(strong.center - weak.center) < _FRINGES * (strong.reach + narrow.reach)
    return alike and near and _alignment(strong, weak) > _PARALLEL


def _notched(strong: _Part, weak: _Part, merged: bool) -> bool:
    """Return whether two close, parallel parts are of one notched or lobed line, not a doublet."""
    if merged and weak.strength > 0.5 * strong.strength:
        return _separation(strong, weak) < _SPLIT
    if merged and weak.gain < 0.05 * strong.gain:
        return True
    ragged = merged or any(part.half_width < 0.6 * part.step for part in (strong, weak))
    return _separation(strong, weak) < (_NOTCHED if ragged else 1.15)


def _mirrored(batch: Batch, fit: Components, row: int, strong: _Part, weak: _Part) -> bool:
    """Return whether the weak part has a twin on the other side of the line, as side lobes do."""
    image = lorentzian(batch.x[row], 2 * strong.center - weak.center, weak.reach) * batch.valid[row]
    own = lorentzian(batch.x[row], weak.center, weak.half_width) * batch.valid[row]
    twin = (image @ fit.residual[row] / weak.height).real
    return bool(twin > 0.4 * np.sqrt((image @ image + 0.5) * (own @ own)))


def _envelope(parts: list[_Part]) -> list[float]:
    """Return the shape of one line over all the parts, which come strongest first."""
    lead = parts[0]
    parts = [part for part in parts if _alignment(lead, part) > 0]
    parts = [part for part in parts if part.gain >= 0.15 * lead.gain]
    total = sum(part.strength**2 for part in parts) + 1e-300
    shares = [(part.strength**2 / total, part) for part in parts]
    center = sum(share * part.center for share, part in shares)
    spread = sqrt(sum(share * (part.center - center) ** 2 for share, part in shares))
    half_width = sum(share * part.half_width for share, part in shares)
    # Without a floor on its width, the line would shrink back onto its tallest fringe.
    least = max(lead.least, min(1.3 * spread, 1.0))
    return [center, max(half_width + spread, least), least, lead.step]
