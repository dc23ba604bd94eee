from dataclasses import replace

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import AnalysisError, InputError, LimitError, StorageError
from qcodes_fluxcal.simulation import mock_pulses
from tests.experiments.calibrated_chips import (
    NAMES,
    check_life_cycle,
    dc_calibration,
    layout,
    off_diagonal,
    rig,
)


def true_matrix(device):
    own = np.diag(device.pulsed)
    return device.pulsed / np.where(own == 0, np.nan, own)[:, None]


def deviations(result, device):
    return off_diagonal((result.data.crosstalk - true_matrix(device)) / result.data.crosstalk_error)


def test_tiny_elements_are_resolved_beside_a_broken_line(tmp_path):
    with rig(tmp_path, broken=["q1"]) as (device, setup):
        result = fc.FastFluxTrainingRun(setup, dc_calibration(), seed=2).run()
    pulsed, good = result.calibration, np.array(NAMES) != "q1"
    assert result.verdict.good
    assert list(pulsed.excluded) == ["q1"]
    assert result.data.broken.values.tolist() == (~good).tolist()
    assert np.isnan(result.data.crosstalk.sel(line="q1")).all()
    assert not result.data.voltage.sel(line="q1")[6:].any()

    assert result.summary["element_error"] < 3.5e-5
    assert 0.6 < np.sqrt(np.mean(deviations(result, device) ** 2)) < 1.4
    true = off_diagonal(true_matrix(device)[np.ix_(good, good)])
    learned = off_diagonal(result.data.crosstalk[good, good])
    assert (np.sign(learned) == np.sign(true))[np.abs(true) > 1e-4].all()
    missed = (pulsed.period[good] - 1 / np.diag(device.pulsed)[good]) / pulsed.table.period_error[
        good
    ]
    assert np.abs(missed).max() < 3

    wanted = {name: layout(pulsed)[name] for name in ("q10", "a")}
    top = fc.flux_waveforms(pulsed, frequencies=wanted, limits=(-1, 1)).values[:, 50]
    reached = device.frequencies(np.array(list(pulsed.operating_point.values())), top)
    assert np.abs(reached[[0, 4]] - list(wanted.values())).max() < 5e5


def test_strong_crosstalk_and_reversed_lines_on_a_slope(tmp_path):
    start = dc_calibration()
    options = {"pulsed_crosstalk": 0.02, "pulsed_period": 0.6, "broken": ["a"]}
    with rig(tmp_path, **options) as (device, setup):
        device.pulsed[:, ::2] *= -1
        point = start.voltages(layout(start))
        run = fc.FastFluxTrainingRun(setup, start, 30, operating_point=point, seed=1)
        result = run.run()
    good = result.calibration.calibrated
    assert result.verdict.good
    assert result.data.broken.values.tolist() == [name == "a" for name in NAMES]
    assert result.calibration.operating_point == pytest.approx(point)
    table = result.calibration.table.isel(qubit=good)
    assert (abs(table.period - 1 / np.diag(device.pulsed)[good]) < 3 * table.period_error).all()
    assert np.abs(deviations(result, device)).max() < 3.5


def test_error_bars_cover_wrong_couplings_with_unipolar_pulses(tmp_path):
    with rig(tmp_path, quiet=True, pulse_limits=(0, 1)) as (device, setup):
        described = device.truth.chip.to_dict()
        described["couplings"] = [(a, b, 1.05 * j) for a, b, j in device.truth.chip.couplings]
        truth = device.truth.replace(chip=fc.Chip.from_dict(described))
        setup.readout.device = replace(device, truth=truth)
        result = fc.FastFluxTrainingRun(setup, dc_calibration(quiet=True), 40, seed=1).run()
    assert result.data.voltage.min() >= 0
    assert np.abs(deviations(result, device)).max() < 3.5


def test_life_cycle_and_regimes_stay_apart(tmp_path):
    start = dc_calibration(quiet=True)
    with rig(tmp_path, quiet=True) as (device, setup):
        run = fc.FastFluxTrainingRun(setup, start, seed=1)
        result, prepared = check_life_cycle(run, setup, 8)
        pulsed = result.calibration
        assert all(
            each == pytest.approx(dict(pulsed.operating_point), abs=1e-4) for each in prepared
        )
        assert (
            fc.latest_calibration(device.chip, setup.database, regime="pulsed").regime == "pulsed"
        )
        with pytest.raises(StorageError, match="no good dc"):
            fc.latest_calibration(device.chip, setup.database)
        for use in (
            fc.FastFluxTrainingRun,
            fc.RamseyRun,
            fc.DirectCrosstalkRun,
            fc.CrosstalkTrainingRun,
            fc.ValidationRun,
            fc.recalibrate,
        ):
            with pytest.raises(InputError, match="needs a dc calibration"):
                use(setup, pulsed)
        setup.pulses.apply({"b": 0.2})
        with pytest.raises(InputError, match="Pulses are on for b"):
            fc.ValidationRun(setup, start).run()


def test_lines_without_pulses_are_left_alone(tmp_path):
    with rig(tmp_path, quiet=True) as (device, setup):
        setup.pulses = mock_pulses(setup.readout, lines=NAMES[:0:-1])
        result = fc.FastFluxTrainingRun(setup, dc_calibration(quiet=True), seed=1).run(
            restore=False
        )
        assert not any(setup.pulses.read().values())
        setup.pulses.close()
    assert dict(result.calibration.excluded) == {"q10": "it has no pulse line"}
    assert np.abs(deviations(result, device)).max() < 3.5


def test_pulses_that_are_never_played_stop_the_run_early(tmp_path):
    with rig(tmp_path) as (_, setup):
        setup.readout.pulses = None
        with pytest.raises(AnalysisError, match="moved no qubit"):
            fc.FastFluxTrainingRun(setup, dc_calibration()).run()


def test_bad_requests_are_refused_before_anything_moves(tmp_path):
    start = dc_calibration()
    with rig(tmp_path) as (_, setup):
        for error, message, options in [
            (LimitError, "operating point needs 11", {"operating_point": {"a": 11}}),
            (InputError, "nobody", {"operating_point": {"nobody": 0}}),
            (InputError, "too few", {"layouts": 8}),
            (InputError, "part of 1", {"target_error": 2e5}),
        ]:
            with pytest.raises(error, match=message):
                fc.FastFluxTrainingRun(setup, start, **options)
        with pytest.raises(InputError, match="second rack"):
            fc.FastFluxTrainingRun(replace(setup, pulses=None), start)
        with pytest.raises(InputError, match="second FluxRack"):
            replace(setup, pulses=setup.rack)
        assert not setup.path.exists()
