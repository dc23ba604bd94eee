"""The ``fluxcal`` command: its subcommands, and how errors, warnings and signals end them."""

import warnings
from typing import Any

import click

from .. import __version__
from ..errors import FluxcalError, FluxcalWarning, InputError, StorageError
from .commands import database, demo, files, fit, measure, study
from .interrupts import interruptible
from .terminal import ExitCode, say
from .text import with_notes


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), interruptible(terminations=True) as received:
            warnings.simplefilter("default", FluxcalWarning)
            warnings.filterwarnings("ignore", "The verdict is", FluxcalWarning)  # It is printed.
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt as error:
                say(with_notes("\nInterrupted.", error), err=True)
                ctx.exit(128 + received[0] if received else ExitCode.INTERRUPTED)
            except BrokenPipeError:
                raise
            except (FluxcalError, OSError) as error:
                say(with_notes(f"Error: {error}", error), err=True)
                ctx.exit(_exit_code(error))


def _exit_code(error: Exception) -> ExitCode:
    # With no SQLite error behind it, the run or the database that was named is the wrong one.
    misnamed = isinstance(error, StorageError) and error.__cause__ is None
    return ExitCode.BAD_INPUT if misnamed or isinstance(error, InputError) else ExitCode.FAILED


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done, 1 failed, 2 bad input, 3 bad verdict, 130 interrupted.",
)
@click.version_option(__version__, prog_name="fluxcal")
def main() -> None:
    """Learn the flux crosstalk of a transmon chip, then ask for qubit frequencies.

    `fluxcal demo` needs no hardware. For your own chip: `fluxcal init`, edit the two files,
    `fluxcal calibrate --dry-run`, `fluxcal calibrate`.
    """


for _command in (
    demo.demo,
    files.init,
    measure.calibrate,
    measure.recalibrate,
    measure.resume,
    measure.rerun,
    database.runs,
    database.show,
    database.reanalyse,
    database.history,
    database.report,
    database.browse,
    files.learn,
    fit.fit,
    files.export,
    study.study,
):
    main.add_command(_command)
