"""Options are checked, stored with defaults to fall back on, and never ignored."""

import inspect
from dataclasses import replace
from functools import partial

import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.experiments.calibrate import CalibrateOptions, RecalibrateOptions
from qcodes_fluxcal.experiments.rerun import EXPERIMENTS, experiment_of
from qcodes_fluxcal.storage.measurements import load_measurement
from tests.experiments.every_kind import (
    CASES,
    START,
    assert_same,
    build,
    every_case,
    interrupt,
    two_qubits,
)

CALLS = [(each, each.analysis_class.record) for each in EXPERIMENTS]
CALLS += [(fc.calibrate, CalibrateOptions), (fc.recalibrate, RecalibrateOptions)]
OTHER = START.replace(offset=START.offset + 1e-4)


@pytest.mark.parametrize(("call", "record"), CALLS, ids=lambda each: each.__name__)
def test_every_argument_is_in_the_record_with_the_same_default(call, record):
    parameters = inspect.signature(call.__init__ if inspect.isclass(call) else call).parameters
    others = {"self", "setup", "calibration", "start", "resume", "restore", "progress", "live"}
    assert {k: v.default for k, v in parameters.items() if k not in others} == dict(record())


@every_case
def test_resuming_ignores_no_argument_of_an_experiment(tmp_path, case):
    setup, (experiment, options, name) = two_qubits(tmp_path), CASES[case]
    interrupt(setup, build(case, setup).run)
    default = dict(experiment.analysis_class.record())[name]
    with pytest.raises(InputError, match=f"with {name}={default}: it was started with"):
        experiment(setup, START, **options | {name: default}).run(resume=True)
    later = experiment(setup, START)
    later.set_experiment_options(**{name: default})
    with pytest.raises(InputError, match=f"with {name}={default}: it was started with"):
        later.run(resume=True)
    with pytest.raises(InputError, match="with this calibration"):
        build(case, setup, OTHER).run(resume=True)
    interrupt(setup, partial(experiment(setup, START).run, resume=True))
    assert load_measurement(2, setup.database).recipe.options.items() >= options.items()


@pytest.mark.parametrize(
    ("call", "start", "started", "default"),
    [
        (fc.calibrate, "start", {"validation": 3}, {"validation": 10}),
        (fc.recalibrate, "calibration", {"retrain": "all"}, {"retrain": "offsets"}),
    ],
)
def test_resuming_ignores_no_argument_of_a_call(tmp_path, call, start, started, default):
    setup = two_qubits(tmp_path)
    interrupt(setup, partial(call, setup, **{start: START}, **started))
    with pytest.raises(InputError, match=f"it was started with {next(iter(started))}="):
        call(setup, resume=True, **default)
    with pytest.raises(InputError, match="with this calibration"):
        call(setup, resume=True, **{start: OTHER})
    interrupt(setup, partial(call, setup, resume=True, seed=None, **{start: START}, **started))
    assert load_measurement(2, setup.database).header.parent is not None


def test_a_recipe_that_lacks_an_option_takes_its_default(tmp_path):
    setup = two_qubits(tmp_path)
    experiment = build("validation", setup)
    live = experiment.run()
    stored = load_measurement(1, setup.database)
    old = replace(stored, recipe=replace(stored.recipe, options={"layouts": 3, "seed": 1}))
    assert_same(experiment.analysis.result_of(old), live)
    assert experiment_of(old, setup).options == experiment.options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": 30}, "Unknown option of calibrate 'layout'. Did you mean 'layouts'"),
        ({"batch": 3}, "Unknown option of calibrate 'batch'"),
        ({"layouts": 20.5}, "layouts must be a whole number"),
        ({"validation": None}, "validation is not valid"),
        ({"one_sided": "left"}, "one_sided is not valid"),
        ({"band": ("a", "b")}, "Hz below f_max"),
        ({"zz": "none"}, "zz is 'auto'"),
        ({"tolerance": float("nan")}, "finite number"),
        ({"calibration": START, "retrain": []}, "retrain is empty"),
        ({"calibration": START, "around": 4.5e9}, "around maps qubits to Hz"),
        ({"calibration": START, "qubits": {"q0": 1}}, "qubits is a name"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fc.dry_run(two_qubits(tmp_path), **options)


def test_an_optimizer_is_of_no_use_to_the_joint_method(tmp_path):
    setup = two_qubits(tmp_path)
    with pytest.warns(fc.FluxcalWarning, match="optimizer='adam' has no effect"):
        assert fc.calibrate(setup, seed=1, validation=0, optimizer="adam").verdict.good


@pytest.mark.parametrize("experiment", [fc.SpectroscopySweep, fc.CrosstalkTrainingRun])
def test_a_reanalysis_can_ask_for_all_qubits_and_invents_none(tmp_path, experiment):
    live = experiment(two_qubits(tmp_path), START, qubits="q0").run()
    assert live.verdict.good
    widened = fc.reanalyse(live.run_id, live.database, qubits=None)
    assert widened.options == {"qubits": None}
    assert "q1" in str(widened.verdict)
    assert widened.calibration is None or "q1" in widened.calibration.excluded


def test_a_subclass_may_have_arguments_of_its_own(tmp_path):
    class QuickCheck(fc.ValidationRun):
        def __init__(self, setup, count):
            super().__init__(setup, START, count, seed=1)

    assert QuickCheck(two_qubits(tmp_path), 2).dry_run().bias_settings == 2
