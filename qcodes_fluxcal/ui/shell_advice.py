"""What to do next, as commands that run as they stand in the folder of the present one."""

import os
from pathlib import Path

import click
from click.core import ParameterSource

from .defaults import DATABASE, RESULTS, SETUP
from .report_advice import next_steps
from .report_remedies import SOURCE, Step
from .report_runs import Subject
from .terminal import options_of, quoted, with_flags


def shell_steps(subject: Subject, file: Path | None = None) -> list[Step]:
    """Return the next steps with a shell command as their ``code``.

    ``file`` holds the calibration. It is named if no run does.
    """
    run = subject.results[-1].analysis_run_id if subject.results else None
    source = str(run or file or "calibration.json")
    steps = []
    for text, _, command in next_steps(subject):
        words = [source if word == SOURCE else word for word in command]
        steps.append(Step(with_flags(text), command_line(words, subject.database) if words else ""))
    return steps


def describe_steps(steps: list[Step]) -> str:
    """Return steps for the terminal, each command on a line of its own."""
    lines = (f"  {step.text}" + f"\n    {step.code}" * bool(step.code) for step in steps)
    return "\n".join(["Next:", *lines])


def command_line(words: list[str], database: str | Path | None) -> str:
    """Return a command, with the station, chip and folders of the present one if it takes them."""
    context = click.get_current_context(silent=True) or click.Context(click.Command(None))
    takes = options_of(words[0])
    # Only among the commands that measure does --out name the folder of results.
    measuring = "dry_run" in context.params and "dry_run" in takes
    carried = {
        name: context.params[name]
        for name in (*SETUP, "pulses", *["out"] * measuring)
        if name in takes and context.get_parameter_source(name) == ParameterSource.COMMANDLINE
    }
    usual = os.environ.get("FLUXCAL_DATABASE") or carried.get("out", RESULTS) / DATABASE
    if database and "database" in takes and Path(database).resolve() != Path(usual).resolve():
        path = Path(database)
        carried["database"] = path.relative_to(Path.cwd()) if Path.cwd() in path.parents else path
    flags = [str(each) for name, value in carried.items() for each in (takes[name].opts[0], value)]
    typed = map(quoted, (*words, *flags))
    return " ".join(["fluxcal", *typed])
