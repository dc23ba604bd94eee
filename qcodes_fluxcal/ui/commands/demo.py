"""``fluxcal demo``: a whole calibration on a virtual chip, whose truth is known."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..defaults import DATABASE, DEMO
from ..terminal import say
from . import values
from .finish import finish
from .options import shared

if TYPE_CHECKING:
    from ...simulation.physics import VirtualChip
    from ...storage.results import Result

_MOST_QUBITS = 1024


@click.command(context_settings={"show_default": True})
@click.option(
    "--qubits", type=click.IntRange(2, _MOST_QUBITS), default=16, metavar="N", help="How many."
)
@click.option("--out", type=values.FOLDER, default=str(DEMO), help="Earlier results are kept.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=1, metavar="INTEGER", help="Fixes the chip."
)
@shared("method", "layouts", "progress", "live")
def demo(qubits: int, out: Path, seed: int, **options: Any) -> None:
    """Calibrate a virtual chip. Needs no hardware.

    The calibration sees only noisy traces from mock QCoDeS instruments. Writes the database,
    calibration.json, figures and report.html.
    """
    say(f"Calibrating a virtual chip of {qubits} qubits through mock instruments.", err=True)
    from ...experiments.calibrate import calibrate
    from ...experiments.setup import Setup
    from ...simulation.devices import virtual_chip
    from ...simulation.mocks import mock_instruments
    from ...storage.results import load_result
    from ..outputs import prepare_folder
    from ..report_advice import example_target
    from ..report_remedies import Step
    from ..shell_advice import command_line
    from ..summaries import describe_calibration

    prepare_folder(out)
    device, database = virtual_chip(qubits, seed=seed), out / DATABASE
    rack, readout = mock_instruments(device)
    try:
        setup = Setup(device.chip, rack, readout, database)
        calibration = calibrate(setup, seed=seed, **values.given(options))
    finally:
        readout.close()
        rack.close()
    truth = _true_errors(device, load_result(str(calibration.guid), database))
    ask = command_line(["voltages", example_target(calibration)], database)
    advice = [Step("Ask for frequencies.", ask), Step("Describe your own chip.", "fluxcal init")]
    finish(calibration, out, database, describe_calibration(calibration, truth), advice)


def _true_errors(device: "VirtualChip", validation: "Result") -> tuple[float, float]:
    """Return the true median error (Hz) on the validation layouts, before and after."""
    import numpy as np

    assert validation.calibration is not None
    voltages, targets = validation.data["voltage"].values, validation.data["target"].values
    # Without compensation, each line alone is asked for its qubit's whole flux.
    before, after = (
        float(np.nanmedian(np.abs(device.frequencies(applied) - targets)))
        for applied in (voltages @ validation.calibration.matrix.T, voltages)
    )
    return before, after
