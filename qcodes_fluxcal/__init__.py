"""Learn the flux crosstalk of a transmon chip, then ask for qubit frequencies."""

__version__ = "0.1.0"
