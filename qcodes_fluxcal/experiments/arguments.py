"""Holding the arguments of a resumed call against those that it was started with."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..model.calibration import Calibration
from ..storage.recipes import plain
from .jobs import Job


def given_arguments(function: Callable[..., Any], *args: Any, **kwargs: Any) -> dict[str, Any]:
    """Return by name the arguments that a call spells out, be they the defaults or not."""
    return dict(inspect.signature(function).bind_partial(*args, **kwargs).arguments)


class KnowsArguments:
    """Remembers, as ``given``, which of its constructor's arguments were spelled out."""

    given: set[str]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Note the arguments, before defaults are mixed in."""
        instance = super().__new__(cls, *args, **kwargs)
        instance.given = set(given_arguments(cls.__init__, instance, *args, **kwargs))
        return instance


def require_as_started(job: Job, given: Mapping[str, Any], start: Calibration | None) -> None:
    """Raise if a resumed job would have to ignore one of these options, or this ``start``."""
    if job.recipe is None:
        return
    run = job.runs[0].run_id
    for name, value in plain(given).items():
        # A seed of None asks for any seed, and the stored one is one.
        if value != job.options.get(name) and (name, value) != ("seed", None):
            raise InputError(
                f"Cannot resume run {run} with {name}={value!r}: it was started with "
                f"{name}={job.options.get(name)!r}. Repeat that, or start a new run."
            )
    if start is not None and not _is_same(start, job.recipe.calibration):
        raise InputError(
            f"Cannot resume run {run} with this calibration: it was started from "
            f"{'another one' if job.recipe.calibration else 'the chip file'}. Pass what it was "
            "started with, or start a new run."
        )


def _is_same(given: Calibration, stored: Calibration | None) -> bool:
    return (
        stored is not None
        and given.excluded.keys() == stored.excluded.keys()
        and np.allclose(given.parameters, stored.parameters, rtol=1e-12, atol=0)
    )
