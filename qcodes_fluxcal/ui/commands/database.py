"""The commands that work on stored runs. None needs an instrument."""

from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from ..terminal import say
from ..text import table
from . import values
from .finish import finish
from .inputs import find_database, load_calibration, load_chip, names_a_run
from .options import shared

_DB = click.argument("db", type=values.PATH, required=False)


@click.command()
@_DB
@shared("database")
@click.option("--last", type=click.IntRange(min=1), metavar="N", help="Only the newest N runs.")
def runs(db: Path | None, database: Path | None, last: int | None) -> None:
    """List the calibration runs in a database.

    DB is a database or a folder of results, like --database.
    """
    from ..listing import list_entries

    path = find_database(db or database)
    rows = [
        (
            entry.run.run_id,
            f"{entry.run.started:%Y-%m-%d %H:%M}",
            entry.run.header.chip,
            entry.title,
            entry.status,
            entry.quality or "",
            entry.run.guid,
        )
        for entry in list_entries(path)[-(last or 0) :]
    ]
    header = ("run", "started", "chip", "what", "status", "verdict", "GUID")
    say(table(header, rows) if rows else f"{path} holds no run made by qcodes-fluxcal.")


@click.command()
@click.argument("source")
@shared("database", "save")
def show(source: str, database: Path | None, out: Path | None) -> None:
    """Show a run's recipe and result, or a calibration.

    SOURCE is a run id, a GUID or a calibration file.
    """
    from ...storage.results import Result, load_result
    from ..listing import describe_entry, find_entry
    from ..outputs import write_outputs
    from ..summaries import describe, describe_parameters

    outcome: Any
    if names_a_run(source):
        database = find_database(database)
        entry = find_entry(source, database)
        say(describe_entry(entry, database) + "\n")
        if entry.quality is None and out is None:
            return say(f"It has no analysis yet: `fluxcal reanalyse {entry.run.run_id}` makes one.")
        outcome = load_result(source, database)
    else:
        outcome, database = load_calibration(source, None), None
    if calibration := outcome.calibration if isinstance(outcome, Result) else outcome:
        say(describe_parameters(calibration) + "\n")
    say(describe(outcome, database))
    if out is not None:
        say("\n" + "\n".join(write_outputs(outcome, out, database)))
    return None


@click.command()
@click.argument("run")
@shared("database", "save", "method", "optimizer", "zz", "retrain", "qubits", "branch", "band")
@shared("tolerance")
def reanalyse(run: str, database: Path | None, out: Path | None, **options: Any) -> None:
    """Analyse a run's raw traces again, as a new child run.

    RUN is a run id or a GUID; it may be incomplete. Options left out keep the run's own values.
    """
    from ...experiments.rerun import reanalyse

    database = find_database(database)
    finish(reanalyse(run, database, **values.given(options)), out, database)


@click.command()
@_DB
@shared("database")
@click.option("--chip", metavar="NAME", help="A chip's name or file, if there are several chips.")
@click.option("--out", type=values.PATH, metavar="FILE", help="Plot it to a .png, .pdf or .svg.")
def history(db: Path | None, database: Path | None, chip: str | None, out: Path | None) -> None:
    """List a chip's good calibrations, and plot their drift.

    DB is a database or a folder of results, like --database.
    """
    from ...storage.results import calibration_history
    from ...storage.runs import list_runs
    from ..summaries import history_table

    _require_suffix(out, ".png", ".pdf", ".svg")
    path = find_database(db or database)
    if chip is not None and Path(chip).is_file():
        chip = load_chip(Path(chip)).name
    calibrations = calibration_history(chip, path)
    if not calibrations:
        of_chip = f" of {chip!r}" if chip else ""
        raise InputError(f"{path} holds no good calibration{of_chip}. See `fluxcal runs`.")
    say(history_table(calibrations, {run.guid: run.run_id for run in list_runs(path)}))
    if out is not None:
        from ...plots.figures import plot_history

        plot_history(chip, path).savefig(out, dpi=150)
        say(f"\nWrote {out}")


@click.command()
@click.argument("source", required=False)
@shared("database")
@click.option(
    "--out",
    type=values.PATH,
    default="report.html",
    show_default=True,
    metavar="FILE",
    help="The page to write.",
)
def report(source: str | None, database: Path | None, out: Path) -> None:
    """Write one self-contained HTML page about a result.

    SOURCE is a run id, a GUID or a calibration file. Default: the database's newest analysis.
    With a file, --database adds the figures that need the raw traces.
    """
    from ...storage.results import load_result
    from ...storage.runs import list_runs
    from ..report import write_report

    _require_suffix(out, ".html", ".htm")
    subject: Any
    if source is None or names_a_run(source):
        database = find_database(database)
        analyses = [run.guid for run in list_runs(database) if run.header.role == "analysis"]
        if source is None and not analyses:
            raise InputError(f"{database} holds no analysis. Make one with `fluxcal reanalyse`.")
        subject = load_result(source or analyses[-1], database)
    else:
        subject = load_calibration(source, None)
        database = database and find_database(database)
    write_report(subject, out, database=database)
    say(f"Wrote {out}")


@click.command()
@_DB
@shared("database")
def browse(db: Path | None, database: Path | None) -> None:
    """Open a database in plottr-inspectr, with Reanalyse.

    DB is a database or a folder of results, like --database. Needs the browse extra.
    """
    path = find_database(db or database)
    try:
        from ..inspector import run_inspector
    except ImportError as error:
        raise InputError(
            f"`fluxcal browse` needs plottr and PyQt5 ({error}). Install them with "
            "`pip install plottr PyQt5`, or use qcodes_fluxcal.browse() in Jupyter."
        ) from None
    run_inspector(path)


def _require_suffix(path: Path | None, *suffixes: str) -> None:
    # This also keeps a slip from overwriting a database or a calibration.
    if path is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"--out is {path}. Give a file that ends in {' or '.join(suffixes)}.")
