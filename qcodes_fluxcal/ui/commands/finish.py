"""How a command that has a result ends: save it, show it, and exit by its verdict."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..terminal import exit_if_bad, say

if TYPE_CHECKING:
    from ...model.calibration import Calibration
    from ...storage.results import Result


def finish(
    outcome: "Calibration | Result", out: Path | None, database: Path | None, text: str = ""
) -> None:
    """Write the outputs to ``out``, if given, and print ``text`` or else the outcome's summary."""
    from ..outputs import write_outputs
    from ..summaries import describe

    # Saved first, since a terminal that has gone away overnight makes printing fail.
    try:
        written = [] if out is None else write_outputs(outcome, out, database)
    finally:
        say(text or describe(outcome, database))
    if written:
        say("\n" + "\n".join(written))
    exit_if_bad(outcome.verdict.good)
