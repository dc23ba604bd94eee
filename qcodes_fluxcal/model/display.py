"""Calibrations and results in words and small tables, for Jupyter and for the report."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from ..parsing.names import list_names
from ..parsing.units import format_frequency
from .verdict import Verdict

if TYPE_CHECKING:
    from .calibration import Calibration

BUDGET = {
    "budget_line_fit": "Line fit",
    "budget_dispersive": "Uncompensated dispersive shift",
    "budget_zz": "Residual ZZ",
    "budget_total": "Total, in quadrature",
}
PARAMETERS = {
    "f_max": ("f_max (GHz)", 1e-9),
    "charging_energy": ("E_C (MHz)", 1e-6),
    "asymmetry": ("Asymmetry d", 1.0),
    "offset": ("Offset (mΦ0)", 1e3),
    "period": ("Period", 1.0),
}
"""The heading of each per-qubit field, and the factor from SI to the unit in it."""

_FREQUENCIES = {
    "median_error": "Measured median error, measurement noise included",
    "uncompensated_error": "Median error without compensation",
    "predicted_error": "Predicted median error of the calibration alone",
    "expected_error": "Median error that error bars and noise explain",
    "percentile_5": "5th percentile of the signed error",
    "percentile_95": "95th percentile of the signed error",
    "noise": "Noise of one measured frequency",
    "ramsey_noise": "Noise of one frequency from Ramsey fringes",
    "linewidth": "Linewidth",
    "anharmonicity_correction": "Fitted correction to the anharmonicities",
    "largest_error": "Largest measured distance from a target",
    "measurement_error": "Largest standard error of those measurements",
    "coupling_error": "Largest error from uncertain couplings, on top",
    "tolerance": "Tolerance",
}
_OTHERS = {
    "x_gate_fidelity": ("X-gate fidelity at the measured error", "{:.4%}"),
    "not_found": ("Lines not found", "{:,.0f}"),
    "bias_settings": ("Bias settings", "{:,.0f}"),
    "frequency_steps": ("Frequency steps", "{:,.0f}"),
    "elements": ("Elements measured", "{:,.0f}"),
    "element_error": ("Median standard error of an element", "{:.4%}"),
    "largest_deviation": ("Largest difference from the learned, in standard errors", "{:.1f}"),
    "zz_strength": ("ZZ shift, relative to arXiv:2303.03347", "{:.2f}"),
}
_MOST_ROWS = 20
_CELL = "text-align:left;padding:.15em .6em"


class Table(NamedTuple):
    """Plain text in rows. ``caption`` says what they are, and what was left out."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def with_error(value: float, error: float) -> str:
    """Return "1.234 ± 0.012", to the second digit of the error if there is one."""
    if not math.isfinite(value):
        return "n/a"
    if not 0 < error < math.inf:
        return f"{value:z.6g}".replace("-", "−")
    decimals = min(max(1 - math.floor(math.log10(float(f"{error:.2g}"))), 0), 12)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")


def summary_table(summary: Mapping[str, float]) -> Table:
    """Return a run's single figures, the familiar ones first and in words."""
    known = {key: value for key, value in summary.items() if math.isfinite(value)}
    rows = [(text, format_frequency(known[k])) for k, text in _FREQUENCIES.items() if k in known]
    rows += [(text, form.format(known[k])) for k, (text, form) in _OTHERS.items() if k in known]
    described = {*_FREQUENCIES, *_OTHERS, *BUDGET}
    for key, value in known.items():
        if key not in described:
            rows.append((key.replace("_", " ").capitalize(), f"{value:.4g}"))
    return Table("", (), rows)


def parameter_table(calibration: "Calibration", most: int = _MOST_ROWS) -> Table:
    """Return the first qubits' parameters with their standard errors."""
    table = calibration.table
    columns = [
        map(with_error, table[name].values * scale, table[f"{name}_error"].values * scale)
        for name, (_, scale) in PARAMETERS.items()
    ]
    # The period comes last, and each line has a unit of its own.
    rows = [
        (qubit, *cells, f"{period} {calibration.units.get(qubit, '')}".strip())
        for qubit, *cells, period in zip(calibration.qubits[:most], *columns, strict=False)
    ]
    rest = len(calibration.qubits) - len(rows)
    caption = f"{rest} more qubits are in the calibration's .table." if rest else ""
    return Table(caption, ("Qubit", *(heading for heading, _ in PARAMETERS.values())), rows)


def strongest_table(calibration: "Calibration", most: int = 5) -> Table:
    """Return the largest elements of S off its diagonal."""
    values, errors = 100 * calibration.crosstalk.values, 100 * calibration.crosstalk_error.values
    sizes = np.nan_to_num(np.abs(values))
    np.fill_diagonal(sizes, 0)
    places = np.unravel_index(np.argsort(-sizes, axis=None)[:most], sizes.shape)
    rows = [
        (calibration.qubits[q], calibration.lines[k], with_error(values[q, k], errors[q, k]))
        for q, k in zip(*places, strict=True)
        if sizes[q, k]
    ]
    return Table("The strongest elements.", ("Qubit", "Flux line", "Crosstalk (%)"), rows)


def element_names(data: xr.Dataset) -> list[tuple[str, str]]:
    """Return the (qubit, line) of each element in a direct run's data."""
    qubits, lines = (
        data[name].values[data[f"element_{name}"].values.astype(int)].tolist()
        for name in ("qubit", "line")
    )
    return list(zip(qubits, lines, strict=True))


def describe(calibration: "Calibration") -> str:
    """Return a calibration's size, regime and method in a few words."""
    regime = "DC" if calibration.regime == "dc" else calibration.regime
    return (
        f"{len(calibration.qubits)} qubits, {len(calibration.lines)} lines, {regime}, "
        f"method {calibration.method}"
    )


def needs_validation(calibration: "Calibration") -> bool:
    """Return whether no fresh layouts have measured the error of a calibration that allows it."""
    return calibration.regime == "dc" and "median_error" not in calibration.summary


def calibration_html(calibration: "Calibration") -> str:
    """Return Jupyter's view of a calibration."""
    verdict = calibration.verdict
    if calibration.excluded:
        verdict += Verdict(notes=(f"Not calibrated: {list_names(calibration.excluded)}.",))
    if needs_validation(calibration):
        verdict += Verdict(notes=("No validation has measured its error.",))
    title = f"Calibration of {calibration.chip.name}: {describe(calibration)}"
    folded = {
        "Qubit parameters": parameter_table(calibration),
        "Strongest crosstalk": strongest_table(calibration),
    }
    return _card(title, verdict, summary_table(calibration.summary), folded)


def result_html(
    title: str, verdict: Verdict, summary: Mapping[str, float], data: xr.Dataset
) -> str:
    """Return Jupyter's view of a result."""
    arrays = [
        (
            str(name),
            " × ".join(f"{n} {dim}" for dim, n in a.sizes.items()),
            a.attrs.get("units", ""),
        )
        for name, a in data.data_vars.items()
    ]
    folded = {"Arrays in .data": Table("", ("Name", "Shape", "Unit"), arrays)}
    return _card(title, verdict, summary_table(summary), folded)


def _card(title: str, verdict: Verdict, figures: Table, folded: Mapping[str, Table]) -> str:
    colour = "#1a7f4b" if verdict.good else "#c0341d"
    remarks = [f"<li><b>{_text(reason)}</b></li>" for reason in verdict.reasons]
    remarks += [f"<li>{_text(note)}</li>" for note in verdict.notes]
    details = [
        f"<details><summary>{name}</summary>{_table_html(table)}</details>"
        for name, table in folded.items()
        if table.rows
    ]
    # The classes keep MathJax, in its versions 2 and 3, away from names with dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid {colour};'
        f'padding-left:.8em"><p><b style="background:{colour};color:white;padding:.1em .5em;'
        f'border-radius:3px">{verdict.quality}</b> {_text(title)}</p>'
        + (f"<ul>{''.join(remarks)}</ul>" if remarks else "")
        + f"{_table_html(figures)}{''.join(details)}</div>"
    )


def _text(text: str) -> str:
    # MathJax looks for pairs of dollar signs within one element, and some viewers ignore classes.
    return escape(text).replace("$", "<span>$</span>")


def _table_html(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        inner = "".join(f'<{tag} style="{_CELL}">{_text(c)}</{tag}>' for c in cells)
        return f"<tr>{inner}</tr>" if cells else ""

    body = row(table.headings, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<table style="margin-left:0">{body}</table>{_text(table.caption)}'
