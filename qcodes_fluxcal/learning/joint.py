"""The joint fit: which candidate lines are the qubits', and the parameters that they give.

A point is admitted once a single candidate, on a single side of the sweet spot, agrees with the
prediction. Until then it waits, and a point that the other points contradict is sent back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.scans import Sightings, nearest, pick
from ..model.arrays import Floats, Integers, Mask
from ..model.chip import Chip
from ..model.parameters import F_MAX, predict, predict_flux, spectrum_of
from ..model.transmon import transmon_flux
from ..model.uncertainty import Uncertainty
from .companions import Companion, sort_candidates
from .defects import LARGEST_TLS_SHIFT, FixedMode, find_spurs
from .noise import PAPER_NOISE, estimate_noise
from .prior import Prior
from .shifts import Neighbours, Shifts
from .solver import Points, Solution, solve
from .zz_fit import Evidence, fit_zz

GATE = 4.0
"""How many standard errors a point may lie from its prediction."""
# While the prediction is vaguer than the noise, its tails are those of the prior, and heavier.
_VAGUE_GATE = 5.5
_DECISIVE = 12.0
_ROUGH_PREDICTION = 1e7
_ZZ_POINTS = 6000
_SPARE_FOR_NOISE, _SPARE_LAYOUTS = 1.5, 15


class Residuals(NamedTuple):
    """The (layout, qubit) candidate nearest to a prediction made without it, and its miss (Hz)."""

    choice: Integers
    miss: Floats
    error: Floats


class JointFit:
    """Sightings at many bias settings, and the present best fit to them.

    Attributes:
        choice: (layout, qubit) index of the admitted candidate, or -1.
        tracked: The qubits whose points may be admitted.
        zones: Frequencies whose points are kept out.
        zz: The strength of the ZZ shift, 1 being the paper's. Fitted if given as None.
        zz_due: The spare points per qubit at which the ZZ shift is fitted next.
        judged_from: The setting at which each qubit was last found afresh.
        was_lost: The qubits that had been tracked, and then had to be found afresh.
    """

    def __init__(self, chip: Chip, prior: Prior, zz: float | None = None) -> None:
        count = len(chip.qubits)
        self.prior, self.neighbours = prior, Neighbours(chip)
        self.parameters = prior.mean.copy()
        self.noise = np.full(count, PAPER_NOISE)
        self.fits_zz, self.zz = zz is None, 0.4 if zz is None else zz
        self.zz_error, self.zz_due = 0.5 * self.fits_zz, 3.0
        self.judged_from = np.zeros(count, dtype=int)
        self.tracked = np.ones(count, dtype=bool)
        self.silent = np.zeros(count, dtype=bool)
        self.was_lost = np.zeros(count, dtype=bool)
        self.spurs: list[FixedMode] = []
        self.companions: list[Companion] = []
        self.zones = [
            FixedMode(row, (low + high) / 2, (high - low) / 2)
            for row, qubit in enumerate(chip.qubits.values())
            for low, high in qubit.avoid
        ]
        self.voltages = np.empty((0, len(chip.line_names)))
        self.choice = np.empty((0, count), dtype=np.intp)
        self.shifts = Shifts(*np.zeros((len(Shifts._fields), 0, count)))
        self.sightings: Sightings
        self.centres: Floats
        self.follows: Mask
        self.solution: Solution = solve(
            Points(self.voltages, *np.empty((2, 0, count))), prior, self.parameters, steps=0
        )

    @property
    def uncertainty(self) -> Uncertainty:
        """The covariance of what is being fitted."""
        return self.solution.uncertainty

    @property
    def admitted(self) -> Mask:
        """The (layout, qubit) points in the fit."""
        return self.choice >= 0

    def extend(self, voltages: Floats, sightings: Sightings) -> None:
        """Add settings, with none of their points admitted yet."""
        if len(self.voltages):
            sightings = Sightings._make(
                map(np.concatenate, zip(self.sightings, sightings, strict=True))
            )
        self.voltages, self.sightings = np.concatenate([self.voltages, voltages]), sightings
        blank = np.zeros((len(voltages), len(self.noise)))
        self.choice = np.concatenate([self.choice, np.full(blank.shape, -1)])
        self.shifts = Shifts(*(np.concatenate([values, blank]) for values in self.shifts))
        self.set_aside(self.spurs)

    def assume_zz(self, strength: float, correction: float) -> None:
        """Take the ZZ shift as an earlier run found it; a few layouts could not improve on that."""
        self.zz, self.zz_error, self.fits_zz = strength, 0.0, False
        self.neighbours.settle(correction)

    def start_from(self, parameters: Floats) -> None:
        """Fit every sighting at once, robustly, from a rough estimate."""
        self.parameters = parameters
        predicted = predict(parameters, self.voltages)[0]
        self.choice = nearest(self.centres, predicted)
        self.solution = replace(
            self.solution,
            predicted=predicted,
            variance=np.full(self.choice.shape, _ROUGH_PREDICTION**2),
        )
        self.correct()
        self.refit(steps=60, robust=True)

    def zz_doubt(self) -> Floats:
        """Return the change of the ZZ shift (Hz) if the guessed anharmonicities are all off."""
        known = self.neighbours.known
        observed, _, scan = self._neighbourhood(slice(None))
        moved = known._replace(correction=known.correction + known.error / 10)
        after, before = (self.neighbours.zz(observed, scan, each)[0] for each in (moved, known))
        return 10 * self.zz * (after - before)

    def residual_zz(self) -> Floats:
        """Return the size of the ZZ shift (Hz) that is left after the correction."""
        if not self.zz and not self.fits_zz:
            return self.shifts.zz
        return np.hypot(self.zz_error * self.shifts.zz, self.zz * self.shifts.zz_error)

    def look_for_spurs(self) -> None:
        """Set aside the lines that do not move with the bias."""
        slots = np.arange(self.centres.shape[-1])
        unexplained = np.isfinite(self.sightings.centre) & (slots != self.choice[..., None])
        self.set_aside(find_spurs(self.sightings, unexplained & ~self.follows))

    def set_aside(self, spurs: list[FixedMode]) -> None:
        """Treat these as the chip's spurs, and drop admitted points that now look wrong."""
        self.spurs = spurs
        anharmonicity = self.neighbours.anharmonicity
        found = sort_candidates(self.sightings, spurs, anharmonicity)
        self.centres, self.companions, self.follows, _ = found
        self.choice[np.isnan(pick(self.centres, self.choice))] = -1

    def _zz_bound(self) -> float:
        return min(self.zz + 3 * self.zz_error, max(self.zz, 1.0))

    def point_variance(self, choice: Integers) -> Floats:
        """Return the variance (Hz²) of chosen candidates, apart from the common ``noise``."""
        from_line = np.nan_to_num(pick(self.sightings.error, choice)) ** 2
        return from_line + self.shifts.variance(self._zz_bound())

    def points(self) -> Points:
        """Return the admitted points, as uncoupled frequencies."""
        frequency = pick(self.centres, self.choice) - self.shifts.total(self.zz)
        error = np.sqrt(self.point_variance(self.choice) + self.noise**2)
        return Points(self.voltages, frequency, error)

    def refit(self, *, steps: int = 6, robust: bool = False, tolerance: float = 0.05) -> None:
        """Fit the admitted points."""
        self.solution = solve(
            self.points(),
            self.prior,
            self.parameters,
            steps=steps,
            robust=robust,
            tolerance=tolerance,
        )
        self.parameters = self.solution.parameters

    def correct(self, settings: Mask | slice = slice(None), *, exact: bool | None = False) -> None:
        """Recompute how neighbours push the lines. A missing line takes its predicted value."""
        if not self.neighbours.couplings.strength.size:
            return
        for chunk in self._chunks(settings):
            shifts = self.neighbours.shifts(*self._neighbourhood(chunk), exact=exact)
            for old, new in zip(self.shifts, shifts, strict=True):
                old[chunk] = new

    def _chunks(self, settings: Mask | slice) -> list[Integers]:
        """Return the settings in sets small enough to stay in the processor's cache."""
        chosen = np.arange(len(self.choice))[settings]
        return np.array_split(chosen, 1 + len(chosen) * len(self.noise) // 16_000)

    def _neighbourhood(self, settings: Integers | slice) -> tuple[Floats, Floats, Integers]:
        """Return where each line is, how well that is known, and the scan that drove it."""
        choice = self.choice[settings]
        measured = pick(self.centres[settings], choice)
        predicted = self.solution.predicted[settings] + self.shifts.dispersive[settings]
        vagueness = np.sqrt(self.solution.variance[settings])
        # A silent qubit is parked near its sweet spot, wherever its offset may be.
        vagueness = np.where(self.silent, vagueness.clip(max=6e7), vagueness)
        driven = np.isfinite(self.sightings.low[settings]) & ~self.silent
        scan = np.nan_to_num(pick(self.sightings.scan[settings], choice)).astype(np.intp)
        return (
            np.where(choice >= 0, measured, predicted),
            np.where(choice >= 0, self.noise, vagueness),
            np.where(driven, scan, -1),
        )

    def residuals(self) -> Residuals:
        """Return how far the nearest candidate lies from a fit that leaves its point out."""
        solution = self.solution
        expected = solution.predicted + self.shifts.total(self.zz)
        in_fit = np.where(
            self.admitted & solution.checked, pick(self.centres, self.choice) - expected, 0
        )
        expected = expected - in_fit * (solution.leverage / (1 - solution.leverage))
        choice = np.where(self.admitted, self.choice, nearest(self.centres, expected))
        variance = solution.variance / (1 - solution.leverage) + self.point_variance(choice)
        miss = pick(self.centres, choice) - expected
        return Residuals(choice, miss, np.sqrt(variance + self.noise**2))

    def update(self, rounds: int = 6, *, robust: bool = False, tolerance: float = 0.05) -> None:
        """Admit, reject and refit until nothing changes, tuning the noise and the prior."""
        for _ in range(rounds):
            before = self.choice.copy()
            residuals = self.residuals()
            retuned = self._tune(residuals)
            self._reject(residuals)
            self._admit(residuals)
            changed = (before != self.choice).any(axis=1)
            if not (changed.any() or retuned):
                break
            if changed.any():
                self.correct(changed)
            self.refit(robust=robust, tolerance=tolerance)

    def in_zone(self) -> Mask:
        """Return the (layout, qubit) points predicted inside a zone."""
        inside = np.zeros(self.choice.shape, dtype=bool)
        for row, centre, half_width in self.zones:
            inside[:, row] |= np.abs(self.solution.predicted[:, row] - centre) < half_width
        return inside

    def _gate(self, error: Floats) -> Floats:
        return np.where(error > 4 * self.noise + 2e6, _VAGUE_GATE, GATE)

    def _reject(self, residuals: Residuals) -> None:
        excess = np.abs(residuals.miss) / residuals.error / self._gate(residuals.error)
        excess = np.where(self.admitted, excess, 0)
        # One bad point makes others look bad too, so only the worst goes, and those that the
        # robust loss has already silenced.
        worst = (excess == excess.max(axis=0, initial=0)) | self._silenced()
        self.choice[((excess > 1) & worst) | self.in_zone()] = -1

    def _silenced(self) -> Mask:
        full = 1 / (self.point_variance(self.choice) + self.noise**2)
        return np.asarray((self.solution.weight < 0.1 * full) | (self.solution.leverage < 0.02))

    def _admit(self, residuals: Residuals, *, force: Mask | None = None) -> None:
        waiting = (self.solution.weight == 0) & ~self.admitted & self.tracked & ~self.in_zone()
        size = np.abs(residuals.miss) / residuals.error
        waiting &= (size < self._gate(residuals.error)) if force is None else force & (size >= 0)
        settings = np.flatnonzero(waiting.any(axis=1))
        if not settings.size:
            return
        choice, miss, error = Residuals._make(values[settings] for values in residuals)
        centres = self.centres[settings]
        chosen = pick(centres, choice)
        rivals = (centres - (chosen - miss)[..., None]) ** 2 - miss[..., None] ** 2
        contested = (rivals < _DECISIVE * error[..., None] ** 2).sum(axis=-1) > 1
        clear = waiting[settings] & ~contested & self._side_is_clear(settings, chosen)
        self.choice[settings] = np.where(clear, choice, self.choice[settings])

    def _side_is_clear(self, settings: Integers, frequency: Floats) -> Mask:
        """Return where the mirror image across a sweet spot is ruled out, or makes no odds."""
        voltages = self.voltages[settings]
        flux = predict_flux(self.parameters, voltages)
        predicted = np.abs(flux - np.round(flux))
        measured = transmon_flux(frequency, *spectrum_of(self.parameters))
        variance = self.uncertainty.flux_errors(voltages) ** 2
        odds = 2 * np.minimum(predicted * measured, (0.5 - predicted) * (0.5 - measured))
        bend = np.pi**2 / 4 * self.parameters[:, F_MAX] * variance
        return np.asarray((odds > _DECISIVE * variance) | (bend < self.noise / 2))

    def challenge(self, rows: Mask) -> None:
        """Test whether points admitted early are what keeps later ones out, and swap them if so."""
        choice, parameters = self.choice.copy(), self.parameters.copy()
        residuals = self.residuals()
        self._admit(residuals, force=np.broadcast_to(rows, choice.shape))
        self.refit()
        for _ in range(min(len(choice), 20)):
            before = self.choice.copy()
            self._reject(self.residuals())
            if (before == self.choice).all():
                break
            self.refit()
        self.update(3)
        worse = rows & (self.admitted.sum(axis=0) <= (choice >= 0).sum(axis=0))
        self.choice[:, worse], self.parameters[worse] = choice[:, worse], parameters[worse]
        self.correct()
        self.refit()

    def _tune(self, residuals: Residuals) -> bool:
        """Re-estimate the noise, the crosstalk level and the ZZ strength; say if any moved."""
        usable = (residuals.choice >= 0) & self.tracked & ~self.in_zone() & self.solution.checked
        own = self.point_variance(residuals.choice)
        noise = estimate_noise(residuals.miss, residuals.error, own, self.noise, usable)
        spare = (self.admitted - self.solution.leverage).sum() / max(self.tracked.sum(), 1)
        if (
            self.uncertainty.shared is not None
            and len(own) < self.voltages.shape[1] + _SPARE_LAYOUTS
        ):
            # Until then the shared covariance is too rough to tell noise from crosstalk.
            noise, spare = self.noise, 0
        elif spare < _SPARE_FOR_NOISE:
            # The few points that check each other so far are those of the sweep, and untypical.
            noise = np.maximum(noise, np.minimum(self.noise, PAPER_NOISE))
        floor = np.median(own[-8:])
        moved = bool(np.abs(np.log((noise**2 + floor) / (self.noise**2 + floor))).mean() > 0.1)
        self.noise = noise
        # Points that are kept out cannot raise the crosstalk level that keeps them out.
        vague = usable & (self.solution.variance > 9 * self.noise**2) & (self.solution.weight == 0)
        surprising = vague & (np.abs(residuals.miss) > GATE * residuals.error)
        if self.prior.learns_matrix and surprising.sum() > 0.3 * vague.sum() + 0.3 * len(noise) + 2:
            moved |= self.prior.widen()
        else:
            moved |= self.prior.adapt(self.parameters, self.solution.determined)
        return self._tune_zz(residuals, usable, spare) or moved

    def _tune_zz(self, residuals: Residuals, usable: Mask, spare: float) -> bool:
        neighbours = self.neighbours
        if neighbours.settled or not (self.fits_zz or self.zz) or not self.shifts.zz.any():
            return False
        # The grid is dear, so it waits for enough spare points, and then for a third more.
        if spare < self.zz_due:
            return False
        self.zz_due = 1.3 * spare
        recent = slice(-max(_ZZ_POINTS // len(self.noise), 30), None)
        observed, _, scan = self._neighbourhood(recent)
        miss = np.where(usable, residuals.miss, np.nan)[recent]
        evidence = Evidence(
            observed,
            scan,
            self.zz * self.shifts.zz[recent],
            np.where(np.abs(miss) < LARGEST_TLS_SHIFT, miss, np.nan),
            (residuals.error**2 - (self._zz_bound() * self.shifts.zz_error) ** 2)[recent],
            self.parameters[:, F_MAX] - observed,
        )
        found = fit_zz(neighbours, evidence, None if self.fits_zz else self.zz)
        self.zz, self.zz_error, neighbours.known = found
        for chunk in self._chunks(slice(None)):
            observed, _, scan = self._neighbourhood(chunk)
            self.shifts.zz[chunk], variance = neighbours.zz(observed, scan, neighbours.known)
            self.shifts.zz_error[chunk] = np.sqrt(variance)
        return True

    def expect(self, voltages: Floats) -> tuple[Floats, Floats]:
        """Return where each line should be at one setting, and the standard error of that (Hz)."""
        frequency = predict(self.parameters, voltages)[0]
        error = self.uncertainty.frequency_errors(self.parameters, voltages[None])[0]
        flux_error = self.uncertainty.flux_errors(voltages[None])[0]
        bend = np.pi**2 / 4 * self.parameters[:, F_MAX] * flux_error**2
        error = np.sqrt(error**2 + 2 * bend**2 + self.noise**2)
        shifts = self.neighbours.shifts(frequency, error, np.where(self.silent, -1, 0))
        return frequency + shifts.total(self.zz), np.sqrt(
            error**2 + shifts.variance(self._zz_bound())
        )
