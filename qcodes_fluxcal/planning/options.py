"""The options of a training run, checked before anything moves."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..learning.estimator import DEFAULT_TOLERANCE, Estimator, least_layouts, zz_option
from ..learning.prior import GROUPS
from ..model.arrays import Floats
from ..model.calibration import Branch, Calibration
from ..model.checks import require_choice, require_count, require_hertz
from ..model.region import PAPER_BAND, Region
from ..parsing.names import require_known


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


def require_room(calibration: Calibration, region: Region) -> None:
    """Raise if a qubit's avoid zones cover all of its band."""
    for name, zones in calibration.avoid.items():
        band = calibration.f_max[calibration.qubits.index(name)] - np.linspace(*region.band, 100)
        if all(any(low <= point <= high for low, high in zones) for point in band):
            raise InputError(f"The avoid zones of {name} cover its whole band. Narrow them.")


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
    zz: Any = "auto"
    optimizer: str = "lbfgs"
    tolerance: float = DEFAULT_TOLERANCE

    def __post_init__(self) -> None:
        Estimator(self.method, self.optimizer, self.tolerance)
        require_count("seed", self.seed, 0)
        if self.target_error is not None:
            require_hertz("target_error", self.target_error, 1e2, "200e3")
        if self.batch is not None:
            require_count("batch", self.batch, 1)
        zz_option(self.zz)
        if not self.groups:
            raise InputError(f"retrain is empty. Give 'all' or some of {GROUPS}.")
        for group in self.groups:
            require_choice("retrain", group, ("all", *GROUPS))

    @classmethod
    def from_dict(cls, options: Mapping[str, Any]) -> "TrainingOptions":
        """Build the options of a recipe."""
        require_known(options, [each.name for each in fields(cls)], "training option")
        return cls(**options)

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
            least, usual = least_layouts(lines, "paper"), 3 * lines + 2
        elif warm:
            least, usual = lines + 1, lines + 12
        else:
            least, usual = least_layouts(lines, "joint"), 2 * lines + 16
        if self.layouts is None:
            return usual * (4 if self.target_error else 1)
        require_count("layouts", self.layouts, least, f" to learn this on {lines} lines")
        return int(self.layouts)
