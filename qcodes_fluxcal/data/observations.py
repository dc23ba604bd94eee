"""The lines that were observed, as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers, Mask, Signal

MOST_CANDIDATES = 4
"""The lines kept of one qubit at one setting: its own, and room for copies and a spur."""


class Observations(NamedTuple):
    """Candidate lines (Hz), as (..., qubit, candidate) arrays padded with NaN.

    Any of them may be a spur or a two-photon line. ``scan`` tells which were taken together.
    ``low`` and ``high`` are (..., qubit): the range searched, NaN if the qubit was not scanned.
    """

    centre: Floats
    error: Floats
    width: Floats
    height: Floats
    scan: Integers
    low: Floats
    high: Floats

    @classmethod
    def empty(cls, qubits: int) -> "Observations":
        """Return the observations of one setting at which nothing was scanned."""
        centre, error, width, height = np.full((4, qubits, MOST_CANDIDATES), np.nan)
        low, high = np.full((2, qubits), np.nan)
        return cls(centre, error, width, height, np.zeros(centre.shape, np.intp), low, high)

    @classmethod
    def from_frequencies(cls, frequencies: Floats, errors: Floats | float = 0.0) -> "Observations":
        """Return one candidate per known frequency. NaN counts as not scanned."""
        centre = frequencies[..., None]
        unknown = np.broadcast_to(np.nan, centre.shape)
        error = np.broadcast_to(errors, frequencies.shape)[..., None]
        scan = np.broadcast_to(np.intp(0), centre.shape)
        return cls(centre, error, unknown, unknown, scan, frequencies, frequencies)

    @classmethod
    def stack(cls, settings: Sequence["Observations"]) -> "Observations":
        """Return the observations of several settings along a new first axis."""
        return cls(*map(np.stack, zip(*settings, strict=True)))

    @property
    def strength(self) -> Floats:
        """Each line's height × √width, which is what a matched filter sees."""
        return self.height * np.sqrt(self.width)

    @property
    def scanned(self) -> Mask:
        """Which qubits were looked for."""
        return np.isfinite(self.low)


def pick(candidates: Signal, choice: Integers) -> Floats:
    """Return the chosen candidate's value for every qubit; NaN where ``choice`` is -1."""
    if candidates.shape[-1] > 1:
        candidates = np.take_along_axis(candidates, choice.clip(min=0)[..., None], axis=-1)
    return np.where(choice >= 0, candidates[..., 0], np.nan)


def nearest(centres: Floats, expected: Floats) -> Integers:
    """Return the index of the candidate closest to ``expected``; -1 where there is none."""
    distance = np.abs(centres - expected[..., None])
    known = np.isfinite(distance)
    return np.where(known.any(axis=-1), np.where(known, distance, np.inf).argmin(axis=-1), -1)
