"""Traces and arcs from a user's file, folder or QCoDeS run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parsing.files import FilePath
from ..parsing.names import list_names
from .headers import words_of
from .scans.block import Label, by_qubit, words_in
from .scans.files import data_files, name_of, read_blocks, title_of
from .scans.points import bias_of_points, points_in
from .scans.request import Request, same_qubit
from .scans.results import ArcPoints, Scan, Spectroscopy, shown
from .scans.roles import Roles
from .scans.splitting import scans_in

Scans = list[Spectroscopy | ArcPoints]

# Among the measurements of a folder, those so named are spectroscopy, and a Rabi chevron is not.
_SPECTROSCOPY = {"spectroscopy", "spec", "spectro", "flux", "crosstalk", "tone", "anticrossing"}
# A number that was typed from a message, to three digits, still selects its scan.
_ROUNDING = 5e-3


def read_spectroscopy(
    path: FilePath,
    *,
    run: int | str | None = None,
    qubit: str | int | None = None,
    frequency: str | None = None,
    signal: str | Sequence[str] | None = None,
    bias: str | None = None,
    frequency_unit: str = "",
    bias_unit: str = "",
    sheet: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Spectroscopy:
    """Read one trace or arc. The keywords are those of `read_scans`.

    Raises:
        InputError: If the file holds several, and ``qubit`` and ``select`` do not single one out.
    """
    options |= {"run": run, "qubit": qubit, "sheet": sheet, "decimal": decimal}
    options |= {"frequency_unit": frequency_unit, "bias_unit": bias_unit}
    scans = read_scans(path, frequency=frequency, signal=signal, bias=bias, **options)
    if len(scans) > 1:
        raise InputError(f"{path} holds {len(scans)} scans. {_how_to_choose(scans)}")
    if isinstance(scans[0], ArcPoints):
        raise InputError(
            f"{path} is a table of biases and frequencies, with no signal. Read it with "
            "read_scans and fit it with fit_spectrum, or name its signal=."
        )
    return scans[0]


def read_scans(
    path: FilePath,
    *,
    run: int | str | None = None,
    qubit: str | int | None = None,
    select: Mapping[str, Label] | None = None,
    frequency: str | None = None,
    signal: str | Sequence[str] | None = None,
    bias: str | None = None,
    lo_frequency: float | str | Mapping[str, float | str] | None = None,
    sideband: str = "upper",
    frequency_unit: str = "",
    bias_unit: str = "",
    sheet: str | None = None,
    decimal: str | None = None,
) -> Scans:
    """Read every trace, arc or table of points: one for each qubit and each further setting.

    Args:
        path: A file or folder of Qibocal, Qualibrate, Quantify, Labber or Tergite; a table (CSV,
            TSV, xlsx); an npz, netCDF or HDF5 file; or a QCoDeS database.
        run: The id or GUID of a run in that database.
        qubit: Only this qubit's scans. If the file names no qubit, they get this name.
        select: Only the scans with these labels, such as ``{"power": -30}``.
        frequency: The name of the frequency column or parameter, where it is not plain.
        signal: Likewise: one name, or two for I and Q or for magnitude and phase.
        bias: Likewise.
        lo_frequency: For a detuning or IF axis, the frequency of its zero in Hz; or one a qubit.
        sideband: "upper" if that axis is added to ``lo_frequency``, "lower" if it is subtracted.
        frequency_unit: The unit, such as "GHz", where the file names none.
        bias_unit: Likewise, such as "mV".
        sheet: The sheet of a workbook that has several.
        decimal: "." or ",", for a file whose numbers could be read either way.
    """
    if sideband not in ("upper", "lower"):
        raise InputError(f"sideband is 'upper' or 'lower', got {sideband!r}.")
    request = Request(
        frequency=frequency,
        signal=[signal] if isinstance(signal, str) else list(signal or ()),
        bias=bias,
        frequency_unit=frequency_unit,
        bias_unit=bias_unit,
        qubit=None if qubit is None else str(qubit),
        lo_frequency=lo_frequency,
        sideband=sideband,
    )
    files = data_files(Path(path)) if Path(path).is_dir() else [Path(path)]
    if len(files) == 1:
        scans = _read_file(files[0], request, run, sheet, decimal)
    else:
        scans = _read_folder(Path(path), files, request)
    if request.qubit is not None:
        scans = _of_qubit(scans, request.qubit, list(request.qubits), path)
    for key, value in (select or {}).items():
        scans = _selected(scans, key, value, path)
    for subject in {scan.subject for scan in scans} - {""}:
        request.note(f"By its names, {path} shows {subject}, and not a qubit's 0-1 transition.")
    request.warn()
    return scans


def _read_file(
    path: Path,
    request: Request,
    run: int | str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Scans:
    source = str(path) if run is None else f"Run {run} of {path}"
    blocks = read_blocks(path, run, sheet, decimal, request.frequency_unit)
    if len(blocks) == 1 and len(blocks[0].data.dims) == 1:
        whole = Roles(blocks[0], source, request.signal)
        if bias := bias_of_points(whole, request):
            return list(points_in(whole, request, bias))
    every = [Roles(part, source, request.signal) for block in blocks for part in by_qubit(block)]
    named = [roles for roles in every if all(map(roles.matches, request.signal))] or every
    swept = [roles for roles in named if roles.frequencies()] or named[:1]
    if idle := [name for roles in named if roles not in swept for name in roles.data.data_vars]:
        request.note(f"{source}: {list_names(map(repr, idle))} went unused, having no frequency.")
    scans: Scans = []
    problems = []
    for roles in swept:
        labels = roles.block.labels
        if not request.wants(labels):
            continue
        # Blocks that nothing else tells apart go by the name of their signal.
        is_twin = sum(other.block.labels == labels for other in swept) > 1
        signal = {"signal": str(next(iter(roles.data.data_vars), ""))} if is_twin else {}
        try:
            scans += [replace(s, labels={**s.labels, **signal}) for s in scans_in(roles, request)]
        except InputError as error:
            # One qubit with no data should not keep the others from opening.
            problems.append(error)
            which = Scan(labels={**labels, **signal}).name
            request.note(f"{which} was left out. {error}")
    if problems and not scans:
        raise problems[0]
    return scans


def _read_folder(folder: Path, files: list[Path], request: Request) -> Scans:
    """Read the qubit spectroscopy among several measurements, and say which were left out."""
    names = {file: name_of(file) for file in files}
    if len(set(names.values())) < len(files):
        names = {file: file.relative_to(folder).as_posix() for file in files}
    found: dict[str, Scans] = {}
    problems = []
    likely = [file for file in files if words_in(title_of(file)) & _SPECTROSCOPY]
    for file in likely or files:
        try:
            found[names[file]] = _read_file(file, request)
        except InputError as error:
            problems.append(str(error))
    if not found:
        raise InputError(f"No measurement in {folder} reads as spectroscopy. {problems[0]}")
    found = {
        name: scans for name, scans in found.items() if not any(s.subject for s in scans)
    } or found
    if left := [repr(name) for name in names.values() if name not in found]:
        request.note(
            f"In {folder}, {list_names(left)} did not read as qubit spectroscopy. To try one, "
            "give its own path."
        )
    return [
        replace(scan, labels={**scan.labels, "measurement": name}) if len(found) > 1 else scan
        for name, scans in found.items()
        for scan in scans
    ]


def _of_qubit(scans: Scans, qubit: str, names: list[str], path: FilePath) -> Scans:
    if not names:
        return [replace(scan, labels={"qubit": qubit, **scan.labels}) for scan in scans]
    meant = [qubit] if qubit in names else [name for name in names if same_qubit(name, qubit)]
    if len(meant) != 1 or not scans:
        raise InputError(
            f"{path} has no qubit {qubit!r}. Give qubit= one of: {list_names(names, 30)}."
        )
    return [scan for scan in scans if scan.qubit == meant[0]]


def _selected(scans: Scans, wanted: str, value: Label, path: FilePath) -> Scans:
    keys = list(dict.fromkeys(key for scan in scans for key in scan.labels))
    meant = [key for key in keys if set(words_of(wanted)) <= set(words_of(key))]
    meant = [wanted] if wanted in keys else meant
    if len(meant) != 1:
        known = list_names(map(repr, keys)) or "nothing"
        raise InputError(f"The scans of {path} are not labelled by {wanted!r}, but by {known}.")
    values = _values(scans, meant[0])
    chosen = min(values, key=lambda each: _distance(each, value))
    if _distance(chosen, value) > _ROUNDING:
        raise InputError(
            f"{path} has no scan with {meant[0]} {value}. Use one of: "
            f"{list_names(map(shown, values), 30)}."
        )
    return [scan for scan in scans if scan.labels.get(meant[0]) == chosen]


def _distance(label: Label, wanted: Label) -> float:
    """Return the relative difference of two numbers; for text, zero or infinity."""
    if isinstance(label, str):
        return 0 if label == str(wanted) else math.inf
    try:
        return abs(label - float(wanted)) / (abs(label) or 1)
    except (TypeError, ValueError):
        return math.inf


def _values(scans: Scans, key: str) -> list[Label]:
    return list(dict.fromkeys(scan.labels[key] for scan in scans if key in scan.labels))


def _how_to_choose(scans: Scans) -> str:
    advice = []
    for key in dict.fromkeys(key for scan in scans for key in scan.labels):
        if len(values := _values(scans, key)) < 2:
            continue
        among = list_names(map(shown, values), 30)
        if key in ("qubit", "signal"):
            advice.append(f"Choose with {key}= among {among}.")
        elif isinstance(values[0], str):
            advice.append(f"Choose with select={{{key!r}: {values[0]!r}}} among {among}.")
        else:
            advice.append(
                f"Besides the frequency, something else was varied: choose with "
                f"select={{{key!r}: {shown(values[0])}}} among {among}, or give bias={key!r} if it "
                "is a flux bias."
            )
    return " ".join([*advice, "read_scans returns them all."])
