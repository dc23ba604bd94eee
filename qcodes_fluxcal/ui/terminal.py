"""Writing to a terminal of any encoding, in the command line's own terms."""

import ast
import re
import sys
from enum import IntEnum

import click

from .text import inert

_PLAIN = {"±": "+-", "Φ": "Phi", "µ": "u", "μ": "u", "σ": "sigma", "–": "-", "×": "x"}
_KEYWORD = re.compile(r"(?<![\w/\\'\"=-])([a-z_]+)=(\{[^{}]*\}|'[^']*'|\w+(?:\.\d+)?)?")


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
    shown = inert(_with_flags(str(text)), keep="\n").replace("−", "-")
    for char, plain in _PLAIN.items():
        if not char.encode(encoding, "ignore"):
            shown = shown.replace(char, plain)
    click.echo(shown.encode(encoding, "backslashreplace").decode(encoding), err=err)


def exit_if_bad(good: bool) -> None:
    """End the command with its own exit code if the verdict is bad."""
    if not good:
        click.get_current_context().exit(ExitCode.BAD_VERDICT)


def _with_flags(text: str) -> str:
    """Turn the Python keywords in a message, such as ``decimal=','``, into this command's flags."""
    context = click.get_current_context(silent=True)
    if context is None:
        return text
    command = context.command
    if isinstance(command, click.Group):
        command = command.commands.get(context.invoked_subcommand or "", command)
    options = {each.name: each for each in command.params if isinstance(each, click.Option)}
    again = "the same command and --resume" if "resume" in options else "`fluxcal resume`"
    text = re.sub("resume=True( or --resume)?", again, text)

    def as_flag(match: re.Match[str]) -> str:
        option, value = options.get(match[1]), match[2]
        if option is None:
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
    # Double quotes work in every shell, Windows's included.
    return str(value) if re.fullmatch(r"\w[\w.]*", str(value)) else f'"{value}"'
