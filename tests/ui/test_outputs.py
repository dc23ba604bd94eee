import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.model.calibration import NOT_TRAINED
from qcodes_fluxcal.model.verdict import Finding, Verdict
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.ui.outputs import write_outputs

UNTRAINED = Verdict(findings=[Finding(NOT_TRAINED, ("q1",), "training", "note", "")])


@pytest.mark.parametrize("out", [".", "calibration.json"])
@pytest.mark.parametrize(
    ("name", "changes"), [("arcs", {"method": "arcs"}), ("partial", {"verdict": UNTRAINED})]
)
def test_what_does_not_cover_the_chip_leaves_calibration_json_alone(tmp_path, out, name, changes):
    whole = virtual_chip(2).truth
    whole.save(tmp_path / "calibration.json")
    lesser = whole.replace(**changes)
    write_outputs(lesser, tmp_path / out, None)
    assert fc.Calibration.load(tmp_path / "calibration.json") == whole
    assert fc.Calibration.load(tmp_path / f"calibration-{name}.json") == lesser
