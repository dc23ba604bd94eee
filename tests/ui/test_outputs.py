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


VALIDATED = virtual_chip(2).truth.replace(summary={"median_error": 3e5}, wiring={"q0": "dac_1"})
MOVED = VALIDATED.replace(offset=VALIDATED.offset + 1e-3)
BAD = Verdict(["It is off."])


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "calibration"),
        ({"summary": {}}, "calibration-unvalidated"),
        ({"summary": {}, "method": "tracked"}, "calibration"),
        ({"simulated": True}, "calibration-simulated"),
        ({"verdict": BAD}, "calibration-bad"),
        ({"verdict": BAD, "wiring": {"q0": "dac_2"}}, "calibration"),
    ],
)
def test_what_may_take_the_place_of_a_validated_calibration(tmp_path, changes, name):
    path, new = tmp_path / "calibration.json", MOVED.replace(**changes)
    VALIDATED.save(path)
    lines = write_outputs(new, path, None)
    assert fc.Calibration.load(tmp_path / f"{name}.json") == new
    kept = [*tmp_path.glob("earlier/*/calibration.json"), path][0]
    assert fc.Calibration.load(kept) == VALIDATED
    assert any("another wiring" in line for line in lines) == ("wiring" in changes)


def test_real_arcs_move_a_simulated_calibration_out_of_the_way(tmp_path, no_figures):
    VALIDATED.replace(simulated=True).save(tmp_path / "calibration.json")
    write_outputs(MOVED.replace(method="arcs"), tmp_path, None)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"calibration-arcs.json", "calibration-simulated.json"}
