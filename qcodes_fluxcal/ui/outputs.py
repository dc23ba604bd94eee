"""A folder of results, in which nothing is ever overwritten without being kept."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..model.calibration import NOT_TRAINED, Calibration
from ..model.origin import rewired
from ..parsing import files
from .tables import NOT_VALIDATED, needs_validation

if TYPE_CHECKING:
    from ..plots.figures import Figures
    from ..storage.results import Result

CALIBRATION, REPORT, FIGURES = "calibration.json", "report.html", "figures"
_KEPT_BECAUSE = {
    "simulated": "it is a real chip's",
    "bad": "its verdict is good",
    "arcs": "it holds a crosstalk matrix",
    "partial": "it covers the whole chip",
    "unvalidated": "it is validated",
}


def prepare_folder(folder: Path) -> None:
    """Create a folder and try it, so that a measurement does not end with nowhere to write."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None


def set_aside(paths: Sequence[Path]) -> list[str]:
    """Keep those of these neighbours that exist in earlier/TIME beside them, and say so."""
    folder = files.set_aside(paths)
    return [f"Kept the earlier results in {folder}"] if folder else []


def write_outputs(
    outcome: "Calibration | Result",
    out: Path,
    database: Path | None,
    figures: "Figures | None" = None,
) -> list[str]:
    """Write calibration, figures and report in a folder, or the calibration alone to a .json file.

    Returns lines that say what went where. ``figures`` join the outcome's own.
    """
    calibration = outcome if isinstance(outcome, Calibration) else outcome.calibration
    alone = out.suffix.lower() == ".json"
    if alone and calibration is None:
        raise InputError("This run holds no calibration. Give --out a folder, for its figures.")
    prepare_folder(out.parent if alone else out)
    target, lines = (None, []) if calibration is None else destination(calibration, out)
    written = [*filter(None, [target]), *([] if alone else [out / FIGURES, out / REPORT])]
    lines += set_aside(written)
    if calibration is not None and target is not None:
        calibration.save(target)
        if not (alone or calibration.simulated):
            lines += _retire_simulated(out / CALIBRATION)
    if not alone:
        _draw(outcome, out, database, target, figures or {})
        lines += [f"The {name} are in {out / FIGURES / name}.png" for name in figures or ()]
    stored = [] if database is None else [f"The raw traces are in {database}"]
    return [*(f"Wrote {path}" for path in written), *lines, *stored]


def destination(calibration: Calibration, out: Path) -> tuple[Path, list[str]]:
    """Return the file in or beside ``out`` that a calibration may take, and lines that say why."""
    target = out if out.suffix.lower() == ".json" else out / file_name(calibration)
    if (old := _stored(target)) is None:
        return target, []
    if flaw := worse_than(calibration, old):
        kept = f"Left {target} as it was: {_KEPT_BECAUSE[flaw]}."
        return target.with_stem(f"{target.stem}-{flaw}"), [kept]
    other = _other_bench(calibration, old)
    return target, [f"The calibration that was in {target} {other}."] * bool(other)


def _stored(path: Path) -> Calibration | None:
    try:
        return Calibration.load(path)
    except InputError:
        return None


def _retire_simulated(path: Path) -> list[str]:
    """Move a simulated calibration out of the place in which scripts look for the real chip's."""
    if (old := _stored(path)) is None or not old.simulated:
        return []
    retired = path.with_stem(f"{path.stem}-simulated")
    kept = set_aside([retired])
    path.replace(retired)
    return [f"Moved {path}, which was simulated, to {retired}", *kept]


def file_name(calibration: Calibration | None) -> str:
    """Return calibration.json only for what a script that loads it expects: a chip's DC matrix."""
    if calibration is None:
        return CALIBRATION
    kind = calibration.regime if calibration.regime != "dc" else _shortfall(calibration)
    return f"calibration-{kind}.json" if kind else CALIBRATION


def _shortfall(calibration: Calibration) -> str | None:
    """Return "partial" or "arcs" for a calibration that cannot stand for its chip."""
    if calibration.covers_chip:
        return None
    return "partial" if calibration.verdict.qubits_with(NOT_TRAINED) else "arcs"


def _other_bench(new: Calibration, old: Calibration) -> str:
    """Return how ``old`` belongs to another chip or other instruments; empty if it does not."""
    if old.simulated and not new.simulated:
        return "was simulated"
    if set(old.lines) != set(new.lines) or old.chip.name != new.chip.name:
        return f"was of another chip, {old.chip.name!r} with {len(old.lines)} lines"
    moved = rewired(old.wiring, new.wiring)
    return moved and f"was measured on another wiring ({moved})"


def _is_validated(calibration: Calibration) -> bool:
    return not (needs_validation(calibration) or calibration.verdict.qubits_with(NOT_VALIDATED))


def worse_than(new: Calibration, old: Calibration) -> str | None:
    """Return the flaw for which ``new`` must not take the place of ``old``, if any."""
    if new.simulated and not old.simulated:
        return "simulated"
    # However good it was, it does not describe what is connected now.
    if _other_bench(new, old):
        return None
    if old.covers_chip and not new.covers_chip:
        return _shortfall(new)
    if not old.verdict.good:
        return None
    if new.verdict.good:
        return "unvalidated" if _is_validated(old) and not _is_validated(new) else None
    # A bad verdict on the very numbers in the file must reach whoever loads it.
    return None if old.parameters.tobytes() == new.parameters.tobytes() else "bad"


def _draw(
    outcome: "Calibration | Result",
    out: Path,
    database: Path | None,
    file: Path | None,
    figures: "Figures",
) -> None:
    from .report import draw, report_page
    from .report_runs import gather
    from .shell_advice import shell_steps
    from .terminal import with_flags

    subject = gather(outcome, database)
    pictures = draw(subject, figures)
    prepare_folder(out / FIGURES)
    for name, picture in pictures.items():
        with files.replacing(out / FIGURES / f"{name}.png") as temporary:
            temporary.write_bytes(picture.png)
    page = report_page(subject, pictures, shell_steps(subject, file), with_flags)
    files.write_text(out / REPORT, page)
