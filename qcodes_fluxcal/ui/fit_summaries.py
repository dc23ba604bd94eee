"""Fits of lines and arcs, as text and as plain data."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..exchange.imports import ArcPoints, Spectroscopy
from ..fitting.arc_result import ArcFit
from ..fitting.lines import LineFit
from ..fitting.resonator_arc_result import ResonatorArcFit
from ..parsing.units import format_frequency
from ..plots.labels import PARAMETERS
from .tables import with_error
from .text import inert, table

Arc = ArcFit | ResonatorArcFit
Fit = LineFit | Arc
Fitted = tuple[Spectroscopy | ArcPoints, Fit]
_KINDS = {LineFit: "line", ArcFit: "arc", ResonatorArcFit: "resonator_arc"}


def describe_fits(fitted: Sequence[Fitted]) -> str:
    """Return what was found in each scan, with errors, or why nothing was."""
    texts = []
    for scan, fit in fitted:
        text = _describe_line(fit) if isinstance(fit, LineFit) else _describe_arc(fit, scan)
        if scan.name:
            text = f"{inert(scan.name)}:" + (f"\n{text}" if "\n\n" in text else f" {text}")
        texts.append(text)
    return ("\n\n" if any("\n\n" in text for text in texts) else "\n").join(texts)


def _describe_line(fit: LineFit) -> str:
    peaks = ", ".join(format_frequency(peak.center) for peak in fit.peaks)
    features = f"\nAll features, strongest first: {peaks}" if len(fit.peaks) > fit.found else ""
    if not fit.found:
        return f"No line found: {fit.reason}{features}"
    center = with_error(fit.center / 1e9, fit.center_error / 1e9)
    return f"Line at {center} GHz, {format_frequency(fit.width)} wide.{features}"


def _describe_arc(fit: Arc, scan: Spectroscopy | ArcPoints) -> str:
    if not fit.found:
        return f"No arc found: {fit.reason}"
    unit = f" ({scan.bias_unit})" if scan.bias_unit else ""
    headings = {"sweet_spot": (f"Sweet spot{unit}", 1.0), **PARAMETERS}
    headings |= {"period": (f"Period{unit}", 1.0), "resonator": ("Resonator there (GHz)", 1e-9)}
    rows = [
        (
            heading,
            with_error(getattr(fit, name) * scale, getattr(fit, f"{name}_error") * scale),
            "not determined by these data" if name in fit.undetermined else "",
        )
        for name, (heading, scale) in headings.items()
        if hasattr(fit, name)
    ]
    used = f"Fitted to {fit.used.sum()} of {len(fit.used)} biases."
    if scan.relative_bias:
        used += " They are counted from the idle point."
    if isinstance(fit, ResonatorArcFit):
        # Such a value comes from the curve's shape alone, and may be anything.
        rows = [(heading, "" if remark else value, remark) for heading, value, remark in rows]
        used += f" The resonator moves by {format_frequency(fit.swing)}."
        used += f" It is {format_frequency(fit.linewidth)} wide." * math.isfinite(fit.linewidth)
        used += " Its qubit crosses it." * fit.crossing
    elif scan.subject:
        used += f" By its names, this is {scan.subject}."
    return f"{table(('Arc', 'value', ''), rows)}\n\n{used}"


def fits_as_data(fitted: Sequence[Fitted]) -> dict[str, Any]:
    """Return a fit's single values under their Python names; for several, a list of those."""
    fits = [_as_data(scan, fit) for scan, fit in fitted]
    several = {"kind": "several", "found": any(fit["found"] for fit in fits), "fits": fits}
    return {"version": 1} | (fits[0] if len(fits) == 1 else several)


def _as_data(scan: Spectroscopy | ArcPoints, fit: Fit) -> dict[str, Any]:
    data: dict[str, Any] = {"kind": _KINDS[type(fit)]}
    data |= {"found": bool(fit.found), "reason": fit.reason}
    data |= {"qubit": scan.qubit, "labels": dict(scan.labels), "subject": scan.subject}
    for field in fields(fit):
        if isinstance(value := getattr(fit, field.name), float):
            data[field.name] = value if math.isfinite(value) else None
    if not isinstance(fit, LineFit):
        data |= {"undetermined": fit.undetermined}
        data |= {"bias_unit": scan.bias_unit, "relative_bias": scan.relative_bias}
    return data
