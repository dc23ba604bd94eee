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
from .envelopes import RESOLVED, cells, measure_envelopes, misshapen
from .lorentzians import BROADEST, SAMPLED, Components, lorentzian, profiles
from .traces import Batch

# Separations are in units of the mean of two components' full widths.
_UNRESOLVED = 0.85
# Closer than this, two lines of like strength are a doublet, such as charge parity makes.
_DOUBLET = 2.0
# No fringe that shows is further than this from the next.
_FRINGE_SPACING = 6.0
# Rabi fringes reach twice their mean, and the lobes of a 2 pi pulse up to four times.
_FRINGE_HEIGHT = 4.5
# The side lobes that show lie within this many of their own half-widths of the next.
_LOBE_REACH = 8.0
# In units of the tail there. It exceeds one because a misfitted line lifts the baseline.
_GAP_DEPTH = 3.0
# A much broader part that is lower than this share of a line on it is that line's background.
_PEDESTAL = 0.3
# The cosine above which two heights lie along one direction.
_PARALLEL = 0.85


@dataclass(frozen=True)
class _Part:
    center: float
    half_width: float
    least: float
    step: float
    phase: float
    height: complex
    gain: float

    @property
    def reach(self) -> float:
        """The half-width as the sampling shows it."""
        return max(self.half_width, 0.75 * self.step)

    @property
    def strength(self) -> float:
        return abs(self.height) * sqrt(self.half_width)


def merge_components(batch: Batch, fit: Components, row: int, variance: float) -> Floats | None:
    """Return a starting shape with fewer components, or None if each is a line of its own.

    ``variance`` is the noise that the fullest fit left.
    """
    columns = (*fit.shape[row].tolist(), fit.height[row].tolist(), fit.gain[row].tolist())
    parts = [_Part(*values) for values in zip(*columns, strict=True)]
    order = sorted(range(len(parts)), key=lambda index: -parts[index].strength)
    lines = [index for index in order if parts[index].half_width < BROADEST]
    # Overlapping parts can cancel, so their heights mean nothing until they are refitted as one.
    same = [(i, j) for i, j in combinations(order, 2) if _overlap(parts[i], parts[j])]
    if same:
        # Each joins its nearest stronger part only: a faint part must not bridge two lines.
        same.sort(key=lambda pair: -_separation(parts[pair[0]], parts[pair[1]]))
        labels = list(range(len(parts)))
        for j, i in {j: i for i, j in same}.items():
            labels = [labels[i] if label == labels[j] else label for label in labels]
        groups = [[k for k in order if labels[k] == label] for label in sorted(set(labels))]
        return np.array([_joined([parts[k] for k in group]) for group in groups]).T
    for rank, lead in enumerate(lines):
        others = [k for k in lines[rank + 1 :] if _may_be_fringe(parts[lead], parts[k])]
        others.sort(key=lambda k: abs(parts[k].center - parts[lead].center))
        if not any(_separation(parts[lead], parts[k]) < _FRINGE_SPACING for k in others):
            continue
        if line := _fringed(batch, fit, row, parts, [lead, *others], variance):
            members, shape = line
            return np.column_stack([shape, np.delete(fit.shape[row], members, axis=1)])
    return None


def _fringed(
    batch: Batch, fit: Components, row: int, parts: list[_Part], nearest: list[int], variance: float
) -> tuple[list[int], list[float]] | None:
    """Return the most parts, of those ``nearest`` a line, that lie under one envelope, and it."""
    x, valid, lead = batch.x[row, None], batch.valid[row, None], parts[nearest[0]]
    turn = np.exp(-1j * phase(lead.height))
    shape = fit.shape[row][:, nearest]
    left = (fit.residual[row] * turn).real
    curves = (fit.height[row, nearest, None] * turn).real * profiles(x[0], shape) * valid
    sizes = range(2, len(nearest) + 1)
    center, half_width, _, step, _ = np.array(
        [_joined([parts[k] for k in nearest[:size]]) for size in sizes]
    ).T
    signals = left + curves.cumsum(axis=0)[1:]
    envelopes = measure_envelopes(x, cells(x, valid), signals, center, half_width, step)
    ragged, _ = misshapen(x, valid, left[None], shape.T, np.array([variance]))
    tops = np.abs(curves).argmax(axis=1)
    extent = curves[np.arange(len(tops)), tops]
    # A sharp line may well lie on the flank of a broad one. Without a twin on the other flank,
    # it needs less to stand out there.
    images = np.abs(x + x[0, tops, None] - 2 * lead.center) < 2 * shape[3, :, None]
    twin = (signals[-1] * images).max(axis=1) > 0.6 * signals[-1, tops]
    sharp = np.array([4 * parts[k].reach < lead.reach for k in nearest])
    on_top = (np.abs(shape[0] - center[:, None]) < half_width[:, None]) & ragged[0]
    sharp = sharp & ~twin & ~on_top
    under = extent < np.where(sharp, _FRINGE_HEIGHT / 2, _FRINGE_HEIGHT) * envelopes.at(x)[:, tops]
    # A gap between fringes, or a missing tail, hardly takes the signal below its baseline.
    under &= -extent < _GAP_DEPTH * curves.clip(min=0).sum(axis=0)[tops]
    for size in reversed(sizes):
        if not under[size - 2, :size].all():
            continue
        if size == 2 and not ragged[:2].any() and _distinct(x[0], left, lead, parts[nearest[1]]):
            continue
        lobes = sum(parts[k].gain for k in nearest[1:size])
        if lead.half_width > RESOLVED * lead.step and lead.gain > lobes:
            # A well-sampled line that outweighs its side lobes keeps its own shape.
            return nearest[:size], shape[:, 0].tolist()
        width = float(envelopes.half_width[size - 2])
        # Without a floor on its width, the line would shrink back onto its tallest fringe.
        least = max(lead.least, min(0.8 * width, 1.0))
        return nearest[:size], [float(envelopes.center[size - 2]), width, least, lead.step, 0.0]
    return None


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


def side_lobes(fit: Components, profile: Floats, signal: Floats, ragged: Mask, cut: Mask) -> Mask:
    """Return the components that are ``cut`` by an edge, or may be side lobes of one that is.

    The envelope of a cut line is not known, so its lobes are told by being close and lower.
    ``profile`` and ``signal`` are [trace, component, point]: the model and the data of each.
    """
    if cut.shape[1] == 1 or not cut.any():
        return cut
    center, half_width, _, step, _ = fit.shape.transpose(1, 0, 2)
    reach = np.maximum(half_width, 0.75 * step)
    top = (signal * (profile > 0.2 * profile.max(axis=2, keepdims=True))).max(axis=2)
    # Axis 1 is the component in question and axis 2 the one nearer the edge.
    gap = np.abs(center[:, :, None] - center.clip(-1, 1)[:, None]) - 3 * reach[:, None]
    # A line with more weight than the cut one counts for itself, unless it looks like fringes.
    weight = fit.gain / np.where(ragged | (half_width < 1.5 * step), 5, 1)
    lobe = (
        (gap < _LOBE_REACH * reach[:, :, None])
        & (top[:, :, None] < 1.2 * top[:, None])
        & (weight[:, :, None] < fit.gain[:, None])
    )
    for _ in range(cut.shape[1] - 1):
        cut = cut | (lobe & cut[:, None]).any(axis=2)
    return cut


def _separation(one: _Part, other: _Part) -> float:
    return abs(one.center - other.center) / (one.reach + other.reach)


def _alignment(one: _Part, other: _Part) -> float:
    return cos(phase(one.height) - phase(other.height))


def _overlap(strong: _Part, weak: _Part) -> bool:
    """Return whether the two cannot be told apart."""
    distance = abs(strong.center - weak.center)
    narrow, broad = sorted((strong, weak), key=lambda part: part.reach)
    if broad.half_width >= BROADEST:
        # A broad line with steep tails is drawn as the small difference of two broader parts.
        cancel = _alignment(strong, weak) < -_PARALLEL and broad.reach < 2.5 * narrow.reach
        return cancel and distance < narrow.reach / 2
    if _pedestal(strong, weak):
        return False
    if broad.reach > 4 * narrow.reach and distance > 3 * narrow.reach:
        # A sharp line on the flank of a broad one, unless it is only a ragged point.
        resolved = narrow.half_width > 0.75 * narrow.step
        if resolved or abs(narrow.height) > abs(broad.height):
            return False
    return _separation(strong, weak) < _UNRESOLVED


def _may_be_fringe(strong: _Part, weak: _Part) -> bool:
    """Return whether two parts lie along one direction, and neither is the other's pedestal."""
    return abs(_alignment(strong, weak)) > _PARALLEL and not _pedestal(strong, weak)


def _pedestal(one: _Part, other: _Part) -> bool:
    narrow, broad = sorted((one, other), key=lambda part: part.reach)
    return broad.reach > 4 * narrow.reach and abs(broad.height) < _PEDESTAL * abs(narrow.height)


def _distinct(x: Floats, left: Floats, strong: _Part, weak: _Part) -> bool:
    """Return whether two good Lorentzians are two lines: resolved, apart, and not symmetric."""
    if min(strong.half_width, weak.half_width) < SAMPLED * strong.step:
        return False
    # Nearer than this, no valley shows between them.
    if _separation(strong, weak) < 1.15 or abs(strong.center - weak.center) < 2.5 * strong.step:
        return False
    alike = weak.strength > 0.5 * strong.strength and _alignment(strong, weak) > 0
    if alike and _separation(strong, weak) < _DOUBLET:
        return False
    # A side lobe has a twin on the other side of the line.
    image = lorentzian(x, 2 * strong.center - weak.center, weak.reach) * (left != 0)
    own = lorentzian(x, weak.center, weak.half_width) * (left != 0)
    twin = image @ left / (abs(weak.height) * _alignment(strong, weak))
    return bool(twin < 0.4 * np.sqrt((image @ image + 0.5) * (own @ own)))


def _joined(parts: list[_Part]) -> list[float]:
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
    return [center, max(half_width + spread, least), least, lead.step, lead.phase]
