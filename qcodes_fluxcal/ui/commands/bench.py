"""What the commands that open a station share: the set-up, and the calibration to start from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ..defaults import DATABASE, RESULTS, SETUP
from ..terminal import say
from .inputs import database_in, load_calibration, open_setup
from .latest import Found, NoCalibration, last_calibration
from .options import RUNNING
from .values import take

if TYPE_CHECKING:
    from ...experiments.setup import Setup
    from ...model.calibration import Calibration


@dataclass(frozen=True)
class Bench:
    """An open set-up, and the options that all these commands share."""

    setup: "Setup"
    out: Path
    names_database: bool
    dry_run: bool
    running: dict[str, Any]

    def start(self, source: str | None, **choice: bool) -> "Calibration":
        """Return the calibration that is named, or else this chip's last one, and say which.

        One that is bad or of another wiring must be named. ``choice`` goes to ``last_calibration``.
        """
        from ...model.origin import foreign, warn_if_foreign

        setup = self.setup
        if source is not None:
            found = Found(load_calibration(source, setup.path), source)
        else:
            named = self.names_database
            found = last_calibration(
                [self.out, setup.path.parent], setup.path, setup, named=named, **choice
            )
            doubt = foreign(found.calibration, setup.wiring(), setup.simulated)
            if doubt := doubt or "has a bad verdict" * (not found.calibration.verdict.good):
                raise NoCalibration(
                    f"The last calibration {doubt}. Run `fluxcal calibrate`, or to use it all the "
                    f"same, name it: {found.source}"
                )
        self.refuse_simulated(found.calibration)
        if self.dry_run:  # Otherwise the run warns.
            warn_if_foreign(found.calibration, setup.wiring(), setup.simulated)
        say(f"Starting from {found}.", err=True)
        return found.calibration

    def refuse_simulated(self, calibration: "Calibration | None") -> None:
        """Raise if a virtual chip's calibration would move a real one."""
        if calibration is not None and calibration.simulated and not self.setup.simulated:
            raise InputError(
                "That calibration is simulated, and these instruments are real. Run "
                "`fluxcal calibrate` with no first guess."
            )


@contextmanager
def open_bench(options: dict[str, Any], *, writes: bool = True) -> Iterator[Bench]:
    """Open the instruments, taking the options for that out of ``options``."""
    from ..outputs import prepare_folder

    out, named = options.pop("out", RESULTS), options.pop("database")
    dry_run = bool(options.pop("dry_run"))
    database = out / DATABASE if named is None else database_in(named)
    with open_setup(database, **take(options, (*SETUP, "pulses"))) as setup:
        if writes and not dry_run:
            prepare_folder(out)
        yield Bench(setup, out, named is not None, dry_run, take(options, RUNNING))
