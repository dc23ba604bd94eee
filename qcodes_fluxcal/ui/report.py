"""One self-contained HTML page on a calibration or a result."""

import base64
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..model.calibration import Calibration
from ..parsing.files import FilePath, write_text
from ..plots.figures import Figures, plot_calibration, plot_result
from ..plots.style import WIDTH, png
from ..storage.database import Database, RunKey
from ..storage.results import Result
from .pages import render
from .report_advice import headline, key_figures, next_steps
from .report_runs import Subject, gather
from .report_sections import SECTIONS, tables_of
from .tables import describe


def write_report(
    source: Calibration | Result | RunKey, path: FilePath, *, database: Database = None
) -> Path:
    """Write a page that opens with the verdict and what to do next, and return its path.

    Args:
        source: A calibration, a result, or a run id or GUID. The other runs of the same call to
            ``calibrate`` are shown with it.
        path: The HTML file. An existing one is replaced once the new one is complete.
        database: Where the runs are. Default: for a result, its own; for a run id, the one that
            QCoDeS is configured with; for a calibration, none, so no measurements are shown.
    """
    if Path(path).exists() and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists and is no HTML file. Give a path that ends in .html.")
    subject = gather(source, database)
    calibration = subject.calibration
    chip = calibration.chip.name if calibration else subject.runs and subject.runs[0].header.chip
    page = render(
        "report.html",
        title=chip or "Flux crosstalk",
        subtitle=_subtitle(subject),
        headline=headline(subject),
        verdict=subject.verdict,
        steps=next_steps(subject),
        key_figures=key_figures(subject),
        sections=_sections(subject),
        version=__version__,
    )
    write_text(path, page)
    return Path(path)


def _subtitle(subject: Subject) -> str:
    if calibration := subject.calibration:
        return f"{describe(calibration)}, made {calibration.created.replace('T', ' ')}"
    return f"{subject.results[-1].kind} run {subject.results[-1].run_id}"


def _sections(subject: Subject) -> list[dict[str, Any]]:
    figures: Figures = {}
    # Only the last validation counts.
    for result in {each.kind: each for each in subject.results}.values():
        figures |= plot_result(result)
    if subject.calibration and "crosstalk" not in figures:
        figures = plot_calibration(subject.calibration) | figures
    # Measured errors take the place of predicted ones.
    if "chip_map" in figures or "trim" in figures:
        figures.pop("predicted_map", None)
    tables = tables_of(subject)
    sections = []
    for section in SECTIONS:
        shown = {name: figures[name] for name in section.parts if name in figures}
        images = [{"name": n, "png": base64.b64encode(png(f)).decode()} for n, f in shown.items()]
        half = any(figure.get_figwidth() <= WIDTH / 2 for figure in shown.values())
        own = [tables[name] for name in section.parts if name in tables]
        if images or own:
            sections.append({**section._asdict(), "images": images, "tables": own, "half": half})
    return sections
