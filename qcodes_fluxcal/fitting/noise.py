"""The noise that a fit leaves, and the error that it puts on a line's centre."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Integers, Signal
from .lorentzians import NARROWEST, Components, freedom
from .traces import NOISE_FLOOR, Batch, power


@dataclass(frozen=True)
class Noise:
    """The noise of each trace of a batch.

    Attributes:
        variance: Per quadrature, averaged over the IQ directions.
        ellipse: The excess variance along the noisiest direction, at twice that direction's angle.
        correlation: The number of neighbouring points that share their noise.
        degrees: The degrees of freedom behind the estimate.
    """

    variance: Floats
    ellipse: Signal
    correlation: Floats
    degrees: Floats

    @classmethod
    def empty(cls, traces: int) -> "Noise":
        """Return a table for `store` to fill."""
        return cls(np.ones(traces), np.zeros(traces, complex), np.ones(traces), np.ones(traces))

    def store(self, rows: Integers, other: "Noise") -> None:
        """Copy ``other`` into the chosen traces."""
        for name, value in vars(self).items():
            value[rows] = getattr(other, name)

    def take(self, rows: Integers) -> "Noise":
        """Return the noise of the chosen traces."""
        return Noise(**{name: value[rows] for name, value in vars(self).items()})

    def against(self, height: Signal, points: Floats) -> Floats:
        """Return the variance that competes with lines of these heights and widths in points."""
        excess = (self.ellipse[:, None] * np.exp(-2j * np.angle(height))).real
        along = np.maximum(self.variance[:, None] + excess, 0.3 * self.variance[:, None])
        return np.asarray(along * np.minimum(self.correlation[:, None], 1 + 2 * points))


def measure_noise(batch: Batch, fit: Components) -> Noise:
    """Describe the residual. It counts as round and white unless it clearly is not."""
    degrees = freedom(batch, fit.height.shape[1]).astype(float)
    variance = fit.cost / degrees + NOISE_FLOOR**2
    total = fit.cost + NOISE_FLOOR**2
    flattening = (fit.residual**2).sum(axis=1) / total
    elliptic = ~batch.real & (power(flattening) * batch.count > 7)
    degrees /= 1 + elliptic * power(flattening)
    # Drift often moves one quadrature only, so look along the main line's direction.
    main = fit.height[np.arange(len(total)), fit.gain.argmax(axis=1)]
    along = (fit.residual * np.exp(-1j * np.angle(main))[:, None]).real
    shared = (along[:, 1:] * along[:, :-1]).sum(axis=1) / ((along**2).sum(axis=1) + NOISE_FLOOR**2)
    # Fitting removes slow noise, which biases the estimate down.
    shared = np.clip(shared + (2 + 3 * fit.height.shape[1]) / batch.count * shared, 0, 0.9)
    shared *= shared > 2.5 / np.sqrt(batch.count)
    correlation = (1 + shared) / (1 - shared)
    return Noise(variance, variance * flattening * elliptic, correlation, degrees)


def center_errors(batch: Batch, fit: Components, profile: Floats, variance: Floats) -> Floats:
    """Return the standard error of each centre, raised where the line is not a Lorentzian."""
    weight = profile.sum(axis=2) + 1e-300
    quadratures = np.where(batch.real, 1, 2)[:, None]
    local = (profile * power(fit.residual)[:, None]).sum(axis=2) / weight / quadratures
    samples = quadratures * weight**2 / ((profile**2).sum(axis=2) + 1e-300) + 1e-9
    misfit = local > variance * (1 + 3 * np.sqrt(2 / samples))
    # A misfit is systematic: it does not average down over the points of the line.
    systematic = misfit * (local - variance) * np.maximum(weight, 2)
    error = np.sqrt(fit.center_variance * (variance + systematic))
    # Between the samples, a line narrower than the step is placed by its assumed shape alone.
    step = fit.shape[:, 2] / NARROWEST
    unresolved = 0.4 * np.maximum(step - 2 * fit.shape[:, 1], 0)
    return np.asarray(np.hypot(error, unresolved))
