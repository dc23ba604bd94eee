"""The fit of a line or an arc, as text and as plain data."""

import math
from dataclasses import fields
from typing import Any

from ..fitting.arc_result import ArcFit
from ..fitting.lines import LineFit
from ..model.display import PARAMETERS, with_error
from ..parsing.units import format_frequency
from .text import table

_ARC = {"sweet_spot": ("Sweet spot (V or A)", 1.0), **PARAMETERS}


def describe_fit(fit: LineFit | ArcFit) -> str:
    """Return what was found, with errors, or why nothing was."""
    if isinstance(fit, LineFit):
        peaks = ", ".join(format_frequency(peak.center) for peak in fit.peaks)
        features = f"\nAll features, strongest first: {peaks}" if len(fit.peaks) > fit.found else ""
        if not fit.found:
            return f"No line found: {fit.reason}{features}"
        center = with_error(fit.center / 1e9, fit.center_error / 1e9)
        return f"Line at {center} GHz, {format_frequency(fit.width)} wide.{features}"
    if not fit.found:
        return f"No arc found: {fit.reason}"
    rows = [
        (
            heading,
            with_error(getattr(fit, name) * scale, getattr(fit, f"{name}_error") * scale),
            "not determined by these data" if name in fit.undetermined else "",
        )
        for name, (heading, scale) in _ARC.items()
    ]
    used = f"Fitted to {fit.used.sum()} of {len(fit.used)} biases."
    return f"{table(('Arc', 'value', ''), rows)}\n\n{used}"


def fit_as_data(fit: LineFit | ArcFit) -> dict[str, Any]:
    """Return a fit's single values under their Python names, with None for NaN."""
    data: dict[str, Any] = {"version": 1, "kind": "line" if isinstance(fit, LineFit) else "arc"}
    data |= {"found": bool(fit.found), "reason": fit.reason}
    for field in fields(fit):
        if isinstance(value := getattr(fit, field.name), float):
            data[field.name] = value if math.isfinite(value) else None
    return data | ({"undetermined": fit.undetermined} if isinstance(fit, ArcFit) else {})
