"""What was learned from a table, in the table's own terms: its rows, columns and units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..exchange.import_layouts import Layouts
from ..learning.conclusion import Conclusion
from ..model.verdict import Finding, Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency


def verdict_by_cell(found: Conclusion, layouts: Layouts, file_name: str) -> Verdict:
    """Return the verdict with each rejected frequency named by its row and column in the file."""

    def located(finding: Finding) -> Finding:
        (qubit,) = finding.qubits
        index = found.calibration.qubits.index(qubit)
        cells = (
            f"row {layouts.rows[layout, index]:.0f} "
            f"({format_frequency(layouts.frequencies.values[layout, index])}, "
            f"{format_frequency(abs(found.residual[layout, index]))} off)"
            for layout in np.flatnonzero(found.rejected[:, index])
        )
        return replace(
            finding,
            detail=f"the fit rejects {file_name}, {layouts.columns[qubit]}, {list_names(cells)}. "
            "Check each such cell and the voltages of its layout.",
        )

    findings = found.calibration.verdict.findings
    return Verdict(findings=(located(f) if f.code == "rejected_cells" else f for f in findings))


def describe_units(units: Mapping[str, str], lines: Sequence[str]) -> str:
    """Return which unit each line's biases and period are in."""
    groups: dict[str, list[str]] = {}
    for line in lines:
        groups.setdefault(units.get(line) or "the table's unnamed unit", []).append(line)
    if len(groups) == 1:
        return f"Biases and periods are in {next(iter(groups))}."
    parts = (f"{unit} for {list_names(names)}" for unit, names in groups.items())
    return f"Biases and periods are in {'; '.join(parts)}."
