"""From a finished joint fit to a calibration with a verdict."""

from typing import NamedTuple

import numpy as np

from ..errors import AnalysisError
from ..fitting.scans import pick
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration, Zone
from ..model.parameters import ASYMMETRY_SQUARED, F_MAX, LINES, OFFSET, ROW, predict
from ..model.region import Reach, Region
from ..model.uncertainty import MEDIAN_PER_DEVIATION, Uncertainty, compress
from .budget import error_budget
from .checking import SPUR_ZONE_WIDTHS
from .criteria import training_verdict, zone_notes
from .defects import LARGEST_TLS_SHIFT, FixedMode, find_spurs, find_tls
from .diagnosis import failures
from .estimator import Estimator
from .inheritance import keep_rows, left_out, provenance_after
from .joint import GATE, JointFit
from .paper import least_squares_uncertainty, measured_flux, train_matrix
from .solver import full_uncertainty

# A zone ends where the pull is near the noise, so the pull on the rest of the band grows with it.
_TLS_PULL = 0.004
# In median errors.
_UNCLEAN = 3.5


class Conclusion(NamedTuple):
    """A calibration, and (layout, qubit) uncoupled frequencies and residuals (Hz) behind it.

    A point that is not ``used`` may only have been unclear. The fit contradicts the ``rejected``.
    """

    calibration: Calibration
    frequency: Floats
    residual: Floats
    used: Mask
    rejected: Mask


def predicted_errors(
    parameters: Floats, uncertainty: Uncertainty, region: Region, idle: Mask
) -> Floats:
    """Return each qubit's expected median frequency error (Hz) over the region."""
    errors = uncertainty.frequency_errors(parameters, Reach(region, parameters, idle).sample())
    return MEDIAN_PER_DEVIATION * np.median(errors, axis=0)


def polish(fit: JointFit) -> list[FixedMode]:
    """Bring the fit to convergence with TLS zones left out, and return those zones."""
    small = fit.choice.size < 200_000
    if small:
        fit.correct(exact=None)
        fit.refit(steps=10, robust=True)
    for _ in range(3 if small else 1):
        fit.zz_due = 1.0
        fit.update(4 if small else 1, robust=True)
    residuals = fit.residuals()
    miss = np.where(fit.tracked & ~fit.in_zone(), residuals.miss, np.nan)
    # With parameters held fixed, a stale model can look like a crossing.
    trusted = fit.prior.free.all() or fit.prior.fresh_arcs
    crossings = find_tls(fit.solution.predicted, miss, residuals.error) if trusted else []
    fit.zones += crossings
    fit.choice[fit.in_zone()] = -1
    if small or crossings:
        fit.refit(robust=True)
    if small:
        fit.update(4, robust=True)
        fit.refit(steps=30, robust=True, tolerance=1e-4)
    return crossings


def conclude(
    fit: JointFit, start: Calibration, wanted: Mask, region: Region, estimator: Estimator
) -> Conclusion:
    """Finish the fit of the ``wanted`` qubits; the others keep what ``start`` says of them."""
    crossings = polish(fit)
    points = fit.points()
    parameters = fit.parameters.copy()
    if estimator.method == "paper":
        # The paper's cost has no weights, so points near a resonance or a ZZ pole are left out.
        clean = points.error < _UNCLEAN * np.median(points.error[fit.admitted])
        clean |= (clean & fit.admitted).sum(axis=0) < 1.5 * points.voltages.shape[1]
        flux = measured_flux(parameters, points.voltages, np.where(clean, points.frequency, np.nan))
        parameters[:, LINES] = fit.prior.mean[:, LINES]
        parameters = train_matrix(
            parameters, points.voltages, flux, optimizer=estimator.optimizer
        ).parameters
        errors = np.where(np.isnan(flux), np.nan, points.error)
        uncertainty = least_squares_uncertainty(
            parameters, points.voltages, errors, fit.prior.earlier
        )
    else:
        uncertainty = full_uncertainty(points, fit.prior, fit.solution)
    uncertainty = _with_model_errors(uncertainty, fit, crossings)
    parameters[:, ASYMMETRY_SQUARED] = parameters[:, ASYMMETRY_SQUARED].clip(min=0)
    predicted = fit.solution.predicted
    if estimator.method == "paper":
        predicted = predict(parameters, points.voltages)[0]

    names = np.array(start.qubits)
    faults = failures(fit, start, wanted)
    failed = np.isin(np.arange(len(names)), list(faults))
    untouched = ~wanted | failed
    if not (wanted & ~failed).any():
        raise AnalysisError(
            f"No qubit could be calibrated ({next(iter(faults.values())).reason}). Check the drive "
            "power and the readout, the linewidth, and f_max and the period in the chip file."
        )
    parameters[untouched] = start.parameters[untouched]
    provenance = provenance_after(start, fit.prior, fit.voltages, uncertainty, ~untouched)
    uncertainty = keep_rows(uncertainty, start.uncertainty, untouched)
    uncertainty = _to_measured_branch(parameters, uncertainty, start)
    excluded, inherited = left_out(start, wanted, fit.prior.warm)
    excluded |= {str(names[row]): fault.reason for row, fault in faults.items()}
    idle = np.isin(names, list(excluded))
    expected = predicted_errors(parameters, uncertainty, region, idle)
    good = wanted & ~failed
    noise = np.sqrt(
        fit.noise**2 + np.median(pick(fit.sightings.error, fit.choice)[fit.admitted]) ** 2
    )

    # A warm run keeps out of the known zones, so it could not find them again.
    zones = list(start.zones) if fit.prior.warm else []
    for kind, features in (("tls", crossings), ("spur", _spurs(fit))):
        for row, centre, half in features:
            half *= SPUR_ZONE_WIDTHS if kind == "spur" else 1
            known = any(z.qubit == names[row] and z.low < centre < z.high for z in zones)
            if good[row] and not known:
                zones.append(Zone(str(names[row]), centre - half, centre + half, kind))
    summary = {
        "noise": float(np.median(noise[good])),
        "predicted_error": float(np.median(expected[good])),
        "zz_strength": fit.zz if fit.shifts.zz.any() else 0.0,
        "anharmonicity_correction": fit.neighbours.known.correction,
    }
    used = fit.admitted & good
    summary |= error_budget(
        start.chip,
        fit.solution.predicted,
        pick(fit.sightings.error, fit.choice)[used],
        fit.shifts.dispersive_error[used],
        fit.residual_zz()[used],
    )
    widths = np.ma.masked_invalid(np.where(used, pick(fit.sightings.width, fit.choice), np.nan))
    linewidths = dict(start.linewidths)
    if widths.count():
        summary["linewidth"] = float(np.ma.median(widths))
        own = np.ma.median(widths, axis=0).filled(np.nan)
        linewidths |= {str(n): float(hz) for n, hz in zip(names, own, strict=True) if hz > 0}
    verdict = training_verdict(fit, start, faults, good, expected, noise, estimator.tolerance)
    verdict += zone_notes([zone for zone in zones if zone.qubit in names[wanted]]) + inherited
    calibration = Calibration.from_parameters(
        start.chip,
        parameters,
        uncertainty=_rounded(uncertainty),
        method=estimator.method,
        verdict=verdict,
        excluded=excluded,
        zones=zones,
        summary=summary,
        units=start.units,
        linewidths=linewidths,
        provenance=provenance,
    )
    choice, miss, error = fit.residuals()
    frequency = pick(fit.centres, choice) - fit.shifts.total(fit.zz)
    rejected = (np.abs(miss) > GATE * error) & ~fit.admitted & wanted
    return Conclusion(calibration, frequency, frequency - predicted, used, rejected)


def _spurs(fit: JointFit) -> list[FixedMode]:
    """Return the fixed lines, now that every moving one can be told by its prediction."""
    centres = fit.sightings.centre
    if centres.shape[-1] == 1:
        return []
    predicted = fit.solution.predicted[..., None]
    two_photon = predicted + fit.neighbours.anharmonicity[:, None] / 2
    unexplained = np.arange(centres.shape[-1]) != fit.choice[..., None]
    # Beside the qubit's own line, an extra one may be the other half of a doublet.
    unexplained &= np.abs(centres - predicted) > LARGEST_TLS_SHIFT
    unexplained &= np.abs(centres - two_photon) > LARGEST_TLS_SHIFT
    unexplained &= ~fit.follows
    # A single sighting counts if it rivals the qubit's line, and no other scan contradicts it.
    own = np.take_along_axis(fit.sightings.height, fit.choice.clip(min=0)[..., None], axis=-1)
    unexplained &= fit.admitted[..., None] & (fit.sightings.height > 0.5 * own)
    return fit.spurs + find_spurs(fit.sightings, unexplained, least=1)


def _with_model_errors(
    uncertainty: Uncertainty, fit: JointFit, crossings: list[FixedMode]
) -> Uncertainty:
    """Add, as errors of a whole arc, a wrong ZZ strength and a TLS's pull outside its zone."""
    weight = fit.solution.weight
    mean_shift = (weight * fit.shifts.zz).sum(axis=0) / weight.sum(axis=0).clip(min=1e-30)
    column = np.zeros((*uncertainty.factors.shape[:2], 1))
    column[:, F_MAX, 0] = fit.zz_error * mean_shift
    for row, _, half_width in crossings:
        column[row, F_MAX] = np.hypot(column[row, F_MAX], _TLS_PULL * half_width)
    factors = compress(np.concatenate([uncertainty.factors, column], axis=2))
    return Uncertainty(factors, uncertainty.shared, uncertainty.scale)


def _to_measured_branch(
    parameters: Floats, uncertainty: Uncertainty, start: Calibration
) -> Uncertainty:
    """Pick, in place, among the equivalent descriptions of each qubit's flux.

    A spectrum is even and periodic, so a row's sign and whole flux quanta cannot be measured.
    The period keeps the sign of the guess, and the offset stays within half a quantum of it.
    """
    flipped = np.diag(parameters[:, LINES]) * start.period < 0
    parameters[flipped, ROW] *= -1
    parameters[:, OFFSET] -= np.round(parameters[:, OFFSET] - start.offset)
    factors = uncertainty.factors.copy()
    factors[flipped, ROW] *= -1
    return Uncertainty(factors, uncertainty.shared, uncertainty.scale)


def _rounded(uncertainty: Uncertainty) -> Uncertainty:
    """Return six significant digits, which keeps calibration files small."""

    def short(values: Floats) -> Floats:
        exponent = np.floor(np.log10(np.abs(values), out=np.zeros_like(values), where=values != 0))
        power = 10.0 ** np.abs(5 - exponent)
        small = exponent <= 5
        digits = np.round(np.where(small, values * power, values / power))
        return np.where(small, digits / power, digits * power)

    shared = uncertainty.shared
    return Uncertainty(
        short(uncertainty.factors),
        None if shared is None else (shared + shared.T) / 2,
        uncertainty.scale,
    )
