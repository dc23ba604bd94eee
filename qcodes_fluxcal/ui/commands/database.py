"""The commands that work on stored runs. None needs an instrument."""

from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from ..terminal import say, with_flags
from ..text import table
from . import values
from .finish import finish
from .inputs import find_database, load_calibration, load_chip, names_a_run
from .latest import last_result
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
@click.argument("source", required=False)
@shared("database", "save")
def show(source: str | None, database: Path | None, out: Path | None) -> None:
    """Show a run's recipe and result, or a calibration.

    SOURCE is a run id, a GUID or a calibration file. Default: the last result. A run under way is
    shown as far as it has come.
    """
    from ...storage.results import Result
    from ..interim import present_result
    from ..listing import describe_entry, find_entry
    from ..outputs import write_outputs
    from ..summaries import describe, describe_parameters

    outcome: Any
    if source is None:
        source, database = last_result(database)
    if names_a_run(source):
        database = find_database(database)
        say(describe_entry(find_entry(source, database), database) + "\n")
        outcome = present_result(source, database)
    else:
        outcome, database = load_calibration(source, None), None
        say(f"Calibration: {source}\n")
    if calibration := outcome.calibration if isinstance(outcome, Result) else outcome:
        say(describe_parameters(calibration) + "\n")
    say(describe(outcome, database))
    if out is not None:
        say("\n" + "\n".join(write_outputs(outcome, out, database)))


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
        from ...parsing.files import keeping
        from ...plots.figures import plot_history

        with keeping(out) as kept:
            plot_history(chip, path).savefig(out, dpi=150)
        say()
        _say_written(out, kept)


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

    SOURCE is a run id, a GUID or a calibration file. Default: the last result. A run under way is
    shown as far as it has come. With a file, --database adds the figures that need the raw traces.
    """
    from ...parsing.files import keeping, write_text
    from ..report import draw, report_page
    from ..report_runs import gather
    from ..shell_advice import shell_steps

    _require_suffix(out, ".html", ".htm")
    if source is None:
        source, database = last_result(database)
    if names_a_run(source):
        subject = gather(source, find_database(database))
    else:
        subject = gather(load_calibration(source, None), database and find_database(database))
    page = report_page(subject, draw(subject), shell_steps(subject, Path(source)), with_flags)
    with keeping(out) as kept:
        write_text(out, page)
    _say_written(out, kept)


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


def _say_written(path: Path, kept: Path | None) -> None:
    say(f"Wrote {path}" + f"\nKept the earlier one as {kept}" * bool(kept))


def _require_suffix(path: Path | None, *suffixes: str) -> None:
    # This also keeps a slip from overwriting a database or a calibration.
    if path is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"--out is {path}. Give a file that ends in {' or '.join(suffixes)}.")
