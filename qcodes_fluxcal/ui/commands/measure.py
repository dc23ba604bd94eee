"""The commands that calibrate, and those that continue or repeat a stored run."""

from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from ..defaults import SETUP
from ..terminal import say
from . import values
from .bench import open_bench
from .finish import finish
from .inputs import database_in, load_start
from .options import MOVING, START, shared
from .values import given, take

_TRAINING = (
    *("layouts", "target_error", "seed", "branch", "one_sided", "band", "zz"),
    *("validation", "tolerance"),
)


@click.command()
@shared("station", "chip", *MOVING, "resume", "qubits", "method", "optimizer", *_TRAINING)
@shared(*START, *SETUP[2:])
def calibrate(resume: bool | None, **options: Any) -> None:
    """Calibrate a chip from a station file and a chip file.

    Writes the database, calibration.json, figures and report.html. Frequencies take units:
    --target-error 200kHz.
    """
    with open_bench(options) as bench:
        from ..previews import preview_call

        start = load_start(bench.setup.chip, bench.setup.path, **take(options, START))
        bench.refuse_simulated(start)
        chosen = given(options)
        if bench.dry_run:
            return say(preview_call("calibrate", bench.setup, start, chosen, bool(resume)))
        from ...experiments.calibrate import calibrate

        new = calibrate(bench.setup, start=start, resume=bool(resume), **bench.running, **chosen)
    return finish(new, bench.out, bench.setup.path)


@click.command()
@click.argument("calibration", required=False)
@shared("station", "chip", *MOVING, "resume", "retrain", "qubits", "around", *_TRAINING, *SETUP[2:])
def recalibrate(calibration: str | None, resume: bool | None, **options: Any) -> None:
    """Bring a calibration up to date with narrow scans.

    CALIBRATION is a file, a run id or a GUID. Default: the chip's newest good one.
    Only the offsets are retrained, unless --retrain says otherwise.
    """
    with open_bench(options) as bench:
        from ..previews import preview_call

        setup, chosen = bench.setup, given(options)
        # A resumed call has the calibration that it was started with.
        old = None if resume and not calibration else bench.start(calibration, newest=True)
        if bench.dry_run:
            return say(preview_call("recalibrate", setup, old, chosen, bool(resume)))
        from ...experiments.calibrate import recalibrate

        new = recalibrate(setup, old, resume=bool(resume), **bench.running, **chosen)
    return finish(new, bench.out, setup.path)


@click.command()
@click.argument("run", required=False)
@shared("station", "chip", *MOVING, *SETUP[2:], "pulses")
def resume(run: str | None, **options: Any) -> None:
    """Continue an interrupted run, with the options it had.

    RUN is a run id or a GUID. Default: this chip's newest measurement.
    """
    with open_bench(options) as bench:
        from ...experiments.rerun import resume
        from ...storage.runs import list_runs
        from ..previews import preview_resume

        setup = bench.setup
        if run is None:
            measured = [
                each.guid
                for each in list_runs(setup.path)
                if (each.header.role, each.header.chip) == ("measurement", setup.chip.name)
            ]
            if not measured:
                raise InputError(f"{setup.path} holds no run of {setup.chip.name!r} to resume.")
            run = measured[-1]
        if bench.dry_run:
            return say(preview_resume(run, setup))
        outcome = resume(run, setup, **bench.running)
    return finish(outcome, bench.out, setup.path)


@click.command()
@click.argument("run")
@click.option(
    "--from",
    "source",
    type=values.PATH,
    help="The database that holds RUN, if it is not the one to write to.",
)
@shared("station", "chip", *MOVING, "layouts", "target_error", "seed", "tolerance", *SETUP[2:])
@shared("pulses")
def rerun(run: str, source: Path | None, **options: Any) -> None:
    """Measure a stored run again, within today's limits.

    RUN is a run id or a GUID. Its recipe is repeated on today's station, with any changes given.
    """
    with open_bench(options) as bench:
        from ...experiments.rerun import rerun
        from ..previews import preview_rerun

        setup, changes = bench.setup, given(options)
        source = setup.path if source is None else database_in(source)
        if bench.dry_run:
            return say(preview_rerun(run, setup, source, changes))
        result = rerun(run, setup, database=source, **bench.running, **changes)
    return finish(result, bench.out, setup.path)
