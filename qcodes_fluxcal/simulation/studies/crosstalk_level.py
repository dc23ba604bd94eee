"""Error when every off-diagonal element of S is plus or minus one level."""

from collections.abc import Sequence

import xarray as xr

from .claims import Claim, claim, percent
from .device import Device
from .learners import calibrations, scores
from .plan import Plan, Row, cases

_PUBLISHED = {0.01: "flat", 0.06: "flat", 0.1: "begins to rise", 0.15: "fails", 0.2: "fails"}


def learn(seed: int, protocol: str, level: float, sizes: Sequence[int]) -> list[Row]:
    """Return the scores, and for "joint" whether its verdict is bad."""
    device = Device(seed, level=level)
    learned = calibrations(device, protocol, sizes)
    rows = scores(device, learned)
    if protocol == "joint":
        rows += [{"layouts": size, "flagged": not c.verdict.good} for size, c in learned.items()]
    return rows


def run(plan: Plan) -> xr.Dataset:
    """Return ``error``, ``distance`` and ``flagged`` by protocol, level and layouts."""
    if plan.quick:
        wanted = cases(2, protocol="paper", level=[0.01, 0.1, 0.2], sizes=(30, 50))
        wanted += cases(1, protocol="joint", level=0.1, sizes=(50,))
    else:
        levels = [0.03, 0.08, 0.12, *_PUBLISHED]
        wanted = cases(5, protocol="paper", level=levels, sizes=(20, 30, 50, 100))
        wanted += cases(1, protocol="joint", level=[0.01, 0.06], sizes=(100,))
        wanted += cases(3, protocol="joint", level=[0.1, 0.15], sizes=(100,))
    return plan.gather(learn, wanted)


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return the error, the matrix distance and the verdicts by level, for the most layouts."""
    size = int(dataset.layouts.max())
    last = dataset.sel(layouts=size)
    errors = [
        claim(f"Error, {percent(level)} crosstalk, M = {size}", published, last.error, level=level)
        for level, published in _PUBLISHED.items()
    ]
    distances = [
        claim(
            f"Matrix distance, {percent(level)} crosstalk",
            published,
            last.distance,
            "{:.2g}".format,
            level=level,
        )
        for level, published in ((0.01, "flat"), (0.06, "begins to rise"), (0.1, "rising"))
    ]
    verdicts = last.flagged.sel(protocol="joint")
    flags = [
        Claim(f"Bad verdicts, {percent(level)} crosstalk", "", joint=f"{bad:.0f} of {runs}")
        for level, bad, runs in zip(
            verdicts.level.values,
            verdicts.sum("repetition").values,
            verdicts.count("repetition").values,
            strict=True,
        )
        if runs and level >= 0.1
    ]
    return errors + distances + flags
