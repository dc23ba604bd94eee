"""Score the fitters, with default arguments, on other labs' measured traces and maps.

Run with ``python benchmarks/measured_data.py [FOLDER]``; the folder holds ``manifest.json``.
"""

import json
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from qcodes_fluxcal.errors import FluxcalWarning
from qcodes_fluxcal.exchange.imports import read_scans
from qcodes_fluxcal.fitting.arcs import fit_arc
from qcodes_fluxcal.fitting.lines import fit_line

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "realdata"
# The one top among the native maps, model-labelled. The rest are resonators, flanks or empty.
NATIVE_ARCS = {
    ("dysart/native_one_line_five_qubits.hdf5", "QB5"): {
        "status": "line",
        "sweet_spot_bias": 1.2,
        "sweet_spot_tolerance": 0.1,
        "f_max_hz": 4.819e9,
        "f_max_tolerance_hz": 6e6,
    }
}


def load(folder):
    """Yield each spectroscopy file's manifest entry with its arrays."""
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        if entry["kind"] in ("trace", "arc", "coupler_map"):
            with np.load(folder / entry["file"]) as arrays:
                yield entry, dict(arrays)


def load_native(folder):
    """Yield the resonator and Labber maps, read as their labs saved them, in the form of `load`."""
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        if entry["kind"] != "native":
            continue
        with warnings.catch_warnings():
            # The reader knows a resonator by its names; here the fitter must know it by its shape.
            warnings.simplefilter("ignore", FluxcalWarning)
            scans = read_scans(folder / entry["file"])
        for scan in scans:
            if scan.bias is not None:
                reference = NATIVE_ARCS.get(
                    (entry["file"], scan.name.split(",")[0]), {"status": "none"}
                )
                arrays = {"bias": scan.bias, "frequency_hz": scan.frequency, "signal": scan.signal}
                yield (
                    {"file": f"{entry['file']} {scan.name}", "kind": "arc", "reference": reference},
                    arrays,
                )


def verdict(entry, arrays):
    """Return "right", "refused" (a line was missed) or "wrong" (a confident wrong answer)."""
    reference = entry["reference"]
    present = reference["status"] == "line" and entry["kind"] != "coupler_map"
    if entry["kind"] == "trace":
        fit = fit_line(arrays["frequency_hz"], arrays["signal"])
        close = present and abs(fit.center - reference["centre_hz"]) <= reference["tolerance_hz"]
    else:
        fit = fit_arc(arrays["bias"], arrays["frequency_hz"], arrays["signal"])
        close = (
            present
            and abs(fit.sweet_spot - reference["sweet_spot_bias"])
            <= reference["sweet_spot_tolerance"]
            and abs(fit.f_max - reference["f_max_hz"]) <= reference["f_max_tolerance_hz"]
        )
    if fit.found:
        return "right" if close else "wrong"
    return "refused" if present else "right"


def variants(arrays):
    """Yield altered copies of a file that have the same right answer."""
    frequency, signal = arrays["frequency_hz"], arrays["signal"]
    yield "as measured", arrays
    yield "magnitude only", arrays | {"signal": np.abs(signal)}
    turned = signal[..., ::-1] * np.exp(2j)
    yield "reversed, rotated", arrays | {"frequency_hz": frequency[::-1], "signal": turned}
    yield "cable delay", arrays | {"signal": signal * np.exp(20j * frequency / np.ptp(frequency))}
    noise = np.random.default_rng(0).normal(size=(*signal.shape, 2))
    noise = noise @ [1, 1j] if np.iscomplexobj(signal) else noise[..., 0]
    level = np.median(np.abs(np.diff(signal))) / np.median(np.abs(np.diff(noise)))
    yield "noise power doubled", arrays | {"signal": signal + level * noise}


def main(folder):
    if not (folder / "manifest.json").is_file():
        sys.exit(f"There is no manifest.json in {folder}. Name the folder with the measured data.")
    scores = {}
    for entry, arrays in [*load(folder), *load_native(folder)]:
        for name, altered in variants(arrays):
            result = verdict(entry, altered)
            scores.setdefault(name, Counter())[result] += 1
            if result != "right":
                print(f"{result}: {entry['file']} ({name})")
    for name, score in scores.items():
        print(
            f"{name:>20}: {score['right']} of {score.total()} right, "
            f"{score['refused']} refused, {score['wrong']} confidently wrong"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
