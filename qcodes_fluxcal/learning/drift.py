"""Offsets as a state in time: a random walk, a steady rate, and jumps.

All three are columns of a ``LocalFit`` that vanish at the last setting, so the rows are those of
the run's end. The sizes of the walk and of the rates are those that the evidence favours. Jumps
are added one by one, each at the setting where it explains most.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.effects import QUIET, WALKS, OffsetDrift, QubitDrift, mean_size
from .local_blocks import Block, Estimate, LocalFit, LocalStep
from .solver import Solution

# The sizes of steady rates that are weighed, in Φ0 a setting.
_RATES = WALKS / 4
# Twice the log of the odds that bring in a drift, and a jump. A run has thousands of places for a
# jump, and a needless drift costs little.
_DRIFT_EVIDENCE, _JUMP_EVIDENCE = 4.0, 16.0
# A short run can hardly see a walk beside a steady rate, but what drifts also wanders: a walk this
# many times smaller than the rate is one standard deviation off.
_STEADIER = 2.5
# The prior size of a jump (Φ0), the most on one qubit, and the points that it needs on each side:
# one could be a wrong line.
_JUMP, _MOST_JUMPS, _LEAST_POINTS = 0.01, 2, 2
# With its jumps a qubit must have so many spare points, and all but the worst must scatter by no
# more than so many errors.
_LEAST_SPARE, _MOST_SCATTER = 3, 2.0
# No calibration could follow a wilder walk (Φ0 a setting), and in a fit it would excuse any line.
_WILDEST_WALK = 1.5e-4
# The walk is straight between knots. Their spacing grows by this share of their age, up to this
# share of the run, since only the recent past says where the offset is now.
_KNOT_GROWTH, _LONGEST_SHARE = 0.4, 0.1


class Jump(NamedTuple):
    """A qubit's offset moved by ``size`` (Φ0) just before this setting."""

    qubit: int
    setting: int
    size: float = 0.0


@dataclass(frozen=True, eq=False)
class Drift:
    """The prior: the sizes of the ``walk`` and ``rate`` (Φ0 a setting), and where ``jumps`` lie.

    ``evidence`` is the log likelihood of each of ``WALKS``.
    """

    walk: float = 0.0
    rate: float = 0.0
    jumps: tuple[Jump, ...] = ()
    evidence: Floats = field(default_factory=QUIET.copy)

    @classmethod
    def as_before(cls, known: OffsetDrift) -> "Drift":
        """Return what an earlier run found, for a run that is too short to find it again."""
        rates = [np.hypot(each.rate, each.rate_error) for each in known.qubits.values()]
        evidence = np.array(known.evidence)
        walks = 2 * (evidence.max() - evidence[0]) > _DRIFT_EVIDENCE
        return cls(known.walk * walks, float(np.mean(rates or 0)), (), evidence)

    def __bool__(self) -> bool:
        return bool(self.walk or self.rate or self.jumps)

    def flux(self, settings: int, qubits: int) -> Floats:
        """Return each (setting, qubit) offset, less the last, for one unit of each parameter."""
        age = np.arange(settings)[::-1, None]
        knots = [0]
        while knots[-1] < settings - 1:
            knots.append(
                knots[-1] + 1 + int(min(_KNOT_GROWTH * knots[-1], _LONGEST_SHARE * settings))
            )
        length = np.diff(knots)
        walk = (age - np.array(knots[:-1], dtype=int)).clip(0, length) / np.sqrt(length)
        smooth = np.column_stack([age, walk])
        flux = np.zeros((settings, qubits, _MOST_JUMPS + smooth.shape[1]))
        flux[..., _MOST_JUMPS:] = -smooth[:, None]
        for jump, slot in self._slots():
            flux[: jump.setting, jump.qubit, slot] = -1
        return flux

    def _slots(self) -> list[tuple[Jump, int]]:
        return [
            (jump, sum(other.qubit == jump.qubit for other in self.jumps[:index]))
            for index, jump in enumerate(self.jumps)
        ]

    def deviation(self, parameters: int) -> Floats:
        """Return the prior's widths: of the jumps, the rate, and each stretch of the walk."""
        stretches = parameters - _MOST_JUMPS - 1
        return np.array([*[_JUMP] * _MOST_JUMPS, self.rate, *[self.walk] * stretches])

    def block(self, slope: Floats, drifted: Floats) -> Block:
        """Return the block, for (setting, qubit) slopes and the offsets' present path."""
        flux = self.flux(*slope.shape)
        return Block(slope[..., None] * flux, self.deviation(flux.shape[-1]), slope * drifted)

    def path(self, estimate: Estimate, settings: int) -> Floats:
        """Return each (setting, qubit) offset, less the last."""
        return np.asarray(
            (self.flux(settings, len(estimate.values)) * estimate.values).sum(axis=-1)
        )

    def found_jumps(self, estimate: Estimate) -> list[Jump]:
        """Return the jumps with their sizes."""
        return [
            jump._replace(size=estimate.values[jump.qubit, slot]) for jump, slot in self._slots()
        ]

    @staticmethod
    def found_rates(estimate: Estimate, signs: Floats) -> list[QubitDrift]:
        """Return each qubit's steady rate, for rows that are yet to be multiplied by ``signs``."""
        rates = (
            each[:, _MOST_JUMPS]
            for each in (estimate.values, estimate.errors, estimate.with_offset)
        )
        return [
            QubitDrift(rate=sign * rate, rate_error=error, correlation=correlation)
            for sign, rate, error, correlation in zip(signs, *rates, strict=True)
        ]


class DriftSearch:
    """Weighs kinds of drift against a fit of the rows, with any ``others`` blocks free too."""

    def __init__(
        self, solution: Solution, residual: Floats, drifted: Floats, others: dict[str, Block]
    ) -> None:
        self._solution, self._residual, self._drifted, self._others = (
            solution,
            residual,
            drifted,
            others,
        )

    def _fit(self, drift: Drift) -> tuple[LocalFit, int]:
        block = drift.block(self._solution.slope, self._drifted)
        fit = LocalFit(self._solution, self._residual, {"drift": block, **self._others})
        return fit, block.columns.shape[-1]

    def best(self, present: Drift, sound: Mask) -> Drift:
        """Return the likeliest drift. The ``sound`` qubits decide the walk and the rate.

        A jump can pass for a wild walk and a steady rate for jumps, so both get to go first.
        """
        smooth, score = self._sized(replace(present, jumps=()), sound)
        candidates = [(score, smooth)]
        for start in (smooth, present) if smooth else (smooth,):
            if (jumpy := self.with_jumps(start)).jumps:
                jumpy, score = self._sized(jumpy, sound)
                candidates.append(
                    (score - _JUMP_EVIDENCE * sum(sound[jump.qubit] for jump in jumpy.jumps), jumpy)
                )
        return max(reversed(candidates), key=lambda each: each[0])[1]

    def _sized(self, drift: Drift, sound: Mask) -> tuple[Drift, float]:
        """Return the drift with the sizes that the data give, and its evidence."""
        fit, count = self._fit(drift)

        def evidence(drifts: list[Drift]) -> Floats:
            return fit.evidence("drift", [each.deviation(count) for each in drifts]) @ sound

        still = replace(drift, walk=0.0, rate=0.0)
        without = float(evidence([still])[0])
        for _ in range(2):
            by_rate = evidence([replace(drift, rate=rate) for rate in _RATES])
            rate = mean_size(_RATES, by_rate / 2)
            by_walk = evidence([replace(drift, rate=rate, walk=walk) for walk in WALKS])
            drifts = max(by_rate.max(), by_walk.max()) > without + _DRIFT_EVIDENCE
            steadier = np.log(WALKS / rate).clip(max=0) / np.log(_STEADIER)
            odds = -(steadier**2) / 2 if drifts else QUIET
            likely = by_walk / 2 + odds
            drift = replace(
                drift,
                rate=rate,
                walk=min(mean_size(WALKS, likely), _WILDEST_WALK),
                evidence=likely - likely.max(),
            )
            if not drifts:
                return replace(still, evidence=drift.evidence), without
        return drift, float(evidence([drift])[0])

    def path(self, drift: Drift) -> Floats:
        """Return each (setting, qubit) offset, less the last, as this drift would have it."""
        return drift.path(self._fit(drift)[0].solve().estimates["drift"], len(self._drifted))

    def with_jumps(self, drift: Drift) -> Drift:
        """Return ``drift`` with the jumps that the data show, looked for afresh."""
        drift = replace(drift, jumps=())
        for _ in range(_MOST_JUMPS):
            evidence = _jump_evidence(self._fit(drift)[0].solve(), drift.jumps)
            rows = np.flatnonzero(evidence.max(axis=0) > _JUMP_EVIDENCE)
            if not rows.size:
                break
            found = (Jump(int(row), int(evidence[:, row].argmax()) + 1) for row in rows)
            drift = replace(drift, jumps=(*drift.jumps, *found))
        if not drift.jumps:
            return drift
        # Jumps could prop up a fit that is wrong altogether, so they must explain all of it.
        solution, residual, _ = self._fit(drift)[0].solve()
        spare = ((solution.weight > 0) - solution.leverage).sum(axis=0)
        squares = np.sort(solution.weight * residual**2, axis=0)[:-1].sum(axis=0)
        sound = (spare > _LEAST_SPARE) & (squares < _MOST_SCATTER**2 * spare)
        return replace(drift, jumps=tuple(jump for jump in drift.jumps if sound[jump.qubit]))


def _jump_evidence(step: LocalStep, known: tuple[Jump, ...]) -> Floats:
    """Return the evidence for one more jump just after each (setting, qubit), by running sums."""
    solution = step.solution
    assert solution.projected is not None
    weighted = solution.weight * solution.slope
    target = np.cumsum(weighted * step.residual, axis=0)
    taken = np.cumsum(weighted.T[..., None] * solution.projected, axis=1)
    normal = (np.cumsum(weighted * solution.slope, axis=0) - (taken**2).sum(axis=2).T).clip(min=0)
    evidence = target**2 / (normal + _JUMP**-2) - np.log1p(normal * _JUMP**2)
    before = np.cumsum(solution.weight > 0, axis=0)
    points = np.minimum(before, before[-1] - before)
    for row, setting, _ in known:
        points[:, row] = np.minimum(
            points[:, row], np.abs(before[:, row] - before[setting - 1, row])
        )
    return np.where(points >= _LEAST_POINTS, evidence, 0)
