"""Jupyter's view of a calibration and of a result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..model.calibration import Calibration
from ..model.origin import SIMULATED
from ..model.verdict import Verdict
from ..parsing.names import list_names
from .effect_tables import effect_tables
from .pages import render
from .tables import (
    TextTable,
    describe,
    needs_validation,
    parameter_table,
    strongest_table,
    summary_table,
)

if TYPE_CHECKING:
    from ..storage.results import Result


def calibration_html(calibration: Calibration) -> str:
    """Return the verdict and the figures of merit, with the parameters folded away."""
    remarks = [SIMULATED] * calibration.simulated
    if calibration.excluded:
        remarks.append(f"Not calibrated: {list_names(calibration.excluded)}.")
    if needs_validation(calibration):
        remarks.append("No validation has measured its error.")
    title = f"Calibration of {calibration.chip.name}: {describe(calibration)}"
    folded = {
        "Qubit parameters": parameter_table(calibration),
        "Strongest crosstalk": strongest_table(calibration),
        **{each.caption: each._replace(caption="") for each in effect_tables(calibration).values()},
    }
    return _card(title, calibration.verdict, calibration.summary, folded, remarks)


def result_html(result: "Result") -> str:
    """Return the verdict and the figures of merit, with the list of arrays folded away."""
    arrays = [
        (
            str(name),
            " × ".join(f"{size} {dimension}" for dimension, size in array.sizes.items()),
            array.attrs.get("units", ""),
        )
        for name, array in result.data.data_vars.items()
    ]
    folded = {"Arrays in .data": TextTable("", ("Name", "Shape", "Unit"), arrays)}
    title = f"Result of {'simulated ' * result.simulated}{result.kind} run {result.run_id}"
    return _card(title, result.verdict, result.summary, folded, [SIMULATED] * result.simulated)


def _card(
    title: str,
    verdict: Verdict,
    summary: Mapping[str, float],
    folded: Mapping[str, TextTable],
    remarks: Sequence[str] = (),
) -> str:
    card = render(
        "card.html",
        title=title,
        verdict=verdict,
        notes=[*verdict.notes, *remarks],
        figures=summary_table(summary),
        folded=folded,
    )
    # MathJax looks for pairs of dollar signs within one element, and some viewers ignore classes.
    return card.replace("$", "<span>$</span>")
