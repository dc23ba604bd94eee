"""The labelled form to which every file is brought, and its division by qubit."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ...parsing.units import BIAS, HERTZ, HIGHEST_QUBIT_FREQUENCY, LOWEST_QUBIT_FREQUENCY
from ..array_files import unit_of
from ..headers import ROLE_WORDS, unit_in, vocabulary, words_of

Label = str | float

HIGHEST_INTERMEDIATE_FREQUENCY = 1e9
"""Few waveform generators reach further (Hz), and no transmon is this low."""

DETUNING = vocabulary("detuning detunings df dfs if ifs intermediate sideband")
FREQUENCY = ROLE_WORDS["frequency"] | DETUNING
SURE_BIAS = vocabulary("bias biases vbias flux fluxes coil current currents dac dcs")
"""Unlike "voltage", these words are not used for a signal or a drive."""

_QUBIT = re.compile(r"(?<![A-Za-z])(?:(?i:qubit[ _]?|qb_?)\d+|q[A-Z]?\d+|Q\d+)(?![A-Za-z\d])")


@dataclass(frozen=True)
class Block:
    """Variables that broadcast together. What was swept is a coordinate, if the file tells.

    A variable's attributes may give its ``units`` and ``label``, the ``channel`` that measured it,
    and whether it is a ``detuning`` or is ``derived`` from the others.

    Attributes:
        data: The variables.
        labels: What tells this block from the file's others, such as its qubit.
        title: The measurement's name.
        skipped: The names of entries that could not be made variables.
        doubt: What had to be assumed, for a warning.
        relative_bias: Whether the bias is counted from an idle point.
        one_line: Whether a bias is one source's output, which several qubits cannot all own.
    """

    data: xr.Dataset
    labels: Mapping[str, Label] = field(default_factory=dict)
    title: str = ""
    skipped: tuple[str, ...] = ()
    doubt: str = ""
    relative_bias: bool = False
    one_line: bool = False


def is_qubit_frequency(values: Any) -> bool:
    """Whether all known ``values`` (Hz) could be a qubit's frequency."""
    known = np.real(values[np.isfinite(values)])
    inside = (known >= LOWEST_QUBIT_FREQUENCY) & (known <= HIGHEST_QUBIT_FREQUENCY)
    return bool(known.size and inside.all())


def text_of(value: Any) -> str:
    """Return an attribute or a name as text. HDF5 stores many as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def label_of(variable: xr.DataArray) -> str:
    """Return a variable's description, as CF or QCoDeS records it."""
    return text_of(variable.attrs.get("label") or variable.attrs.get("long_name") or "")


def words_in(text: str) -> set[str]:
    """Return the words of a text, also those run together as in FluxBias."""
    return set(words_of(text)) | set(words_of(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", text)))


def words_about(variable: xr.DataArray) -> set[str]:
    """Return the words of a variable's name, description and unit."""
    return words_in(f"{variable.name} {label_of(variable)} {unit_of(variable)}")


def stated_unit(variable: xr.DataArray, units: tuple[str, ...]) -> str:
    """Return the one of ``units``, with its prefix, that a variable's attribute or name states."""
    return unit_in(f"({unit_of(variable)})", units) or unit_in(str(variable.name), units)


def names_a_frequency(variable: xr.DataArray) -> bool:
    """Whether a variable's words or unit make it a frequency."""
    words = words_about(variable)
    is_level = stated_unit(variable, BIAS) or "dbm" in words
    return bool(stated_unit(variable, HERTZ) or (words & FREQUENCY and not is_level))


def qubit_in(text: str) -> str:
    """Return the one qubit that a text names in a usual way, such as q3, qA1 or QB2; else ""."""
    names = set(_QUBIT.findall(text))
    return names.pop() if len(names) == 1 else ""


def by_qubit(block: Block) -> Iterator[Block]:
    """Divide a block whose signals are named after qubits, as in I_q0, or numbered, as in I1."""
    data = block.data.copy()
    for name in map(str, block.data.data_vars):
        if (match := re.fullmatch(r"I(_?(\d+))", name)) and f"Q{match[1]}" in data:
            for part in "IQ":
                data[part + match[1]].attrs.update(label=part, channel=match[2])
    owners = {
        str(name): data[name].attrs.get("channel") or qubit_in(f"{name} {label_of(data[name])}")
        for name in data.variables
    }
    signals = [
        str(name)
        for name, variable in data.data_vars.items()
        if not names_a_frequency(variable) and not words_about(variable) & SURE_BIAS
    ]
    qubits = list(dict.fromkeys(owners[name] for name in signals if owners[name]))
    block = replace(block, one_line=block.one_line and len(qubits) > 1)
    if not qubits or "qubit" in block.labels:
        yield replace(block, data=data)
        return
    for qubit in qubits:
        # Another qubit's axis stays unless this one has its like: one drive may serve them all.
        own = {name.replace(qubit, "") for name, owner in owners.items() if owner == qubit}
        foreign = [
            name
            for name, owner in owners.items()
            if owner != qubit
            and owner in qubits
            and (name in signals or name.replace(owner, "") in own)
        ]
        is_name = len(qubits) > 1 or not qubit.isdecimal()
        labels = {**block.labels, "qubit": qubit} if is_name else block.labels
        yield replace(block, data=data.drop_vars(foreign), labels=labels)
