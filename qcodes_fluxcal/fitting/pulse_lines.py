"""Recognise the lobes and fringes of a coherent pulse as one line.

Lorentzians draw such a pattern badly: as several lines, as drift, or as nothing at all. So a trace
that is not one plain, strong Lorentzian is also tried with Rabi's formula. Where that does not
hold (a shaped pulse, or very many fringes), mirror symmetry still gives the centre.
"""

from dataclasses import replace

import numpy as np

from ..model.arrays import Signal
from .line_choice import Feature, Kind
from .line_features import features
from .line_result import Peak
from .line_search import deviance, find_lines
from .lorentzians import chance_gain, freedom, refine, strongest_box
from .mirror import mirror_pattern
from .rabi import Pattern, fit_pattern
from .traces import NOISE_FLOOR, Batch, detrend, power, robust_variance

# A feature under the first significance is noise. Up to the second, it may be one lobe of two
# though it looks like a whole Lorentzian.
_HINT, _WHOLE = 4.5, 11.0
# Another feature is no lobe if it is so many widths away, or faint and under this share of a line.
_APART, _LOBE = 8.0, 0.35
# What the pulse's angle and visibility must gain in -2 ln(likelihood).
_PRICE = 10.0
# The share of a symmetric pattern's energy that the formula must draw, to be worth a full test.
_MOST_OF_IT = 0.85
# A line and the copies that a mixer puts to either side.
_MOST_PATTERNS = 3
# In Rabi frequencies. Whatever is left this near a pattern shows that the formula does not hold.
_OWN_REACH = 6.0
# Also in Rabi frequencies: both main lobes of a 2 pi pulse lie within this reach.
_LOBE_REACH = 1.6


def may_be_pulsed(found: list[Feature]) -> bool:
    """Return whether a trace's features, strongest first, may be parts of a pulse's line."""
    lead = found[0]
    alone = all(
        other.kind == Kind.LINE
        and abs(other.peak.center - lead.peak.center) > _APART * lead.peak.width
        for other in found[1:]
        if other.kind != Kind.FAINT or other.strength > _LOBE * lead.strength
    )
    if lead.kind == Kind.LINE and alone and not lead.ragged and lead.peak.significance > _WHOLE:
        return False
    return len(found) > 1 or lead.ragged or lead.peak.significance > _HINT


def pulse_features(trace: Batch, found: list[Feature], margin: float) -> list[Feature]:
    """Return the features of one trace: pulse lines if they explain it, or else those ``found``."""
    x, y, noise = trace.x[trace.valid], trace.y[trace.valid], _noise(trace)
    pattern, asymmetric = mirror_pattern(x, y, noise) or (None, 0.0)
    energy = power(detrend(trace.x, trace.y, trace.valid)).sum() - freedom(trace, 0)[0] * noise
    if lines := _rabi_features(trace, _MOST_OF_IT * energy if pattern else 0.0, margin):
        return lines
    if pattern is None:
        return found
    whole = _feature(pattern, trace, pattern.gain / noise)
    lines = [feature for feature in found if feature.kind == Kind.LINE]
    if len(lines) == 1 and _agrees(lines[0].peak, whole.peak):
        return found
    # Lorentzians stand as lines of their own, and so does a line with no mirror image.
    if len(lines) > 1 and not any(line.ragged for line in lines):
        return found
    if lines and asymmetric > lines[:2][-1].strength ** 2 / 4:
        return found
    return [whole]


def _agrees(fitted: Peak, mirrored: Peak) -> bool:
    """Return whether a fitted line is the whole mirrored pattern, and about as well placed."""
    near = abs(fitted.center - mirrored.center) < 3 * mirrored.center_error
    return near and fitted.center_error < 3 * mirrored.center_error


def _rabi_features(trace: Batch, least_gain: float, margin: float) -> list[Feature]:
    """Return Rabi patterns and the features beside them, if they beat Lorentzians alone."""
    rest, lines = trace, list[Feature]()
    while len(lines) < _MOST_PATTERNS and (pattern := _strongest_pattern(rest, least_gain, margin)):
        without = replace(rest, y=rest.y - _padded(pattern, rest))
        degrees = freedom(rest, 2)[0]
        left = power(detrend(rest.x, without.y, rest.valid)).sum() / degrees + NOISE_FLOOR**2
        ratio = pattern.gain / min(left, 1.5 * _noise(without))
        # The likelihood ratio allows for the noise level being itself an estimate.
        if degrees * np.log1p(ratio / degrees) < chance_gain(rest)[0] + margin + _PRICE / 2:
            break
        rest = without
        lines.append(_feature(pattern, trace, ratio))
    if not lines or any(line.kind == Kind.CUT for line in lines):
        return []
    # Each is priced as a Lorentzian is in `deviance`, and for its two further parameters.
    if deviance(rest, len(lines)) + _PRICE * len(lines) > deviance(trace):
        return []
    others = []
    for _, part, fit, noise in find_lines(rest, margin):
        if part.whitening.size:
            # The patterns were fitted in white noise, and may have drawn some of the drift.
            return []
        others += next(features(part, fit, noise, margin))
    for line in lines:
        center, reach = line.peak.center, _OWN_REACH * line.peak.width / 2
        near = (
            f for f in (*lines, *others) if f is not line and abs(f.peak.center - center) < reach
        )
        if any(f.kind not in (Kind.FAINT, Kind.WIDE) for f in near):
            return []
    return sorted(lines + others, key=lambda feature: -feature.strength)


def _strongest_pattern(trace: Batch, least_gain: float, margin: float) -> Pattern | None:
    """Return a pulse line at the strongest bump, if it clearly beats one Lorentzian there."""
    y = detrend(trace.x, trace.y, trace.valid)
    bump, score = strongest_box(trace, y)
    noise = _noise(trace)
    if score[0] < _HINT**2 * noise / 2:
        return None
    plain = refine(trace, bump[:, :, None]).gain[0, 0]
    least = max(
        least_gain, plain + _PRICE * noise / 2, (chance_gain(trace)[0] + margin) * noise * 0.7
    )
    return fit_pattern(trace.x[trace.valid], y[trace.valid], bump[0], noise, least)


def _noise(trace: Batch) -> float:
    """Return the variance of one quadrature, from the differences of neighbouring points."""
    variance = robust_variance(np.diff(trace.y, axis=1), trace.valid[:, 1:], trace.real)
    return float(variance[0] / 2 + NOISE_FLOOR**2)


def _padded(pattern: Pattern, trace: Batch) -> Signal:
    return np.pad(pattern.curve, (0, trace.x.shape[1] - len(pattern.curve)))


def _feature(pattern: Pattern, trace: Batch, ratio: float) -> Feature:
    """Describe a pattern as the Lorentzian of its width and its energy, ``ratio`` × the noise's."""
    step, hertz = 2 / (trace.count[0] - 1), trace.half_span[0]
    inside = abs(pattern.center) + _LOBE_REACH * pattern.half_width + step < 1
    height = np.sqrt(power(pattern.curve).sum() * step / (np.pi / 2 * pattern.half_width))
    values = (
        trace.middle[0] + pattern.center * hertz,
        pattern.error * hertz,
        2 * pattern.half_width * hertz,
        height * trace.scale[0],
        np.sqrt(ratio),
    )
    kind, points = Kind.LINE if inside else Kind.CUT, 2 * pattern.half_width / step
    return Feature(np.sqrt(pattern.gain), kind, points, Peak(*map(float, values)))
