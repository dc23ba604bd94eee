"""What is special in learning the pulsed matrix: unknown periods, broken lines, tiny elements."""

from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..model.arrays import Floats
from ..model.calibration import Calibration
from ..model.parameters import LINES, OFFSET, SPECTRUM, predict, predict_flux
from ..model.provenance import Provenance
from ..model.terms.exchange import COUPLING_ERROR
from ..model.transmon import transmon_derivatives
from ..model.uncertainty import Uncertainty, compress
from ..model.verdict import Verdict
from .inheritance import is_lasting
from .joint import JointFit
from .prior import Prior

# The flux that the largest amplitude may give, the drift of the offset since the DC calibration,
# and the share of a pulse's flux that other lines may add.
_FULL_SCALE = np.concatenate([[0], np.geomspace(0.002, 3.0, 400)])
_DRIFTS, _DRIFT = np.linspace(-0.024, 0.024, 13), 0.008
_STRAY_FLUX = 0.05
# A probe's error: in Hz, from neighbours' pushes, and in flux, half a step of the drifts above.
_ROUGH_FREQUENCY, _ROUGH_FLUX = 5e6, 0.002
# In χ²: a line 5σ off, one where nobody looked, and a sign unlike the DC line's (odds of 2 to 1).
_OUTLIER_COST, _UNSEEN_COST, _OTHER_SIGN_COST = 25.0, 10.0, 1.5
# A prior this wide cannot bias an element of 0.01% by a visible part of its error bar.
_LEAST_PRIOR_CROSSTALK, _PERIOD_ERROR = 2e-3, 0.12


class Probe(NamedTuple):
    """Per qubit: flux per pulse amplitude of its own line, and how far its line moved (Hz)."""

    sensitivity: Floats
    excursion: Floats


def at_operating_point(dc: Calibration, voltages: Floats) -> Calibration:
    """Return the spectra of ``dc``, with the flux of these DC voltages as the offsets."""
    flux, uncertainty = predict_flux(dc.parameters, voltages), None
    if dc.uncertainty is not None:
        count, old = len(flux), dc.uncertainty.factors
        factors = np.zeros_like(old)
        factors[:, SPECTRUM] = old[:, SPECTRUM]
        by_flux = np.zeros((1, count, OFFSET)), np.ones((1, count))
        factors[:, OFFSET] = dc.uncertainty.project(voltages[None], *by_flux)[:, 0]
        uncertainty = Uncertainty(factors)
    provenance = dc.provenance.copy()
    provenance[:, LINES] = Provenance.ASSUMED
    return dc.replace(
        offset=flux - np.round(flux),
        matrix=np.eye(*dc.matrix.shape),
        uncertainty=uncertainty,
        method="given",
        verdict=Verdict(findings=filter(is_lasting, dc.verdict.findings)),
        provenance=provenance,
    )


def probe_lines(
    rest: Calibration, amplitudes: Floats, seen: Observations, largest: Floats
) -> Probe:
    """Find each own line's strength from a few (setting, line) amplitudes up to ``largest``.

    Where the data cannot tell a line's sign, as at a sweet spot, it is that of the DC period.
    """
    sensitivity, excursion = np.zeros(len(rest.qubits)), np.full(len(rest.qubits), np.nan)
    for row in np.flatnonzero(np.isfinite(seen.centre).any(axis=(0, 2)) & (largest > 0)):
        tries = np.sign(rest.period[row]) / largest[row] * np.append(_FULL_SCALE, -_FULL_SCALE)
        step = tries[:, None, None] * amplitudes[:, row]
        flux = rest.offset[row] + _DRIFTS[:, None] + step
        frequency, *_, slope = transmon_derivatives(flux, *rest.parameters[row, SPECTRUM])
        error = np.hypot(_ROUGH_FREQUENCY, slope * np.hypot(_ROUGH_FLUX, _STRAY_FLUX * step))
        miss = np.fmin.reduce(np.abs(frequency[..., None] - seen.centre[:, row]), axis=-1)
        cost = np.fmin((miss / error) ** 2 + 2 * np.log(error / _ROUGH_FREQUENCY), _OUTLIER_COST)
        # A line that was not found is no surprise where nobody looked.
        unsought = ~((seen.low[:, row] < frequency) & (frequency < seen.high[:, row]))
        cost[np.isnan(miss) & unsought] = _UNSEEN_COST
        total = cost.sum(axis=-1) + (_DRIFTS / _DRIFT) ** 2
        total[len(_FULL_SCALE) :] += _OTHER_SIGN_COST
        best = np.unravel_index(total.argmin(), total.shape)
        sensitivity[row], excursion[row] = tries[best[0]], np.ptp(frequency[best])
    return Probe(sensitivity, excursion)


class PulsePrior(Prior):
    """Trusts the DC spectra and offsets, the probed periods roughly, and the matrix not at all."""

    def __init__(self, start: Calibration, limits: Floats) -> None:
        super().__init__(start, limits, warm=True)

    def variance(self) -> Floats:
        """Return the independent (qubit, parameter) variances."""
        variance, own = super().variance(), self.mean[self.own]
        variance[:, LINES] = variance[:, LINES].clip(
            min=(_LEAST_PRIOR_CROSSTALK * own[:, None]) ** 2
        )
        variance[self.own] = (_PERIOD_ERROR * own) ** 2
        return variance


def with_neighbour_errors(uncertainty: Uncertainty, fit: JointFit) -> Uncertainty:
    """Add what wrong couplings or a wrong ZZ shift would do.

    A pulsed neighbour pushes a qubit in step with its pulse, which looks like crosstalk and does
    not average away. Pulses to both sides of the neighbour's sweet spot cancel it.
    """
    model, state, zz = fit.model, fit.state(), fit.model.zz
    strength_error = np.hypot(zz.strength_error, COUPLING_ERROR * zz.zz_strength)
    patterns = np.stack(
        [
            COUPLING_ERROR * model.terms["exchange"].shift(state).value,
            strength_error * model.gradient("zz_strength", state).values,
            zz.correction_error * model.gradient("anharmonicity_correction", state).values,
        ],
        axis=-1,
    )
    seen = uncertainty.project(fit.voltages, *predict(fit.parameters, fit.voltages)[1:])
    response = seen.swapaxes(1, 2) @ (fit.solution.weight[..., None] * patterns).swapaxes(0, 1)
    factors = np.concatenate([uncertainty.factors, uncertainty.factors @ response], axis=2)
    return Uncertainty(compress(factors), uncertainty.shared, uncertainty.scale)
