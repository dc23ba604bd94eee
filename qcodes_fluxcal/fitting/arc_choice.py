"""Choose the qubit's own arc among the tracks of a map, and hold it against the other peaks."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.arrays import Floats, Mask
from .arc_errors import turns
from .arc_peaks import CLEAR, Peaks, Track
from .arc_result import NO_ARC, NO_TOP
from .arc_search import SHALLOW
from .spectrum import within_crossing_shift

# The two-photon 0-2 line lies half the anharmonicity below the qubit's: this range, in Hz.
TWO_PHOTON = (60e6, 200e6)
# Outside this narrower range, a guess of f_max may show the upper line to be a mixer's copy.
_USUAL_TWO_PHOTON = (80e6, 125e6)
UNDECIDED = "two arcs are too alike to choose between; give a guess of f_max"
# The swept qubit moves at least this many times further than its neighbours.
_DEEPER = 3
# A track with more than this share of another's strength is its equal.
_RIVAL = 0.7
# A neighbour's state or a photon in the resonator splits a line by up to this, in Hz.
_DOUBLET = 6e6
# A weak copy of a line is narrower than this share of it, being less broadened by the drive.
_NARROWER = 0.7
# A line weaker than this share of another is the qubit's only if it is clearly the broader.
_FAINTEST = 0.3
# These trade refused arcs against false ones. As shares of an arc's rows: where its line must show,
# where strays may show in its window and anywhere, and the same with spare rows if it is shallow.
_LEAST_SEEN, _MOST_STRAYS_VISIBLE, _MOST_STRAYS = 0.3, 0.3, 0.7
_MOST_STRAYS_SHALLOW, _SPARE_ROWS = 0.1, 3
# A line moves by up to this share of the arc's depth from one row to the next.
_ROW_STEP = 0.1
# As shares of rows: what a deeper arc needs to prevail, and what two parts of one may overlap.
_LEAST_ROWS, _MOST_OVERLAP = 0.4, 0.25


def choose(tracks: Sequence[Track], peaks: Peaks, guess: Mapping[str, float]) -> Track:
    """Return the qubit's arc, or a refusal."""
    judged = [_judged(track, tracks, peaks) for track in tracks]
    arcs = [track for track in judged if track.fit.found]
    if not arcs:
        return judged[0]
    bias = peaks.points.bias
    arcs = [a for a in arcs if not any(_yields(a, other, bias, guess) for other in arcs)] or arcs
    arcs = [a for a in arcs if not any(guess_prefers(other, a, guess) for other in arcs)]
    best, *others = sorted(arcs, key=lambda arc: -arc.strength)
    for other in others:
        apart = abs(other.fit.f_max - best.fit.f_max)
        if other.strength < _RIVAL * best.strength:
            break
        if apart > max(_DOUBLET, best.width) or not other.follows(best, bias):
            return best.refused(UNDECIDED)
        best = best.with_f_max_error(apart / 2)
    # What is no arc but outweighs this one and moves as far is likelier the swept qubit's line.
    for other in judged:
        outweighs = _RIVAL * other.strength > best.strength and _DEEPER * other.depth > best.depth
        # A copy whose top is outside the scan is ruled out by a guess that fits this arc.
        ruled_out = other.follows(best, bias) and guess_prefers(best, other, guess)
        one_line = other.fit.scatter < max(other.width, best.width)
        if outweighs and one_line and not other.fit.found and not ruled_out:
            return other
    return best


def guess_prefers(one: Track, other: Track, guess: Mapping[str, float]) -> bool:
    """Return whether the other's top is over twice as far from a guessed f_max as the one's."""
    if "f_max" not in guess:
        return False
    near, far = (abs(track.fit.f_max - guess["f_max"]) for track in (one, other))
    return far > 2 * near + _DOUBLET


def is_two_photon_of(lower: Track, upper: Track, guess: Mapping[str, float]) -> bool:
    """Return whether parallel tracks are as wide and strong as a line and its two-photon line."""
    usual = _USUAL_TWO_PHOTON[0] < upper.fit.f_max - lower.fit.f_max < _USUAL_TWO_PHOTON[1]
    tall = upper.signal_to_noise > _FAINTEST * lower.signal_to_noise
    likely = tall and (usual or not guess_prefers(lower, upper, guess))
    return upper.width > (_NARROWER if likely else 1 / _NARROWER**2) * lower.width


def objection(track: Track, tracks: Sequence[Track], peaks: Peaks) -> str:
    """Return why the rest of the map speaks against an arc, or nothing."""
    fit, bias = track.fit, peaks.points.bias
    model, rows = fit.frequency(bias), fit.used.sum()
    low, high = peaks.window.T
    visible = (low + track.width < model) & (model < high - track.width)
    # A fixed readout tone loses the line away from the top, so only gaps count as missing.
    between = model >= model[fit.used].min()
    if rows < _LEAST_SEEN * np.sum(visible & between):
        return "the line is missing along most of the fitted arc; raise the drive or the averaging"
    if not turns(fit, bias):
        # A line that goes on above the top is the upper branch of an avoided crossing.
        above = peaks.points.center - fit.f_max
        onward = (track.width < above) & (above < max(track.depth, TWO_PHOTON[0]))
        onward &= peaks.significance > CLEAR
        if onward.any(axis=1).sum() > 2:
            return NO_TOP
    # A line that shows only where the arc does not is the same line, going elsewhere.
    strays = np.isfinite(peaks.points.center) & ~fit.used[:, None]
    strays &= peaks.significance > max(CLEAR, 0.5 * track.signal_to_noise)
    strays &= np.abs(peaks.center - model[:, None]) > track.width
    shallow = track.depth < SHALLOW
    for other in tracks:
        if np.sum(other.fit.used & fit.used) > rows / 2 or other.follows(track, bias):
            strays &= ~peaks.on(other)
    if not shallow:
        strays &= ~within_crossing_shift(fit, peaks.points)
    elsewhere = _connected(peaks, 2 * track.width + _ROW_STEP * track.depth) & strays
    lost = elsewhere.any(axis=1)
    # Where the arc has left the window, other lines contradict it less.
    most = _MOST_STRAYS_SHALLOW * rows + _SPARE_ROWS if shallow else _MOST_STRAYS * rows
    if lost.sum() > most or np.sum(lost & visible) > _MOST_STRAYS_VISIBLE * rows:
        return NO_ARC
    return ""


def _connected(peaks: Peaks, distance: float) -> Mask:
    """Return the peaks that have another within ``distance`` Hz at a neighbouring bias."""
    order = np.argsort(peaks.points.bias)
    center = peaks.points.center[order]
    linked = np.abs(center[1:, :, None] - center[:-1, None]) < distance
    connected = np.zeros(center.shape, bool)
    connected[order[1:]] |= linked.any(axis=2)
    connected[order[:-1]] |= linked.any(axis=1)
    return connected


def _judged(track: Track, tracks: Sequence[Track], peaks: Peaks) -> Track:
    reason = objection(track, tracks, peaks) if track.fit.found else ""
    return track.refused(reason) if reason else track


def _yields(arc: Track, other: Track, bias: Floats, guess: Mapping[str, float]) -> bool:
    """Return whether an arc is the other's two-photon line, its flanks or a mere neighbour."""
    if not arc.follows(other, bias) and not other.follows(arc, bias):
        return (
            other.depth > _DEEPER * arc.depth
            and other.fit.used.sum() > _LEAST_ROWS * arc.fit.used.sum()
        )
    apart = other.fit.f_max - arc.fit.f_max
    if TWO_PHOTON[0] < apart < TWO_PHOTON[1]:
        return is_two_photon_of(arc, other, guess)
    # An avoided crossing cuts an arc in two, and the upper part has the top.
    disjoint = np.sum(arc.fit.used & other.fit.used) < _MOST_OVERLAP * other.fit.used.sum()
    below = arc.fit.centers[arc.fit.used].max() < other.fit.centers[other.fit.used].min()
    return bool(disjoint and below and abs(apart) < TWO_PHOTON[0])
