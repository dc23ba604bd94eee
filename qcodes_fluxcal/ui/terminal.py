"""Writing to a terminal of any encoding, in the command line's own terms."""

import ast
import os
import re
import shlex
import sys
from enum import IntEnum

import click

from .text import inert

_PLAIN = {"±": "+-", "Φ": "Phi", "µ": "u", "μ": "u", "σ": "sigma", "–": "-", "×": "x"}
_KEYWORD = re.compile(r"(?<![\w/\\'\"=-])([a-z_]+)=(\{[^{}]*\}|'[^']*'|\w+(?:\.\d+)?)?")
# Keywords in findings, which any command may print: they are flags of the command to run next.
_ADVISED = ("retrain", "max_simultaneous", "band", "one_sided")


class ExitCode(IntEnum):
    """How a command ended, if not well. Click's own usage errors also give 2."""

    FAILED = 1
    BAD_INPUT = 2
    BAD_VERDICT = 3
    INTERRUPTED = 130


def say(text: object = "", *, err: bool = False) -> None:
    """Print inert text, spelling out what the stream's encoding lacks."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    # A number copied from the terminal should be one that Python reads.
    shown = inert(with_flags(str(text)), keep="\n").replace("−", "-")
    for char, plain in _PLAIN.items():
        if not char.encode(encoding, "ignore"):
            shown = shown.replace(char, plain)
    click.echo(shown.encode(encoding, "backslashreplace").decode(encoding), err=err)


def exit_if_bad(good: bool) -> None:
    """End the command with its own exit code if the verdict is bad."""
    if not good:
        click.get_current_context().exit(ExitCode.BAD_VERDICT)


def with_flags(text: str) -> str:
    """Turn the Python keywords in a message, such as ``decimal=','``, into this command's flags."""
    context = click.get_current_context(silent=True)
    if context is None:
        return text
    command = context.command
    if isinstance(command, click.Group):
        command = command.commands.get(context.invoked_subcommand or "", command)
    advised = options_of("recalibrate")
    options = {name: advised[name] for name in _ADVISED if name in advised} | _options(command)
    again = "the same command and --resume" if "resume" in options else "`fluxcal resume`"
    text = re.sub("resume=True( or --resume)?", again, text)

    def as_flag(match: re.Match[str]) -> str:
        option, value = options.get(match[1]), match[2]
        # A rack's ``start`` is not the first guess of ``--start``.
        if option is None or match[1] == "start":
            return match[0]
        if value == "None" or (option.is_flag and value == "False"):
            return option.secondary_opts[0] if option.secondary_opts else f"no {option.opts[0]}"
        if option.is_flag or value is None:
            return option.opts[0]
        return f"{option.opts[0]} {_as_argument(value)}"

    return _KEYWORD.sub(as_flag, text)


def _as_argument(written: str) -> str:
    try:
        value = ast.literal_eval(written)
    except (SyntaxError, TypeError, ValueError):
        return written
    if isinstance(value, dict):
        value = ",".join(f"{name}={each or ''}" for name, each in value.items())
    return quoted(str(value))


def quoted(argument: str) -> str:
    """Return an argument as it must be typed."""
    if re.fullmatch(r"(--)?[\w/][\w./=,:+-]*", argument):
        return argument
    # Double quotes work in every shell, Windows's included, but a POSIX one expands within them.
    expands = os.name == "posix" and re.search(r'[$`"\\!]', argument)
    return shlex.quote(argument) if expands else f'"{argument}"'


def options_of(name: str) -> dict[str | None, click.Option]:
    """Return the options of another subcommand, by their names in Python."""
    context = click.get_current_context(silent=True)
    commands = getattr(context and context.find_root().command, "commands", {})
    return _options(commands[name]) if name in commands else {}


def _options(command: click.Command) -> dict[str | None, click.Option]:
    return {each.name: each for each in command.params if isinstance(each, click.Option)}
