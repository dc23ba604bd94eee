"""How a command that has a result ends: save it, show it, and exit by its verdict."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..terminal import exit_if_bad, say

if TYPE_CHECKING:
    from ...model.calibration import Calibration
    from ...plots.figures import Figures
    from ...storage.results import Result
    from ..report_remedies import Step


def finish(
    outcome: "Calibration | Result",
    out: Path | None,
    database: Path | None,
    text: str = "",
    advice: "list[Step] | None" = None,
    figures: "Figures | None" = None,
) -> None:
    """Write the outputs to ``out``, if given, and print the outcome's summary and the next steps.

    ``text`` and ``advice`` take the place of those two. ``figures`` join the outcome's own.
    """
    from ...model.calibration import Calibration
    from ..outputs import destination, write_outputs
    from ..report_runs import gather
    from ..shell_advice import describe_steps, shell_steps
    from ..summaries import describe

    file = destination(outcome, out)[0] if out and isinstance(outcome, Calibration) else None
    # Saved first, since a terminal that has gone away overnight makes printing fail.
    try:
        written = [] if out is None else write_outputs(outcome, out, database, figures)
    finally:
        say(text or describe(outcome, database))
    if written:
        say("\n" + "\n".join(written))
    say("\n" + describe_steps(advice or shell_steps(gather(outcome, database), file)))
    exit_if_bad(outcome.verdict.good)
