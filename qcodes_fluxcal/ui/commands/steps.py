"""The commands that run one experiment each."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from ..defaults import SETUP
from ..terminal import say
from . import values
from .bench import Bench, open_bench
from .finish import finish
from .latest import NoCalibration
from .options import MOVING, shared
from .values import given, in_line_units

if TYPE_CHECKING:
    from ...experiments.base import FluxExperiment
    from ...experiments.setup import Setup
    from ...model.calibration import Calibration

_STATION = shared("station", "chip", *MOVING, "resume", *SETUP[2:])
_CALIBRATION = click.argument("calibration", required=False)


def run_step(
    experiment: Callable[..., "FluxExperiment"],
    options: dict[str, Any],
    *,
    cold: bool = False,
    newest: bool = False,
) -> None:
    """Run an experiment with a command's options. If ``cold``, the chip file is start enough."""
    source, resume = options.pop("calibration"), bool(options.pop("resume"))
    with open_bench(options) as bench:
        start = _start(bench, source, cold, newest)
        chosen = given(options)
        for name in chosen.keys() & {"hold", "operating_point"}:
            chosen[name] = in_line_units(chosen[name], bench.setup.units())
        planned = experiment(bench.setup, start, **chosen)
        if bench.dry_run:
            return say(planned.dry_run())
        result = planned.run(resume=resume, **bench.running)
    return finish(result, bench.out, bench.setup.path)


def _start(bench: Bench, source: str | None, cold: bool, newest: bool) -> "Calibration | None":
    if not cold or source is not None:
        return bench.start(source, newest=newest)
    # A first look must not wait for a calibration that fits today's bench.
    with suppress(NoCalibration):
        return bench.start(None, partial=False)
    say("Starting from the chip file's guesses.", err=True)
    return None


@click.command()
@shared("qubits")
@click.option("--center", type=values.FREQUENCIES, help="The middle of the scans, or q0=4.5GHz,...")
@shared("span", "step", "calibration")
@_STATION
def scan(**options: Any) -> None:
    """Scan the qubits once, at the present bias.

    It looks where the last calibration expects each line, or with none where the chip file does.
    """
    from ...experiments.spectroscopy import SpectroscopySweep

    run_step(SpectroscopySweep, options, cold=True)


@click.command()
@shared("qubits", "points")
@click.option(
    "--bias",
    type=values.ONE_BIAS,
    nargs=2,
    metavar="FIRST LAST",
    help="The ends of the sweep, such as -1V 1V. Default: around the guessed sweet spot.",
)
@shared("hold", "span", "step", "calibration")
@_STATION
def arc(bias: tuple[str, str] | None, **options: Any) -> None:
    """Sweep a qubit's own line and follow its frequency.

    This gives f_max, the sweet spot and the period, of one qubit after another.
    """
    import numpy as np

    from ...experiments.spectroscopy import PAPER_ARC_POINTS, SpectroscopySweep

    def sweep(setup: "Setup", start: "Calibration | None", **chosen: Any) -> "FluxExperiment":
        if bias:
            qubits = chosen.get("qubits") or setup.chip.qubit_names
            first, last = (in_line_units(dict.fromkeys(qubits, end), setup.units()) for end in bias)
            points = max(chosen.get("points", PAPER_ARC_POINTS), 0)
            chosen["bias"] = {name: np.linspace(first[name], last[name], points) for name in qubits}
        return SpectroscopySweep(setup, start, arc=True, **chosen)

    run_step(sweep, options, cold=True)


@click.command()
@_CALIBRATION
@click.option("--layouts", type=int, help="How many fresh layouts. Default: 10.")
@shared("qubits", "around", "seed", "branch", "band", "zz", "tolerance")
@_STATION
def validate(**options: Any) -> None:
    """Measure a calibration's error on fresh layouts.

    A layout is one frequency for each qubit. CALIBRATION is a file, a run id or a GUID. Default:
    the chip's newest good one.
    """
    from ...experiments.validation import ValidationRun

    run_step(ValidationRun, options, newest=True)


@click.command()
@click.argument("targets", type=values.LAYOUT, nargs=-1, metavar="[QUBIT=FREQUENCY]...")
@shared("calibration", "dressed", "hold")
@click.option(
    "--tolerance", type=values.FREQUENCY, help="How close a trim must come. Default: 15kHz."
)
@click.option("--rounds", type=int, help="The most bias settings of a trim. Default: 6.")
@click.option("--max-delay", type=values.SECONDS, help="The longest delay. Default: 10us.")
@shared("points", "layouts", "target_error", "seed", "retrain", "qubits", "branch", "one_sided")
@shared("band")
@_STATION
def ramsey(targets: tuple[dict[str, float], ...], **options: Any) -> None:
    """Trim frequencies with Ramsey fringes.

    With no frequencies, train the whole calibration more finely.
    """
    from ...experiments.ramsey import RamseyRun

    run_step(RamseyRun, options | {"frequencies": values.layout(targets) or None})


@click.command()
@_CALIBRATION
@click.option("--elements", type=values.ELEMENTS, help="Check only these, such as q0:q1,q3:q0.")
@shared("points", "branch")
@_STATION
def direct(**options: Any) -> None:
    """Measure crosstalk one element at a time.

    CALIBRATION is a file, a run id or a GUID, and may hold arcs alone. Default: the last one.
    """
    from ...experiments.direct import DirectCrosstalkRun

    run_step(DirectCrosstalkRun, options)


@click.command("fast-flux")
@_CALIBRATION
@click.option("--pulses", required=True, metavar="NAME", help="The rack of pulse amplitudes.")
@click.option(
    "--operating-point", type=values.BIASES, help="The DC biases. Default: the sweet spots."
)
@click.option(
    "--target-error",
    type=values.FRACTION,
    help="Stop at this standard error of the elements. Default: 0.0033%.",
)
@shared("layouts", "seed", "zz")
@_STATION
def fast_flux(**options: Any) -> None:
    """Learn the crosstalk of fast flux pulses.

    CALIBRATION is the DC one: a file, a run id or a GUID. Default: the last one.
    """
    from ...experiments.fast_flux import FastFluxTrainingRun

    run_step(FastFluxTrainingRun, options)
