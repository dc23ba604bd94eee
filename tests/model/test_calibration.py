import copy
import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, LimitError
from qcodes_fluxcal.model.alignment import aligned
from qcodes_fluxcal.model.calibration import Zone
from qcodes_fluxcal.model.uncertainty import Uncertainty, compress
from qcodes_fluxcal.simulation import virtual_chip
from tests.bench import SHUFFLED

TRUTH = virtual_chip(12, seed=1, kind="planar", names=SHUFFLED, extra_lines=1).truth


def with_errors(shared):
    random = np.random.default_rng(0)
    factors = compress(random.normal(size=(12, 17, 5)) * 1e-4 * np.abs(TRUTH.parameters)[..., None])
    root = random.normal(0, 1e-4, (14, 14))
    extra = (root @ root.T, random.uniform(0.5, 2, 12)) if shared else ()
    return TRUTH.replace(
        uncertainty=Uncertainty(factors, *extra), zones=[Zone("a", 1e9, 2e9, "tls")]
    )


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.dictionaries(st.sampled_from(SHUFFLED), st.floats(1e6, 1e9), min_size=1),
    st.sampled_from(["positive", "negative"]),
)
def test_frequency_to_voltage_to_frequency(depths, branch):
    wanted = {
        name: float(TRUTH.table.f_max.sel(qubit=name)) - depth for name, depth in depths.items()
    }
    voltages = TRUTH.voltages(wanted, branch=branch, hold={"c0": 0.1})
    reached, flux = TRUTH.frequencies(voltages), TRUTH.fluxes(voltages)
    assert {name: reached[name] for name in wanted} == pytest.approx(wanted, abs=1)
    assert all((flux[name] > 0) == (branch == "positive") for name in wanted)
    assert all(voltages[line] == 0 for line in SHUFFLED if line not in wanted)
    assert voltages["c0"] == 0.1


def test_flux_follows_the_stated_convention():
    row = TRUTH.table.sel(qubit="q2")
    element = float(TRUTH.crosstalk.sel(qubit="q2", line="q10"))
    assert element != pytest.approx(float(TRUTH.crosstalk.sel(qubit="q10", line="q2")))
    expected = element * 0.3 / float(row.period) + float(row.offset)
    assert TRUTH.fluxes({"q10": 0.3})["q2"] == pytest.approx(expected)
    # With offsets, zero flux is not zero volts.
    assert np.abs(list(TRUTH.voltages_for_flux(dict.fromkeys(SHUFFLED, 0.0)).values())).max() > 0.1


def test_uncoupled_targets_may_be_resonant_and_dressed_ones_are_as_observed():
    resonant = {"q10": 4.4e9, "q2": 4.4e9}
    observed = TRUTH.frequencies(TRUTH.voltages(resonant), dressed=True)
    assert abs(observed["q10"] - observed["q2"]) == pytest.approx(
        2 * TRUTH.chip.couplings[0][2], rel=0.01
    )
    with pytest.raises(LimitError, match="twice their coupling"):
        TRUTH.voltages(resonant, dressed=True)
    wanted = {"q10": 4.4e9, "q2": 4.43e9}
    observed = TRUTH.frequencies(TRUTH.voltages(wanted, dressed=True), dressed=True)
    assert {name: observed[name] for name in wanted} == pytest.approx(wanted, abs=100)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"q2": 5.1}, "in Hz"),
        ({"q22": 4.5e9}, "Did you mean"),
        ({"q2": 9e9}, "cannot reach"),
        ({"q2": float("nan")}, "finite number"),
        ({"q2": "4.5 GHz"}, "finite number"),
        ({"q2": None}, "finite number"),
        ([4.5e9], "by name"),
    ],
)
def test_bad_targets_are_refused(targets, message):
    with pytest.raises(InputError, match=message):
        TRUTH.voltages(targets)


def test_a_singular_matrix_is_refused():
    with pytest.raises(InputError, match="singular"):
        TRUTH.replace(matrix=np.ones((12, 13))).voltages({"q2": 4.4e9, "a": 4.5e9})


def test_a_target_in_an_avoid_zone_warns():
    with pytest.warns(fc.FluxcalWarning, match="avoid zone"):
        TRUTH.replace(zones=[Zone("a", 4.3e9, 4.5e9, "tls")]).voltages({"a": 4.4e9})


def test_it_is_immutable():
    calibration = with_errors(shared=True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        calibration.method = "other"
    for array in (calibration.matrix, calibration.offset, calibration.uncertainty.factors):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    calibration.crosstalk[0, 1] = 9
    assert calibration.crosstalk[0, 1] != 9
    assert copy.deepcopy(calibration) == calibration


@pytest.mark.parametrize("shared", [False, True])
def test_a_file_round_trips_exactly_even_with_its_keys_sorted(tmp_path, shared):
    calibration, path = with_errors(shared), tmp_path / "é #.json"
    calibration.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    loaded = fc.Calibration.load(path)
    assert loaded == calibration
    assert loaded.crosstalk.identical(calibration.crosstalk)
    assert loaded.frequency_errors({"a": 0.2}) == pytest.approx(
        calibration.frequency_errors({"a": 0.2}), rel=1e-12
    )


@pytest.mark.parametrize("shared", [False, True])
def test_another_order_of_the_chip_changes_nothing_by_name(shared):
    calibration, content = with_errors(shared), TRUTH.chip.to_dict()
    content["qubits"] = dict(sorted(content["qubits"].items()))
    moved, voltages = aligned(calibration, fc.Chip.from_dict(content)), {"a": 0.2, "q10": -0.1}
    assert moved.qubits == tuple(sorted(SHUFFLED))
    assert moved.frequencies(voltages) == pytest.approx(calibration.frequencies(voltages))
    assert moved.frequency_errors(voltages) == pytest.approx(calibration.frequency_errors(voltages))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"format": "other"}, "not a calibration"),
        ({"crosstalk": [[1.0]]}, "shape"),
        ({"f_max": [4.9] * 12}, "in Hz"),
        ({"qubits": None}, "damaged"),
        ({"uncertainty": {"factors": [[[1.0]]]}}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fc.Calibration.from_dict(TRUTH.to_dict() | change)
