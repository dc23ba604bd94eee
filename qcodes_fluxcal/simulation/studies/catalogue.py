"""The studies by name. Each is a module with ``run`` and ``claims``, loaded on first use."""

import importlib
from collections.abc import Mapping
from concurrent.futures import Executor
from types import MappingProxyType, ModuleType

import xarray as xr

from ...errors import InputError
from ...model.checks import require_choice, require_count
from .claims import HEADINGS, Claim
from .plan import Plan

VERSION = 1

STUDIES: Mapping[str, str] = MappingProxyType(
    {
        "convergence": "Frequency error and matrix distance against layouts and noise",
        "scaling": "Frequency error on chips of 16, 64 and 100 qubits",
        "direct": "Measuring each element directly, against learning the matrix",
        "optimizers": "L-BFGS, SGD and Adam on the paper's cost",
        "regions": "Frequency error outside the band that was trained in",
        "arc-precision": "Precision of a qubit's five parameters against the points on its arc",
        "parameter-errors": "Frequency error when one of a qubit's five parameters is wrong",
        "recalibration": "Retraining from an earlier matrix, with finer scans",
        "crosstalk-level": "Frequency error against the strength of the crosstalk",
        "gate-fidelity": "What a frequency error costs a train of X gates",
        "stray-couplings": "Frequency shifts from couplings that the chip file leaves out",
    }
)


def run_study(
    name: str, *, quick: bool = False, seed: int = 0, executor: Executor | None = None
) -> xr.Dataset:
    """Run one of ``STUDIES`` and return every repetition. Cases that were not run are NaN.

    Args:
        name: The study.
        quick: Fewer cases and repetitions: seconds instead of a minute or two.
        seed: Fixes the chips, the layouts and the noise.
        executor: Any ``concurrent.futures`` executor. The numbers do not depend on it.
    """
    study = _module(name)
    require_count("seed", seed, 0)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is a concurrent.futures executor, such as ProcessPoolExecutor(), or None; "
            f"got {executor!r}."
        )
    dataset: xr.Dataset = study.run(Plan(bool(quick), int(seed), executor))
    mode = "quick" if quick else "full"
    return dataset.assign_attrs(
        study=name, description=STUDIES[name], mode=mode, seed=int(seed), version=VERSION
    )


def compare_study(dataset: xr.Dataset) -> list[Claim]:
    """Return the paper's figures beside those in a result of ``run_study``."""
    if getattr(dataset, "attrs", {}).get("version") != VERSION or "study" not in dataset.attrs:
        raise InputError("This is not a study of this release. Pass what run_study returns.")
    claims: list[Claim] = _module(dataset.attrs["study"]).claims(dataset)
    return [claim for claim in claims if claim.paper or claim.joint]


def describe_study(dataset: xr.Dataset) -> str:
    """Return ``compare_study`` as a text table."""
    rows = [HEADINGS, *compare_study(dataset)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    title = "{study}: {description} ({mode}, seed {seed})".format(**dataset.attrs)
    return "\n".join([title, lines[0], "  ".join("-" * width for width in widths), *lines[1:]])


def _module(name: str) -> ModuleType:
    require_choice("study", name, tuple(STUDIES))
    return importlib.import_module(f".{name.replace('-', '_')}", __package__)
