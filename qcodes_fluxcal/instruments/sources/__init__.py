"""One adapter for each family of drivers. Importing an adapter is what registers it."""

from . import keithley, qblox, qdevil, qutech, yokogawa
from .base import Source, SourceState

__all__ = ["Source", "SourceState", "keithley", "qblox", "qdevil", "qutech", "yokogawa"]
