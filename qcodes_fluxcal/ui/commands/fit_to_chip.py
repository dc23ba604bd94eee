"""``fluxcal fit --write-chip``: which of a file's arcs belong to which of the chip's qubits."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import InputError
from ...exchange.chip_updates import write_arcs
from ...exchange.headers import Names
from ...exchange.scans.request import same_qubit
from ...exchange.scans.results import Scan
from ...fitting.line_result import LineFit
from ...fitting.resonator_arc_result import ResonatorArcFit
from ...model.chip import Chip
from ...parsing.names import list_names, require_known
from ..fit_summaries import Arc, Fitted


def write_chip(
    path: Path, fitted: Sequence[Fitted], renamed: Mapping[str, str], own_arc: bool
) -> tuple[bool, list[str]]:
    """Write the arcs into a chip file. Return whether any was written, and lines that say what."""
    require_known(renamed, [scan.qubit for scan, _ in fitted], "qubit")
    known = list(Chip.load(path).qubits) if path.exists() else None
    chosen: dict[str, tuple[Scan, Arc]] = {}
    lines = []
    for scan, arc in fitted:
        if isinstance(arc, LineFit) or not arc.found:
            continue
        subject = "" if isinstance(arc, ResonatorArcFit) else scan.subject
        if not own_arc and (subject or "line" in scan.labels):
            doubt = f"shows {subject}" if subject else "is against another line"
            lines.append(
                f"{scan.name or 'The arc'}: not written, as it {doubt}. If not, give --own-arc."
            )
            continue
        name = renamed.get(scan.qubit) or _name_on_chip(scan.qubit, known, path)
        if name in chosen:
            raise InputError(
                f"Two arcs are of {name}: {chosen[name][0].name} and {scan.name}. {path} was left "
                "as it is. Choose one with --select or --qubit."
            )
        chosen[name] = scan, arc
    biases = {(scan.bias_unit, scan.relative_bias) for scan, _ in chosen.values()} or {("", False)}
    if len(biases) > 1:
        raise InputError("These arcs' biases are of different kinds. Write one --qubit at a time.")
    ((unit, relative),) = biases
    arcs = {name: arc for name, (_, arc) in chosen.items()}
    update = write_arcs(path, arcs, bias_unit=unit, relative_bias=relative, add=True)
    lines += [
        f"{name}: " + ", ".join(f"{key} {text}" for key, text in entries.items())
        for name, entries in update.written.items()
    ]
    lines += update.remarks
    lines.append(f"Wrote {path}" if update.written else f"Nothing was written to {path}.")
    if update.backup:
        lines.append(f"Kept it as it was in {update.backup}")
    return bool(update.written), lines


def _name_on_chip(qubit: str, known: list[str] | None, path: Path) -> str:
    if not qubit:
        raise InputError("The data do not name their qubit. Say which it is, with --qubit.")
    if known is None:
        return qubit
    # A bare 3 is q3, but QB3 may as well be q2: labs count from 0 or from 1.
    numbered = [name for name in known if qubit.isdecimal() and same_qubit(name, qubit)]
    if name := Names(known).match(qubit) or (numbered[0] if len(numbered) == 1 else None):
        return name
    raise InputError(
        f"{path} has no qubit {qubit!r}, and was left as it is. Give --as {qubit}=NAME, with one "
        f"of {list_names(known)} or a name to add."
    )
