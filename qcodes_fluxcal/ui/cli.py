"""The ``fluxcal`` command: its subcommands, and how errors, warnings and signals end them."""

import traceback
import warnings
from typing import Any

import click

from .. import __version__
from ..errors import FluxcalError, FluxcalWarning, InputError, StorageError
from .commands import check, database, demo, files, fit, frequencies, measure, steps, study
from .interrupts import interruptible
from .startup import quick_imports
from .terminal import ExitCode, say
from .text import inert, with_notes

_DEBUG = "fluxcal.debug"
_READING = ("runs", "show", "history", "voltages", "export")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        ctx.with_resource(quick_imports(only_reads=args[0] in _READING))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), interruptible(terminations=True) as received:
            warnings.simplefilter("default", FluxcalWarning)
            warnings.filterwarnings("ignore", "The verdict is", FluxcalWarning)  # It is printed.
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt as error:
                _explain(ctx, "\nInterrupted.", error)
                ctx.exit(128 + received[0] if received else ExitCode.INTERRUPTED)
            except BrokenPipeError:
                raise
            except (FluxcalError, OSError) as error:
                _explain(ctx, f"Error: {error}", error)
                ctx.exit(_exit_code(error))


def _explain(context: click.Context, message: str, error: BaseException) -> None:
    if context.meta.get(_DEBUG):
        # Also the causes that a plain message stands in for.
        link: BaseException | None = error
        while link is not None:
            link.__suppress_context__, link = False, link.__context__
        click.echo(inert("".join(traceback.format_exception(error)), keep="\n"), err=True)
    say(with_notes(message, error), err=True)
    if not context.meta.get(_DEBUG) and error.__cause__ is not None:
        say("Add --debug for the whole traceback.", err=True)


def _note_debug(context: click.Context, _: click.Parameter, given: bool) -> None:
    context.meta[_DEBUG] = context.meta.get(_DEBUG) or given


_debug_option = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_note_debug,
    help="Print the traceback of an error.",
)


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
@_debug_option
def main() -> None:
    """Learn the flux crosstalk of a transmon chip, then ask for qubit frequencies.

    `fluxcal demo` needs no hardware. For your own chip: `fluxcal init`, edit the two files,
    `fluxcal check`, `fluxcal calibrate`, `fluxcal set q0=4.5GHz`.
    """


for _command in (
    demo.demo,
    files.init,
    check.check,
    steps.resonators,
    steps.scan,
    steps.arc,
    measure.calibrate,
    frequencies.voltages,
    frequencies.set_frequencies,
    steps.track,
    measure.recalibrate,
    steps.validate,
    steps.ramsey,
    steps.direct,
    steps.fast_flux,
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
    main.add_command(_debug_option(_command))
