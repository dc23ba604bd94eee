"""The shapes that a virtual chip's lines can have, as responses to the drive's detuning (Hz)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.arrays import Floats, Signal

Shape = Callable[[Floats], Signal]
"""The response at detunings (Hz) from the qubit's frequency, about one at its largest."""


def lorentzian(width: float) -> Shape:
    """Return a line with this full width at half maximum (Hz)."""
    return lambda detuning: 1 / (1 + (2 * detuning / width) ** 2)


def rabi_fringes(rabi_frequency: float, duration: float) -> Shape:
    """Return the excitation after a square pulse with no decay (Hz, s).

    Half a Rabi period gives side lobes, a whole one a notch at the centre, and many give fringes.
    """

    def shape(detuning: Floats) -> Signal:
        rate = np.hypot(rabi_frequency, detuning)
        return np.asarray((rabi_frequency / rate * np.sin(np.pi * rate * duration)) ** 2)

    return shape


def fano(width: float, angle: float) -> Shape:
    """Return one quadrature of a resonance: symmetric at an ``angle`` of 0, dispersive at π/2."""
    return lambda detuning: (np.exp(1j * angle) / (1 + 2j * detuning / width)).real


def measured_shape(frequency: Any, signal: Any, centre: float, stretch: float = 1.0) -> Shape:
    """Return a measured trace as a shape, with ``centre`` (Hz) at the qubit's frequency.

    All of it moves with the qubit, its noise and side lines included. ``stretch`` widens it.
    """
    order = np.argsort(frequency)
    known = (np.asarray(frequency, dtype=float)[order] - centre) * stretch
    values = np.asarray(signal, dtype=complex)[order]
    values = values - np.median(values.real) - 1j * np.median(values.imag)
    values /= np.abs(values).max()
    # A trace cut off on a flank would otherwise end in a step.
    fade = 3 * np.median(np.diff(known))
    known = np.concatenate([[known[0] - fade], known, [known[-1] + fade]])
    return lambda detuning: np.interp(detuning, known, np.pad(values, 1))
