"""Error when a method is given a wrong f_max, d, E_C, period or offset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .claims import Claim, claim, hertz, percent, typical
from .device import PAPER_QUBITS, Device
from .learners import calibrations, learning_curve, scores
from .plan import Plan, Row, cases

PAPER_LIMITS = {
    "f_max": ("f_max", 0.5e6),
    "asymmetry": ("d", 0.01),
    "charging_energy": ("E_C", 0.1),
    "period": ("the period", 0.001),
    "offset": ("the offset", 0.01),
}
"""Each parameter's label, and the spread past which the paper's protocol fails: Hz, or relative."""
_LAYOUTS, _FAR = 50, 10.0


def describe_error(parameter: str, error: float) -> str:
    """Return a parameter's error in the unit of its limit."""
    return hertz(error) if parameter == "f_max" else percent(error)


def mislead(
    seed: int, protocol: str, parameter: str, multiple: float, sizes: Sequence[int]
) -> list[Row]:
    """Return the scores from a start in which one parameter is off by a multiple of its limit."""
    device = Device(seed)
    start = device.start_for("paper")
    spread = multiple * PAPER_LIMITS[parameter][1]
    error = np.random.default_rng([seed, 5]).normal(0, spread, PAPER_QUBITS)
    exact = getattr(start, parameter)
    wrong = exact + error if parameter == "f_max" else exact * np.abs(1 + error)
    return scores(
        device, calibrations(device, protocol, sizes, start.replace(**{parameter: wrong}))
    )


def run(plan: Plan) -> xr.Dataset:
    """Return ``error`` and ``distance`` over (protocol, parameter, multiple, layouts, repetition).

    ``reference_error`` is that of "paper" on the same chips with exact parameters.
    """
    names, repetitions = list(PAPER_LIMITS), plan.choose(1, 5)
    multiples, sizes = plan.choose([1.0, _FAR], [1.0, 3.0, _FAR]), (20, 30, _LAYOUTS)
    wanted = cases(repetitions, protocol="paper", parameter=names, multiple=multiples, sizes=sizes)
    names = plan.choose(names[:1], names)
    wanted += cases(
        plan.choose(1, 2), protocol="joint", parameter=names, multiple=_FAR, sizes=(_LAYOUTS,)
    )
    exact = plan.gather(learning_curve, cases(repetitions, protocol="paper", sizes=sizes))
    reference = exact.error.sel(protocol="paper", drop=True)
    return plan.gather(mislead, wanted).assign(reference_error=reference)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the error at each of the paper's limits, and well past it."""
    exact = typical(dataset.reference_error, layouts=_LAYOUTS)
    return [Claim(f"Error, exact parameters, M = {_LAYOUTS}", "", hertz(exact))] + [
        claim(
            f"Error, {label} off by {describe_error(name, multiple * limit)}",
            published,
            dataset.error,
            parameter=name,
            multiple=multiple,
            layouts=_LAYOUTS,
        )
        for name, (label, limit) in PAPER_LIMITS.items()
        for multiple, published in ((1.0, "at the limit"), (_FAR, "fails"))
    ]
