"""The physics of each study in quick mode. Margins allow for its one or two chips a case."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

from benchmarks.studies import END, PAGE, START, table, with_table
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.plots.studies import plot_study
from qcodes_fluxcal.simulation.studies import STUDIES, compare_study, describe_study, run_study
from qcodes_fluxcal.simulation.studies.claims import hertz
from qcodes_fluxcal.simulation.studies.device import Device


@cache
def study(name):
    return run_study(name, quick=True)


def medians(name):
    return study(name).median("repetition")


def least_squares_error(qubits, layouts, noise=0.5e6):
    return 0.6745 * noise * np.sqrt(qubits / (layouts - qubits))


def test_convergence_follows_least_squares():
    result = medians("convergence")
    paper, joint = result.sel(protocol="paper"), result.sel(protocol="joint", noise=0.5e6)
    for layouts in (30, 50, 100):
        none, half, whole = paper.error.sel(layouts=layouts).values
        assert none < 1e3
        assert half == pytest.approx(least_squares_error(16, layouts), rel=0.3)
        assert whole == pytest.approx(2 * half, rel=0.05)
    assert paper.error.sel(noise=0, layouts=10) > 1e6
    assert (paper.distance.sel(noise=0.5e6).diff("layouts") < 0).all()
    for quantity in ("error", "distance"):
        baseline = paper[quantity].sel(noise=0.5e6, layouts=50)
        assert joint[quantity].sel(layouts=50) < 0.7 * baseline


def test_scaling_follows_least_squares_and_not_the_papers_bound():
    error = medians("scaling").error
    paper = error.sel(protocol="paper")
    expected = least_squares_error(paper.qubits.values, 200)
    assert paper.sel(layouts=200).values == pytest.approx(expected, rel=0.25)
    assert paper.sel(qubits=100, layouts=200) > 2e5
    assert paper.sel(qubits=100, layouts=80) > 1e6
    assert error.sel(protocol="joint", qubits=16, layouts=32) < paper.sel(qubits=16, layouts=32)


def test_direct_measurement_needs_about_ten_points_an_element():
    result = medians("direct").sel(qubits=16)
    usual = result.sel(noise=0.5e6)
    # Each of 15 lines adds the error of a slope over ±0.3 periods, at about 0.2 periods.
    expected = 0.6745 * 0.5e6 * 0.85 * (0.2 / 0.3) * np.sqrt(15 * 3 * 9 / (10 * 11))
    assert usual.direct_error.sel(points=10) == pytest.approx(expected, rel=0.35)
    assert usual.direct_error.sel(points=40) < 0.7 * usual.direct_error.sel(points=5)
    paper, joint = usual.crossover.sel(protocol=["paper", "joint"]).values
    assert 6 < paper < 20
    assert joint > 2 * paper
    assert result.crossover.sel(protocol="paper", noise=1e6) == pytest.approx(paper, rel=0.05)


def test_lbfgs_reaches_the_closed_form_minimum_first():
    result = study("optimizers")
    assert result.cost.min() > 1 - 1e-6
    assert result.cost.sel(optimizer="lbfgs").min("evaluation").values == pytest.approx(1, abs=1e-4)
    assert (result.needed.sel(optimizer="lbfgs") < 20).all()
    assert (result.needed.sel(optimizer=["sgd", "adam"]) > 100).all()
    assert (result.cost.min("evaluation") < 0.01 * result.cost.isel(evaluation=0)).all()


def test_error_grows_away_from_the_sweet_spot():
    error = medians("regions").error
    paper, joint = error.sel(protocol="paper"), error.sel(protocol="joint", layouts=50)
    assert (paper.sel(region=slice(1, 4)).diff("region") > 0).all()
    assert (paper.diff("layouts") < 0).all()
    assert (joint < paper.sel(layouts=50)).sel(region=[2, 3]).all()
    assert joint.sel(region=5) > 3 * joint.sel(region=3)


def test_arcs_are_as_precise_as_their_points_allow():
    result = medians("arc-precision")
    paper = result.sel(protocol="paper")
    assert (paper.refused.sel(settings=[7, 15, 50]) == 0).all()
    for noise in (0.1e6, 0.5e6):
        for points in (15, 50):
            # The data determine about four of the five parameters.
            expected = np.sqrt(2 / np.pi) * noise * np.sqrt(4 / points)
            found = paper.arc_error.sel(noise=noise, settings=points)
            assert found == pytest.approx(expected, rel=0.3)
    joint = result.sel(protocol="joint", noise=0.5e6, settings=3)
    assert joint.arc_error < paper.arc_error.sel(noise=0.5e6, settings=15)


def test_a_trained_row_absorbs_a_wrong_period_but_not_a_wrong_spectrum():
    result = medians("parameter-errors").sel(layouts=50)
    ratio = result.error / result.reference_error
    paper = ratio.sel(protocol="paper")
    assert paper.sel(parameter="period").values == pytest.approx(1, abs=0.1)
    assert (paper.sel(multiple=1) < 1.5).all()
    assert (paper.sel(parameter=["f_max", "asymmetry"], multiple=10) > 1.3).all()
    assert ratio.sel(protocol="joint", parameter="f_max", multiple=10) < 0.8


def test_twenty_finer_layouts_match_a_first_calibration():
    result = medians("recalibration")
    ratio = result.error / result.reference_error
    paper = ratio.sel(protocol="paper")
    assert paper.sel(layouts=20).values == pytest.approx(1, abs=0.35)
    good, poor = paper.sel(layouts=5).values
    assert good < 1 < 5 < poor
    assert ratio.sel(protocol="joint", layouts=20, start_error=0.01) < 0.6


def test_strong_crosstalk_breaks_the_papers_method():
    result = medians("crosstalk-level").sel(layouts=50)
    weak, strong, extreme = result.error.sel(protocol="paper").values
    assert weak == pytest.approx(least_squares_error(16, 50), rel=0.3)
    assert 1.5 * weak < strong < extreme
    assert extreme > 5e6
    joint = result.sel(protocol="joint", level=0.1)
    assert joint.error < 2.5e5
    assert joint.flagged == 0


def test_gate_fidelity_equals_that_of_the_propagator():
    fidelity = study("gate-fidelity").fidelity
    for detuning in fidelity.detuning.values:
        hamiltonian = np.pi * np.array([[detuning, 1e7], [1e7, -detuning]])
        expected = abs(np.trace(expm(-1j * hamiltonian * 100 / 1e7))) ** 2 / 4
        assert fidelity.sel(detuning=detuning, gates=100) == pytest.approx(expected)
    assert fidelity.sel(detuning=0.3e6).min() > 0.95 > fidelity.sel(detuning=0.5e6).min()


def test_stray_shifts_are_of_second_order():
    result = medians("stray-couplings").sel(protocol="paper")
    low, middle, high = result.stray_shift.values
    assert high / middle == pytest.approx((5 / 3) ** 2, rel=0.2)
    # Between one and a dozen partners at the least detuning.
    assert 1 < low / ((0.01 * 5.89e6) ** 2 / 5e7) < 12
    assert result.dispersive_shift == pytest.approx(180e3, rel=0.3)


def test_starts_hold_no_more_of_the_truth_than_the_paper_hands_over():
    device = Device(seed=4)
    paper, joint = device.start_for("paper"), device.start_for("joint")
    assert (paper.matrix == np.eye(16)).all()
    assert not np.isclose(joint.parameters, device.truth.parameters, rtol=1e-6, atol=0).any()
    assert device.error(device.truth) < 1
    assert device.error(paper) > 5e6


def test_executors_give_the_same_numbers():
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for name, executor in (("recalibration", threads), ("gate-fidelity", processes)):
            found = run_study(name, quick=True, executor=executor)
            xr.testing.assert_allclose(found, study(name), rtol=1e-6)


def test_another_seed_gives_other_chips():
    other = run_study("stray-couplings", quick=True, seed=1)
    assert (other.stray_shift != study("stray-couplings").stray_shift).all()


@pytest.mark.parametrize("name", STUDIES)
def test_a_saved_study_is_described_and_plotted(name, tmp_path):
    study(name).to_netcdf(tmp_path / "study.nc", engine="h5netcdf")
    loaded = xr.load_dataset(tmp_path / "study.nc", engine="h5netcdf")
    text = describe_study(loaded)
    assert text == describe_study(study(name))
    assert text.startswith(name)
    assert "nan" not in text.split()
    assert len(compare_study(loaded)) >= 3
    for axes in plot_study(loaded).axes:
        assert axes.lines
        assert axes.get_xlabel()
        assert axes.get_ylabel()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_study("os.path"), "convergence"),
        (lambda: run_study("direct", seed=-1), "seed"),
        (lambda: run_study("direct", seed=0.5), "whole number"),
        (lambda: run_study("direct", executor=4), "ProcessPoolExecutor"),
        (lambda: describe_study(xr.Dataset()), "run_study"),
        (lambda: describe_study(xr.Dataset(attrs={"study": "plan", "version": 1})), "one of"),
        (lambda: plot_study(xr.Dataset()), "run_study"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_frequencies_are_written_to_three_digits():
    texts = [hertz(value) for value in (0.2, 198.4, 121_460, 999_800, 4.757e6)]
    assert texts == ["< 1 Hz", "198 Hz", "121 kHz", "1 MHz", "4.76 MHz"]


def test_the_benchmark_rewrites_only_the_table():
    page = PAGE.read_text(encoding="utf-8")
    assert all(f"| `{name}` |" in page for name in STUDIES)
    rewritten = with_table(page, table([study("stray-couplings")]))
    assert rewritten.startswith(page.partition(START)[0])
    assert rewritten.endswith(page.partition(END)[2])
    assert "| `stray-couplings` | Stray shift, 0.01 J | 49 kHz |" in rewritten
    assert "| `scaling` |" not in rewritten
