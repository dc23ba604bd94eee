"""The command for a first look at a chip."""

from typing import Any

import click
from click.core import ParameterSource

from ..defaults import SETUP
from ..terminal import say
from .bench import open_bench
from .finish import finish
from .options import MOVING, shared
from .values import given


@click.command()
@shared("qubits")
@click.option(
    "--each", is_flag=True, default=None, help="Nudge one line at a time, to find any swap."
)
@shared("station", "chip", *MOVING, *SETUP[2:])
def check(**options: Any) -> None:
    """See whether each qubit can be calibrated, and at what cost.

    It takes one bias setting and two small nudges, and one more for a qubit in doubt. They show
    each resonator and line, and whether the qubit's own flux line moves it.
    """
    with open_bench(options) as bench:
        from ...experiments.check import CheckRun
        from ..check_summary import CheckResult
        from ..report_remedies import Step
        from ..shell_advice import command_line

        experiment = CheckRun(bench.setup, **given(options))
        if bench.dry_run:
            return say(experiment.dry_run())
        result = CheckResult.of(experiment.run(**bench.running), bench.setup)
    text, words = "Make these changes, and check again.", ["check"]
    if result.verdict.good:
        text, words = "Calibrate the chip.", ["calibrate"]
    if result.linewidth:
        # The next command takes over this one's set-up.
        context = click.get_current_context()
        context.params["linewidth"] = f"{result.linewidth / 1e6:g}MHz"
        context.set_parameter_source("linewidth", ParameterSource.COMMANDLINE)
    advice = [Step(text, command_line(words, bench.setup.path))]
    return finish(result, bench.out, bench.setup.path, str(result), advice)
