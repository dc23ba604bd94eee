import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from qcodes_fluxcal.fitting.lines import fit_lines

SCORER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "measured_data.py"))


@pytest.fixture(scope="module")
def files():
    if not (SCORER["FOLDER"] / "manifest.json").is_file():
        pytest.skip("the measured data in ../shared/realdata are absent")
    return list(SCORER["load"](SCORER["FOLDER"]))


def test_nine_in_ten_are_right_and_none_is_confidently_wrong(files):
    scores = {}
    for entry, arrays in files:
        for name, altered in SCORER["variants"](arrays):
            result = SCORER["verdict"](entry, altered)
            assert result != "wrong", (entry["file"], name)
            scores.setdefault(name, Counter())[result] += 1
    for name, score in scores.items():
        assert score["right"] >= 0.9 * len(files), name


def test_single_rows_of_maps_lie_on_the_arc_or_are_refused(files):
    for entry, arrays in files:
        reference = entry["reference"]
        if entry["kind"] == "trace":
            continue
        fits = fit_lines([arrays["frequency_hz"]] * len(arrays["bias"]), arrays["signal"])
        if reference["status"] == "none":
            assert not any(fit.peaks for fit in fits)
        elif entry["kind"] == "arc":
            top = reference["own_parabola_fit"]
            distance = arrays["bias"] - top["sweet_spot_bias"]
            curve = top["f_max_hz"] + top["quadratic_coefficient_hz"] * distance**2
            miss = np.array([fit.center for fit in fits]) - curve
            assert np.isfinite(miss).sum() >= 12
            assert np.nanmax(np.abs(miss)) < np.nanmedian([fit.width for fit in fits]) / 2


@pytest.mark.usefixtures("files")
def test_of_the_native_maps_only_the_one_with_a_top_yields_an_arc():
    maps = list(SCORER["load_native"](SCORER["FOLDER"]))
    assert sum(entry["reference"]["status"] == "line" for entry, _ in maps) == 1
    for entry, arrays in maps:
        assert SCORER["verdict"](entry, arrays) == "right", entry["file"]
