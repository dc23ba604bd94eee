"""The manual's walk-through, command by command, on the mock instruments of `fluxcal init`."""

import re
from pathlib import Path

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.storage.runs import list_runs

PAGE = (Path(__file__).parents[2] / "docs" / "first-day.md").read_text(encoding="utf-8")
LAYOUT = {"q0": 4.6e9, "q1": 4.2e9, "q2": 4.1e9, "q3": 4.7e9}


def test_the_first_day_ends_with_the_qubits_on_target(fluxcal, rack_writes, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda _: 1)  # The page gives no seeds.
    monkeypatch.setattr("qcodes_fluxcal.ui.report.draw", lambda *_: {})  # Drawing is slow.
    printed, left_on = {}, {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "yaml":
            Path("chip.yaml").write_text(block)
            with fc.load_station("station.yaml") as station:
                device = station.readout.device
            # The mock is drawn to match a chip file, which the walk-through goes on to edit.
            Path("first.yaml").write_text(block)
            mock = Path("station.yaml").read_text().replace("chip: chip.yaml", "chip: first.yaml")
            Path("station.yaml").write_text(mock)
            continue
        for line in block.splitlines():
            name = line.split()[1]
            rack_writes.clear()
            printed[name] = fluxcal(line.removeprefix("fluxcal"), answer="y\n").stdout
            left_on[name] = np.array([value for _, value in sorted(dict(rack_writes).items())])

    assert [name for name, voltages in left_on.items() if voltages.any()] == ["set"]
    assert device.frequencies(left_on["set"]) == pytest.approx([*LAYOUT.values()], abs=1e6)
    assert fc.Chip.load("chip.yaml").guess("period") == pytest.approx(device.truth.period, rel=0.02)
    assert "Readout resonators" in printed["show"]
    assert "Learned (MHz)" in printed["show"]
    assert len(re.findall(r"GHz .* 7\.\d+ GHz$", printed["voltages"], re.MULTILINE)) == 4

    results = Path("fluxcal-results")
    assert set(fc.Calibration.load(results / "calibration-partial.json").excluded) == {"q2", "q3"}
    tracked = fc.Calibration.load(results / "calibration.json")
    assert (tracked.method, tracked.simulated) == ("tracked", True)
    assert tracked.guid == list_runs(results / "fluxcal.db")[-1].guid
    voltages = np.array([*tracked.voltages(LAYOUT).values()])
    assert device.frequencies(voltages) == pytest.approx([*LAYOUT.values()], abs=1e6)
    assert "fluxcal set q0=4.6GHz q1=4.2GHz q2=4.1GHz q3=4.7GHz" in printed["track"]
