"""What a user of qiskit-experiments tries."""

import json
import tomllib

import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)
from qiskit_experiments.framework import json as qiskit_json

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.plots import figures
from qcodes_fluxcal.storage.runs import list_runs
from tests.experiments.every_kind import FORMATS, START, assert_same, build, every_case, two_qubits


@pytest.fixture
def round_trip(monkeypatch):
    # An editable install keeps the entry points that the project had when it was made.
    project = tomllib.loads((FORMATS.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    ours = project["project"]["entry-points"]["qiskit_experiments.deserialization_packages"]
    qiskit_json._load_allowed_packages()
    allowed = qiskit_json._allowed_packages | set(ours.values())
    monkeypatch.setattr(qiskit_json, "_allowed_packages", allowed)
    return lambda thing: json.loads(json.dumps(thing, cls=ExperimentEncoder), cls=ExperimentDecoder)


@every_case
def test_an_experiment_survives_config_copy_and_json(tmp_path, round_trip, case):
    experiment = build(case, two_qubits(tmp_path))
    config = experiment.config()
    for other in (
        experiment.copy(),
        config.experiment(),
        round_trip(config).experiment(),
        round_trip(experiment),
    ):
        assert type(other) is type(experiment)
        assert other.chosen == experiment.chosen
        assert other.calibration == START
        assert other.setup.rack is experiment.setup.rack
        assert other.dry_run().bias_settings == experiment.dry_run().bias_settings


def test_a_copy_has_options_of_its_own(tmp_path):
    experiment = build("validation", two_qubits(tmp_path))
    other = experiment.copy()
    other.set_experiment_options(layouts=2)
    other.analysis.set_options(tolerance=1e2)
    strict, usual = other.run(), experiment.run()
    assert (strict.summary["bias_settings"], strict.verdict.good) == (2, False)
    assert (usual.summary["bias_settings"], usual.verdict.good) == (3, True)


def test_decoding_opens_no_instrument(tmp_path, round_trip):
    setup = two_qubits(tmp_path)
    text = json.dumps(setup, cls=ExperimentEncoder)
    setup.readout.close()
    with pytest.warns(UserWarning, match="Load the station first"):
        assert isinstance(json.loads(text, cls=ExperimentDecoder), dict)


def test_figures_are_drawn_when_asked_for_and_all_survives_json(tmp_path, monkeypatch, round_trip):
    drawn, plot = [], figures.plot_result
    monkeypatch.setattr(figures, "plot_result", lambda result: drawn.append(1) or plot(result))
    result = build("direct", two_qubits(tmp_path)).run()
    data = result.experiment_data
    decoded = round_trip(data)
    assert not drawn
    assert_same(decoded.artifacts("result").data, result)
    assert decoded.analysis_results(dataframe=True).value.tolist() == [result.summary]
    assert data.figure(0).figure.axes
    assert data.figure_names == [f"{name}.svg" for name in plot(result)]
    assert len(drawn) == 1


def test_measuring_without_an_analysis_and_analysing_later(tmp_path, round_trip):
    setup = two_qubits(tmp_path)
    experiment = build("scan", setup)
    assert isinstance(experiment.run(analysis=None), ExperimentData)
    experiment.analysis = None
    data = experiment.copy().run()
    assert [run.header.role for run in list_runs(setup.database)] == 2 * ["measurement"]
    analysis = fc.SpectroscopyAnalysis()
    analysis.set_options(qubits="q1")
    analysed = round_trip(analysis).run(data).block_for_results()
    assert analysed.figure_names
    again = fc.reanalyse(data.data(0)["guid"], setup.database, qubits="q1")
    assert_same(analysed.artifacts("result").data, again)
    wrong = fc.ValidationAnalysis().run(data).block_for_results()
    assert "cannot analyse" in wrong.analysis_errors()


def test_backends_and_composite_experiments_are_refused(tmp_path):
    setup = two_qubits(tmp_path)
    experiment = build("scan", setup)
    for attempt in (
        lambda: experiment.run(BasicSimulator()),
        lambda: experiment.run(backend=BasicSimulator()),
        lambda: setattr(experiment, "backend", BasicSimulator()),
        lambda: BatchExperiment([experiment, experiment.copy()]),
        lambda: ParallelExperiment([experiment]),
    ):
        with pytest.raises(InputError, match="on each experiment in turn"):
            attempt()
    assert not setup.path.exists()
