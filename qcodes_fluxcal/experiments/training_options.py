"""The options of a training run, and the budget that they give."""

import warnings
from typing import Annotated, Any

from ..errors import FluxcalWarning, InputError
from ..learning.estimator import (
    METHODS,
    OPTIMIZERS,
    least_layouts,
)
from ..learning.prior import GROUPS
from ..model.checks import require_choice, require_count, require_hertz
from .options import Layout, LayoutOptions, Qubits, checked

# The default budget, in layouts per unknown and on top. More is more accurate, and costs time.
# The paper's comes to its 50 for 16 qubits. With a target error it is only a cap, and larger.
_PER_GROUP, _PAPER, _WARM, _COLD, _CAP = (4, 2), (3, 2), (1, 12), (2, 16), 4


def _require_parts(name: str, retrain: Any) -> None:
    if not retrain:
        raise InputError(f"retrain is empty. Give 'all' or some of {GROUPS}.")
    for part in retrain if isinstance(retrain, list) else [retrain]:
        require_choice(name, part, ("all", *GROUPS))


Method = Annotated[str, checked(require_choice, METHODS)]
Optimizer = Annotated[str, checked(require_choice, OPTIMIZERS)]
Retrain = Annotated[str | list[str], checked(_require_parts)]
TargetError = Annotated[float | None, checked(require_hertz, 1e2, "200e3")]


class TrainingOptions(LayoutOptions):
    """The options of ``CrosstalkTrainingRun``."""

    kind = "training"
    method: Method = "joint"
    optimizer: Optimizer = "lbfgs"
    retrain: Retrain = "all"
    qubits: Qubits = None
    one_sided: bool = False
    around: Layout = None
    target_error: TargetError = None
    batch: Annotated[int | None, checked(require_count, 1)] = None
    warm: bool | None = None

    @property
    def trained(self) -> tuple[str, ...]:
        """The parameters that are trained."""
        if self.method == "paper":
            return ("matrix",)
        parts = (self.retrain,) if isinstance(self.retrain, str) else tuple(self.retrain)
        return GROUPS if "all" in parts else parts

    def budget(self, lines: int, warm: bool) -> int:
        """Return the bias settings that may be spent on so many lines. Raise if too few."""
        trained, unknowns = self.trained, lines
        if "matrix" not in trained or (warm and self.around):
            least, (each, extra), unknowns = len(trained) + 1, _PER_GROUP, len(trained)
        elif self.method == "paper":
            least, (each, extra) = least_layouts(lines, "paper"), _PAPER
        elif warm:
            least, (each, extra) = lines + 1, _WARM
        else:
            least, (each, extra) = least_layouts(lines, "joint"), _COLD
        if self.layouts is None:
            return (each * unknowns + extra) * (_CAP if self.target_error else 1)
        require_count("layouts", self.layouts, least, f" to learn this on {lines} lines")
        return self.layouts

    def warn_of_unused_optimizer(self) -> None:
        """Say so if an optimizer was chosen that the method has no use for."""
        if self.method == "joint" and self.optimizer != "lbfgs":
            text = f"optimizer={self.optimizer!r} has no effect. It is for method='paper'."
            warnings.warn(text, FluxcalWarning, stacklevel=4)
