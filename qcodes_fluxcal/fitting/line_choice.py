"""Choose the qubit's line among the features of one trace, or say why there is no choosing."""

from enum import IntEnum
from typing import NamedTuple

from .line_result import LineFit, Peak

MOST_PEAKS = 5
# A runner-up with more than this share of the best line's strength leaves the choice open.
_RIVAL = 0.8
# Less is enough within a few widths, where the two may be the halves of one over-driven line.
_CLOSE_RIVAL = 0.5
# A feature cut by the edge that is this much stronger than the best line may be the real one.
_EDGE_RIVAL = 1.2
# Two more bumps with this share of a line's strength, unless it is this significant, mean drift.
_CROWD, _UNMISTAKABLE = 0.35, 15
# The two-photon line lies half the anharmonicity below the qubit's (Hz): for any transmon, and
# for the usual ones.
_TWO_PHOTON, _USUAL_TWO_PHOTON = (70e6, 180e6), (85e6, 115e6)
# Measured two-photon lines are 0.1 to 0.4 times as wide as the qubit's and up to 4 times as tall.
# These leave room for the errors of a fit.
_TWO_PHOTON_WIDTH, _HUMP, _TWO_PHOTON_HEIGHT = 0.6, 20.0, 6.0


class Kind(IntEnum):
    """What a fitted component is. Without a line, the highest kind present is the reason."""

    FAINT = 0
    WIDE = 1
    CUT = 2
    JUMP = 3
    LINE = 4


REASONS: dict[int, str] = {
    Kind.FAINT: "no line stands out from the noise; widen the scan, drive harder or average more",
    Kind.WIDE: "the strongest feature is about as wide as the scan; widen it or lower the drive",
    Kind.CUT: "the strongest feature is cut by the edge of the scan; move or widen the window",
    Kind.JUMP: "the baseline jumps during the scan; measure again",
}


class Feature(NamedTuple):
    """A component: the root of its summed squares, its `Kind`, and its width in ``points``.

    It is ``ragged`` if a Lorentzian in white noise does not describe it.
    """

    strength: float
    kind: int
    points: float
    peak: Peak
    ragged: bool = False


def choose(features: list[Feature]) -> LineFit:
    """Return the verdict on a trace's features, which come strongest first."""
    if len(features) == 1 and features[0].kind == Kind.LINE:
        peak = features[0].peak
        return LineFit(True, peak.center, peak.center_error, peak.width, "", (peak,))
    lines = [feature for feature in features if feature.kind == Kind.LINE]
    if not lines:
        kind = max(feature.kind for feature in features)
        return LineFit(False, reason=REASONS[kind], cut_by_edge=kind in (Kind.WIDE, Kind.CUT))
    peaks = tuple(line.peak for line in lines[:MOST_PEAKS])
    cut = any(f.kind == Kind.CUT and f.strength > lines[0].strength for f in features)
    rivals = [f for f in features if not any(_gives_way(f, line) for line in lines)]
    best = next((f for f in rivals if f.kind == Kind.LINE), lines[0])
    if reason := _doubt(best, [f for f in rivals if f is not best]):
        cut |= reason == REASONS[Kind.WIDE]
        return LineFit(False, reason=reason, peaks=peaks, cut_by_edge=cut)
    peak = best.peak
    return LineFit(True, peak.center, peak.center_error, peak.width, "", peaks, cut)


def _gives_way(feature: Feature, line: Feature) -> bool:
    """Return whether a feature, however tall, is a line's two-photon partner or a glitch by it."""
    glitch = (
        feature.points < 1 and line.points > 3 and line.strength > _CLOSE_RIVAL * feature.strength
    )
    return glitch or _two_photon(feature.peak, line.peak)


def _two_photon(lower: Peak, upper: Peak) -> bool:
    """Return whether ``lower`` is the 0-2 transition of the qubit at ``upper``.

    A mixer's copy can lie as far above a line, but is driven less: it is neither wider nor as tall.
    """
    distance = upper.center - lower.center
    if not _TWO_PHOTON[0] < distance < _TWO_PHOTON[1]:
        return False
    if lower.width < _TWO_PHOTON_WIDTH * upper.width:
        # A low hump that is broader still is part of the background.
        hump = upper.width > _HUMP * lower.width and upper.height < lower.height / 2
        return lower.height < _TWO_PHOTON_HEIGHT * upper.height and not hump
    usual = _USUAL_TWO_PHOTON[0] < distance < _USUAL_TWO_PHOTON[1]
    return usual and upper.height > 0.85 * lower.height


def _doubt(best: Feature, others: list[Feature]) -> str:
    """Return why the best line may not be the qubit's, or nothing."""
    lead, line = best.strength, best.peak
    bumps = sum(
        f.strength > _CROWD * lead and 1 / 3 < f.peak.width / line.width < 12 for f in others
    )
    if bumps > 1 and line.significance < _UNMISTAKABLE:
        return "the baseline wanders as much as any line stands out; average more or scan faster"
    for strength, kind, _, peak, _ in others:
        close = abs(peak.center - line.center) < 4 * min(peak.width, line.width)
        if kind == Kind.WIDE and strength > 2 * lead and peak.width < 12 * line.width:
            return REASONS[Kind.WIDE]
        if kind == Kind.CUT:
            rival = strength > (_CLOSE_RIVAL / 2 if close else _EDGE_RIVAL) * lead
            if rival or (strength > _CROWD * lead and _two_photon(line, peak)):
                return REASONS[Kind.CUT]
        if kind == Kind.LINE and strength > (_CLOSE_RIVAL if close else _RIVAL) * lead:
            return (
                f"the lines at {line.center:.7g} Hz and {peak.center:.7g} Hz are too alike "
                "to choose between; narrow the window or lower the drive"
            )
    return ""
