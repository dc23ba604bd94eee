"""An arc's departure from the transmon formula, such as a second Josephson harmonic causes.

A refit of the formula takes up most of any such departure. What it leaves is smooth in the
frequency and a megahertz or two in size, so a short Chebyshev series holds it, whatever its cause.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Floats
from ..effects import SHAPE_DEGREES, ArcShape
from .base import OwnTerm, Shift, State

# In half ranges. A polynomial runs away outside its data, so it is held from here on.
_FURTHEST = 1.15


@dataclass(frozen=True, eq=False)
class Departure(OwnTerm):
    """Per qubit, a series (Hz) over the frequencies from ``low`` to ``high``. Zero at the top."""

    blocks = ("arc_shape",)
    low: Floats
    high: Floats
    arc_shape: Floats

    @classmethod
    def of(cls, qubits: tuple[str, ...], shapes: Mapping[str, ArcShape]) -> "Departure":
        """Return the term of stored shapes."""
        each = [
            shapes.get(name) or ArcShape(low=0, high=1, coefficients=(0, 0, 0)) for name in qubits
        ]
        return cls(
            *map(np.array, zip(*((s.low, s.high, s.coefficients) for s in each), strict=True))
        )

    def stored(self, qubits: tuple[str, ...]) -> dict[str, ArcShape]:
        """Return the shapes by qubit."""
        return {
            name: ArcShape(low=low, high=high, coefficients=tuple(values))
            for name, low, high, values in zip(
                qubits, self.low, self.high, self.arc_shape, strict=True
            )
            if values.any()
        }

    def _place(self, state: State) -> Floats:
        return 1 - 2 * (self.high - state.uncoupled) / (self.high - self.low).clip(min=1)

    def columns(self, state: State) -> Floats:
        """Return the polynomials."""
        place = self._place(state).clip(-_FURTHEST, 1)
        return np.asarray(chebvander(place, SHAPE_DEGREES.max())[..., SHAPE_DEGREES] - 1)

    def shift(self, state: State) -> Shift:
        """Return the departure. Below the data, its error grows as the series would."""
        value = (self.columns(state) * self.arc_shape).sum(axis=-1)
        beyond = (-1 - self._place(state)).clip(min=0)
        steepness = (self.arc_shape**2 * SHAPE_DEGREES**4).sum(axis=-1)
        return Shift(value, beyond**2 * steepness)
