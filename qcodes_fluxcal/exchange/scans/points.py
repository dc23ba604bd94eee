"""A table of biases and the qubit's frequency at each, with no signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...parsing.names import list_names
from ...parsing.units import HERTZ
from .block import SURE_BIAS, Label, qubit_in, stated_unit, text_of
from .request import Request
from .results import ArcPoints
from .roles import BIAS_UNITS, ERROR, Roles

# Fewer values than this are in order, or evenly spaced, by chance too often.
_FEWEST_STEPS = 4


def bias_of_points(roles: Roles, request: Request) -> str | None:
    """Return the bias column if a block is a table of points; None if it is a trace or a map.

    A voltage beside a frequency may be either. It is the one that was swept that tells.
    """
    frequencies = _frequencies(roles, request)
    if request.signal or not frequencies or roles.data[frequencies[0]].ndim != 1:
        return None
    rest = [
        name
        for name in roles.numeric
        if name not in (*frequencies, *roles.frequencies())
        and not (roles.is_bookkeeping(name) or roles.is_qubit_name(name) or roles.says(name, ERROR))
    ]
    biases = [roles.named(request.bias)] if request.bias else rest
    if len(biases) > 1:
        biases = [name for name in biases if roles.says(name, SURE_BIAS)]
    if len(biases) != 1 or roles.data[biases[0]].dims != roles.data[frequencies[0]].dims:
        return None
    (bias,) = biases
    values, frequency = roles.data[bias].values, roles.data[frequencies[0]].values
    if values.dtype.kind == "c" or frequencies[0] in roles.data.coords:
        return None
    is_swept = _is_even(values) or _is_in_order(values)
    if rest != [bias]:
        # Further columns may be a linewidth or a height, unless either axis repeats as in a map.
        is_map = roles.is_stepped(frequencies[0]) or len(np.unique(values)) * 3 <= len(values)
        is_listed = _qubit_column(roles) and not any(map(roles.is_signal_like, rest))
        return (
            bias if (is_listed or (is_swept and not is_map)) and not _is_even(frequency) else None
        )
    is_sure = bool(request.bias) or roles.says(bias, SURE_BIAS) or bias in roles.data.coords
    if roles.is_signal_like(bias) and not is_sure:
        return None
    is_points = is_sure and is_swept if _is_even(frequency) else is_sure or is_swept
    return bias if is_points else None


def points_in(roles: Roles, request: Request, bias: str) -> Iterator[ArcPoints]:
    """Yield the points of each frequency column, and of each qubit in a column of names."""
    columns, by_qubit = _frequencies(roles, request), _qubit_column(roles)
    errors = [name for name in roles.data.data_vars if roles.says(str(name), ERROR)]
    errors = [name for name in errors if name in roles.frequencies() or _is_plain(roles, str(name))]
    biases = roles.in_si(bias, BIAS_UNITS, request.bias_unit).values
    owners = [_name(each) for each in roles.data[by_qubit].values] if by_qubit else []
    used = {bias, by_qubit, *columns}
    for column in columns:
        named, error = qubit_in(column), None
        own = [str(name) for name in errors if len(columns) == 1 or qubit_in(str(name)) == named]
        if len(own) == 1:
            unit = stated_unit(roles.data[column], HERTZ) or request.frequency_unit
            error = roles.in_si(own[0], HERTZ, unit).values
            used.add(own[0])
        axis = roles.in_si(column, HERTZ, request.frequency_unit).values
        for qubit in dict.fromkeys(owners) or [named]:
            labels: dict[str, Label] = {"qubit": qubit} if qubit else {}
            if len(columns) > 1 and (by_qubit or not named):
                labels["frequency"] = column
            elif len(columns) > 1 and qubit_in(bias) not in ("", qubit):
                labels["line"] = bias
            if not request.wants(labels):
                continue
            rows = np.isfinite(biases) & (np.array(owners) == qubit if owners else True)
            yield ArcPoints(
                biases[rows],
                request.drive(axis[rows], roles, column, qubit),
                None if error is None else error[rows],
                labels=labels,
                bias_unit=request.unit_of_bias(roles, bias),
            )
    if unused := [n for n in roles.varying if n not in used and not roles.is_bookkeeping(n)]:
        request.note(f"{roles.source}: {list_names(map(repr, unused))} went unused.")


def _frequencies(roles: Roles, request: Request) -> list[str]:
    if request.frequency:
        return roles.matches(request.frequency)[:1]
    others = ERROR | {"width", "linewidth", "fwhm"}
    return [name for name in roles.frequencies() if not roles.says(name, others)]


def _is_plain(roles: Roles, error: str) -> bool:
    """Whether an error column is the frequency's: it is numeric, and not the bias's."""
    return roles.data[error].dtype.kind in "iuf" and not roles.is_bias_like(error)


def _qubit_column(roles: Roles) -> str | None:
    return next((str(n) for n in roles.data.data_vars if roles.is_qubit_name(str(n))), None)


def _name(value: Any) -> str:
    return f"{value:g}" if isinstance(value, np.number) else text_of(value)


def _is_even(values: Any) -> bool:
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return len(steps) + 1 >= max(_FEWEST_STEPS, len(values) / 2) and np.ptp(steps) < steps.min() / 2


def _is_in_order(values: Any) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) + 1 >= _FEWEST_STEPS and abs(np.sign(steps).sum()) == len(steps)
