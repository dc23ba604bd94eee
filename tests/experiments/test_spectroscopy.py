import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.model.dressing import dress
from qcodes_fluxcal.simulation import virtual_chip
from tests.bench import make_setup, watch


def test_a_scan_at_the_present_bias_moves_nothing_and_finds_far_lines(tmp_path):
    device = virtual_chip(4, seed=1, zz=0, dead=1)
    setup = make_setup(device, tmp_path)
    setup.rack.apply({"q0": 8.0, "q1": -2.0, "q2": 4.0, "q3": 6.0})
    setup.rack.apply = None
    result = fc.SpectroscopySweep(setup).run()
    truth = dress(device.frequencies(setup.readout.voltages()), device.chip.coupling_graph())
    alive = np.array(device.truth.qubits) != device.dead[0]
    assert result.data.center.values[alive] == pytest.approx(truth[alive], abs=2e6)
    assert np.isnan(result.data.center.values[~alive]).all()
    assert result.verdict.reasons[0].startswith(device.dead[0])


def test_a_window_that_the_user_fixes_is_used_as_given(tmp_path):
    setup = make_setup(virtual_chip(4, seed=1), tmp_path)
    scans = watch(setup)
    fc.SpectroscopySweep(setup, qubits="q2", center=4.9e9, span=2e8, step=1e6).run()
    ((_, axes),) = scans
    assert axes["q2"] == pytest.approx(np.linspace(4.8e9, 5.0e9, 201))


@pytest.mark.parametrize("kind", ["flip-chip", "planar"])
def test_an_arc_follows_its_line_and_moves_no_other(tmp_path, kind):
    device = virtual_chip(4, seed=2, kind=kind)
    setup = make_setup(device, tmp_path)
    scans = watch(setup)
    result = fc.SpectroscopySweep(setup, qubits=["q1"], arc=True, points=21).run()
    assert not np.any([np.delete(voltages, 1) for voltages, _ in scans])
    arc, truth = result.data.sel(qubit="q1"), device.truth.table.sel(qubit="q1")
    assert abs(arc.f_max - truth.f_max) < 4 * arc.f_max_error < 4e6
    assert abs(arc.sweet_spot + truth.offset * truth.period) < 4 * arc.sweet_spot_error
    assert abs(arc.period - abs(truth.period)) < 4 * arc.period_error
    assert set(result.calibration.excluded) == {"q0", "q2", "q3"}


def test_a_short_arc_says_what_it_cannot_determine(tmp_path):
    setup = make_setup(virtual_chip(1, seed=2), tmp_path)
    result = fc.SpectroscopySweep(setup, bias=np.linspace(-2.5, 2.5, 11)).run()
    assert result.data.f_max_determined.all()
    assert not result.data.asymmetry_determined.any()
    assert "do not determine asymmetry" in str(result.verdict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": ["q7"]}, "Unknown qubit"),
        ({"center": 4.9}, "Hz"),
        ({"span": 60}, "Hz"),
        ({"bias": np.linspace(-12, 12, 9)}, "limits"),
        ({"arc": True, "points": 3}, "too few"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fc.SpectroscopySweep(make_setup(virtual_chip(2), tmp_path), **options)
