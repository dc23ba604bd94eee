"""The errors and the warning that this package raises on purpose."""


class FluxcalError(Exception):
    """Base class. The message names the cause and the remedy."""


class InputError(FluxcalError, ValueError):
    """An argument or a file is wrong. Nothing was moved or written."""


class LimitError(InputError):
    """A voltage or a frequency is out of reach. Nothing was moved."""


class InstrumentError(FluxcalError, RuntimeError):
    """A source or a readout misbehaved. What was measured before is stored."""


class StorageError(FluxcalError, RuntimeError):
    """The database cannot be read or written, or a run is not what was asked for."""


class AnalysisError(FluxcalError, RuntimeError):
    """The measured data do not allow a result. They stay in the database."""


class FluxcalWarning(UserWarning):
    """A result is usable but needs attention."""
