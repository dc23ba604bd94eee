"""The options of a training run, checked before anything moves."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..learning.prior import GROUPS
from ..model.arrays import Floats, Mask
from ..model.calibration import Branch, Calibration
from ..model.chip import Chip
from ..model.names import require_known
from ..model.region import PAPER_BAND, Region
from .windows import DEFAULT_LINEWIDTH

METHODS = ("joint", "paper")
OPTIMIZERS = ("lbfgs", "sgd", "adam")


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if value not in choices:
        raise InputError(f"{name} is one of {', '.join(map(repr, choices))}; got {value!r}.")


def require_count(name: str, value: Any, least: int, why: str = "") -> None:
    """Raise unless ``value`` is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name}={value} is too few{why}: use at least {least}.")


def require_hertz(name: str, value: Any, least: float, example: str) -> None:
    """Raise unless ``value`` is a plausible frequency in Hz."""
    if not isinstance(value, Real) or not least <= float(value) < 1e11:
        raise InputError(f"{name} is in Hz, such as {example}; got {value!r}.")


def selected(chip: Chip, qubits: Any) -> Mask:
    """Return which qubits are among ``qubits``: a name, some names, or None for all."""
    if qubits is None:
        return np.ones(len(chip.qubits), dtype=bool)
    names = [qubits] if isinstance(qubits, str) else list(qubits)
    require_known(names, chip.qubits, "qubit")
    if not names:
        raise InputError("qubits is empty. Name at least one, or leave it out for all.")
    return np.isin(chip.qubit_names, names)


def zz_option(zz: Any) -> float | None:
    """Return the ZZ strength to assume, or None to fit it."""
    if zz == "auto":
        return None
    if not isinstance(zz, Real) or not 0 <= float(zz) <= 2:
        raise InputError(f"zz is 'auto', True, False or a strength from 0 to 2; got {zz!r}.")
    return float(zz)


def make_region(
    calibration: Calibration,
    limits: Floats,
    branch: Branch = None,
    band: Any = PAPER_BAND,
    around: Mapping[str, float] | None = None,
) -> Region:
    """Return the operating region that these options describe."""
    if np.shape(band) != (2,) or not 1e6 <= band[1] < 1e10 or not 0 <= band[0] < band[1]:
        raise InputError(f"band is (least, most) Hz below f_max, such as (1e8, 1e9); got {band!r}.")
    centres = None
    if around:
        voltages = np.array(list(calibration.voltages(around, branch=branch).values()))
        if (outside := voltages != voltages.clip(*limits.T)).any():
            line = calibration.lines[outside.argmax()]
            raise LimitError(
                f"That layout needs {voltages[outside][0]:.4g} on {line}, outside its limits. "
                "Choose frequencies closer to the sweet spots."
            )
        centres = np.array([around.get(name, np.nan) for name in calibration.qubits])
    return Region(limits, calibration.chip.branch_signs(branch), (band[0], band[1]), centres)


@dataclass(frozen=True)
class TrainingOptions:
    """The keyword arguments of ``CrosstalkTrainingRun``, which describes them."""

    layouts: int | None = None
    method: str = "joint"
    seed: int = 0
    warm: bool | None = None
    retrain: Any = "all"
    qubits: Any = None
    branch: Branch = None
    one_sided: bool = False
    band: Any = PAPER_BAND
    around: Mapping[str, float] | None = None
    target_error: float | None = None
    batch: int | None = None
    linewidth: float = DEFAULT_LINEWIDTH
    zz: Any = "auto"
    optimizer: str = "lbfgs"

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("seed", self.seed, 0)
        require_hertz("linewidth", self.linewidth, 1e3, "2e6")
        if self.target_error is not None:
            require_hertz("target_error", self.target_error, 1e2, "200e3")
        if self.batch is not None:
            require_count("batch", self.batch, 1)
        zz_option(self.zz)
        if not self.groups:
            raise InputError(f"retrain is empty. Give 'all' or some of {GROUPS}.")
        for group in self.groups:
            require_choice("retrain", group, ("all", *GROUPS))

    @property
    def groups(self) -> tuple[str, ...]:
        """The parameters that are trained."""
        if self.method == "paper":
            return ("matrix",)
        groups = (self.retrain,) if isinstance(self.retrain, str) else tuple(self.retrain)
        return GROUPS if "all" in groups else groups

    def is_warm(self, start: Calibration) -> bool:
        """Return whether ``start`` is trusted as measured, or taken as rough guesses."""
        if self.warm is not None:
            return self.warm
        return start.uncertainty is not None or self.groups != GROUPS

    def layout_count(self, start: Calibration) -> int:
        """Return how many bias settings may be spent, or raise if that is too few."""
        lines, warm = len(start.lines), self.is_warm(start)
        if "matrix" not in self.groups or (warm and self.around):
            least, usual = len(self.groups) + 1, 2 + 4 * len(self.groups)
        elif self.method == "paper":
            least, usual = lines + 1, 3 * lines + 2
        else:
            least, usual = (lines + 1, lines + 12) if warm else (max(lines + 4, 8), 2 * lines + 16)
        if self.layouts is None:
            return usual * (4 if self.target_error else 1)
        require_count("layouts", self.layouts, least, f" to learn this on {lines} lines")
        return int(self.layouts)
