"""The choices of how to learn. Importing them does not load PyTorch."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..errors import InputError
from ..model.checks import require_choice, require_hertz

METHODS = ("joint", "paper")
OPTIMIZERS = ("lbfgs", "sgd", "adam")
DEFAULT_TOLERANCE = 1e6
"""The largest median error (Hz) that a good calibration may show."""


@dataclass(frozen=True)
class Estimator:
    """How the final matrix is learned: "joint", or "paper" with one of its optimizers.

    ``tolerance`` (Hz) is what the result is judged against.
    """

    method: str = "joint"
    optimizer: str = "lbfgs"
    tolerance: float = DEFAULT_TOLERANCE

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_hertz("tolerance", self.tolerance, 1e2, "1e6")


def least_layouts(lines: int, method: str) -> int:
    """Return the fewest layouts that determine a row, and for "joint" the spectrum with it."""
    return lines + 1 if method == "paper" else max(lines + 4, 8)


def zz_option(zz: Any) -> float | None:
    """Return the ZZ strength to assume, or None to fit it."""
    if isinstance(zz, str) and zz == "auto":
        return None
    if not isinstance(zz, Real) or not 0 <= float(zz) <= 2:
        raise InputError(f"zz is 'auto', True, False or a strength from 0 to 2; got {zz!r}.")
    return float(zz)
