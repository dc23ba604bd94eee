"""A folder of results, in which nothing is ever overwritten without being kept."""

import itertools
import shutil
import tempfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..model.calibration import NOT_TRAINED, Calibration

if TYPE_CHECKING:
    from ..storage.results import Result

CALIBRATION, REPORT, FIGURES, EARLIER = "calibration.json", "report.html", "figures", "earlier"
_KEPT_BECAUSE = {
    "bad": "its verdict is good",
    "arcs": "it holds a crosstalk matrix",
    "partial": "it covers the whole chip",
}


def prepare_folder(folder: Path) -> None:
    """Create a folder and try it, so that a measurement does not end with nowhere to write."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None


def set_aside(paths: Sequence[Path]) -> list[str]:
    """Keep those of these neighbours that exist in earlier/TIME beside them; return a line on it.

    Files are copied, so that a script reading one never finds it missing. Folders are moved.
    """
    present = [path for path in paths if path.exists()]
    if not present:
        return []
    written = datetime.fromtimestamp(max(path.stat().st_mtime for path in present))
    stem = present[0].parent / EARLIER / f"{written:%Y-%m-%d_%H-%M-%S}"
    names = itertools.chain([stem], (Path(f"{stem}_{count}") for count in itertools.count(2)))
    folder = next(name for name in names if not name.exists())
    folder.mkdir(parents=True)
    for path in present:
        (shutil.move if path.is_dir() else shutil.copy2)(path, folder / path.name)
    return [f"Kept the earlier results in {folder}"]


def write_outputs(outcome: "Calibration | Result", out: Path, database: Path | None) -> list[str]:
    """Write calibration, figures and report in a folder, or the calibration alone to a .json file.

    Returns lines that say what went where.
    """
    calibration = outcome if isinstance(outcome, Calibration) else outcome.calibration
    alone = out.suffix.lower() == ".json"
    if alone and calibration is None:
        raise InputError("This run holds no calibration. Give --out a folder, for its figures.")
    target = out if alone else out / _file_name(calibration)
    prepare_folder(target.parent)
    lines, files = [], []
    if calibration is not None:
        if flaw := _worse_than_stored(calibration, target):
            lines.append(f"Left {target} as it was: {_KEPT_BECAUSE[flaw]}.")
            target = target.with_stem(f"{target.stem}-{flaw}")
        files.append(target)
    if not alone:
        files += [out / FIGURES, out / REPORT]
    lines += set_aside(files)
    if calibration is not None:
        calibration.save(target)
    if not alone:
        _draw(outcome, out, database)
    stored = [] if database is None else [f"The raw traces are in {database}"]
    return [*(f"Wrote {path}" for path in files), *lines, *stored]


def _file_name(calibration: Calibration | None) -> str:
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


def _worse_than_stored(new: Calibration, path: Path) -> str | None:
    """Return the flaw for which ``new`` must not replace the calibration in ``path``, if any."""
    if new.verdict.good and new.covers_chip:
        return None
    try:
        old = Calibration.load(path)
    except InputError:
        return None
    if old.covers_chip and not new.covers_chip:
        return _shortfall(new)
    # A bad verdict on the very numbers in the file must reach whoever loads it.
    same = old.parameters.tobytes() == new.parameters.tobytes()
    return "bad" if old.verdict.good and not (new.verdict.good or same) else None


def _draw(outcome: "Calibration | Result", out: Path, database: Path | None) -> None:
    from ..plots.figures import plot_calibration, plot_result, save_figures
    from ..storage.results import load_result
    from .listing import analyses_in_job
    from .report import write_report

    if not isinstance(outcome, Calibration):
        figures = plot_result(outcome)
    elif database is None or outcome.guid is None:
        figures = plot_calibration(outcome)
    else:
        figures = {}
        for run in analyses_in_job(outcome.guid, database):
            figures |= plot_result(load_result(run.run_id, database))
    save_figures(figures, out / FIGURES)
    write_report(outcome, out / REPORT, database=database)
