"""Thresholds of the numerics that several modules share. Those a user may set are in ``policy``."""

LARGE_CHIP = 140
"""Above this many qubits or lines, approximations replace exact linear algebra.

A normal matrix for each qubit, like a diagonalisation for each of 2N layouts, costs N⁴ in all.
"""
OUTLIER = 4.5
"""The standard errors that make a point an outlier. One sound point in 150,000 lies further."""
NEIGHBOUR_DISTANCE = 1.2
"""In lattice spacings: between a square lattice's nearest neighbours (1) and its diagonal (√2)."""
