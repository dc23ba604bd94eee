"""Qubits that are read through resonators: tones follow them, and scans of them find the qubits."""

from dataclasses import replace

import numpy as np
import pytest
from qcodes.parameters import ManualParameter, Parameter

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import AnalysisError, InstrumentError
from qcodes_fluxcal.simulation import mock_pulses, virtual_chip
from qcodes_fluxcal.storage.measurements import load_measurement
from tests.bench import SHUFFLED, codes, make_setup, true_error, worst_error
from tests.experiments.every_kind import assert_same, interrupt

pytestmark = pytest.mark.filterwarnings("ignore:The verdict is")


def planar(count=3, seed=1, resonators=True, **options):
    names = SHUFFLED[:count]
    return virtual_chip(
        count, seed=seed, kind="planar", names=names, resonators=resonators, **options
    )


def with_chip(setup, change):
    described = setup.chip.to_dict()
    for index, qubit in enumerate(described["qubits"].values()):
        change(index, qubit)
    return replace(setup, chip=fc.Chip.from_dict(described))


def tone_errors(setup):
    """Return a list that gets, at every scan of qubits, their worst tone's error in linewidths."""
    readout, errors = setup.readout, []

    def watched(measure):
        def call(*axes):
            device = readout.device
            true = device.resonator_frequencies(readout.voltages())
            tones = np.array([readout.tones.get(name, 0) for name in device.truth.qubits])
            off = np.abs(tones - true) / device.resonators.linewidth
            errors.append(off[np.isin(device.truth.qubits, list(axes[0]))].max())
            return measure(*axes)

        return call

    readout.measure, readout.measure_ramsey = map(
        watched, (readout.measure, readout.measure_ramsey)
    )
    return errors


def resonator_scans(result):
    settings = load_measurement(result.run_id, result.database).settings
    return [len(setting.resonator_scans) for setting in settings]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    setup = make_setup(planar(), tmp_path_factory.mktemp("trained"))
    return fc.CrosstalkTrainingRun(setup, seed=1).run()


class OtherLab:
    """Another make of resonator: a fixed g, a plain dip, and a contrast that only the tone sets."""

    def __init__(self, setup, coupling, width, detuning):
        self.mock, self.coupling, self.width = setup.readout, coupling, width
        self.bare = self.mock.device.truth.f_max + detuning
        self.tones, self.steps, self.random = {}, 0, np.random.default_rng(0)

    def centres(self, voltages):
        pulled = self.bare + self.coupling**2 / (self.bare - self.mock.device.frequencies(voltages))
        return dict(zip(self.mock.device.truth.qubits, pulled, strict=True))

    def _dips(self, axes, centres, widths, depths):
        self.steps += max(map(len, axes.values()))
        return {
            q: 1
            - depths[q] / (1 + (2 * (axis - centres[q]) / widths) ** 2)
            + self.random.normal(0, 0.03, len(axis))
            for q, axis in axes.items()
        }

    def set_tones(self, tones):
        self.tones = tones

    def measure_resonators(self, axes):
        self.tones = {}  # The sweep leaves them anywhere.
        centres = self.centres(self.mock.voltages())
        return self._dips(axes, centres, self.width, dict.fromkeys(axes, 0.7))

    def measure(self, axes):
        device, voltages = self.mock.device, self.mock.voltages()
        driven, centres = np.isin(device.truth.qubits, list(axes)), self.centres(voltages)
        lines = dict(zip(centres, device.line_centres(voltages, driven)[0], strict=True))
        depths = {q: 0.5 / (1 + (2 * (self.tones[q] - centres[q]) / self.width) ** 2) for q in axes}
        return self._dips(axes, lines, 3e6, depths)


@pytest.mark.parametrize(
    ("seed", "design", "factors"),
    [
        (2, (8e7, 1e6, 2.2e9), (4, 4, 4)),
        (3, (2.4e8, 3.5e6, 2.3e9), (0.25, 0.25, 0.25)),
        (4, (4e7, 3e5, -2e9), (1, 3, 0.3)),
    ],
)
def test_another_lab_is_calibrated_from_rough_periods(tmp_path, seed, design, factors):
    setup = make_setup(planar(seed=seed, resonators=False), tmp_path)
    lab = OtherLab(setup, *design)

    def roughly(index, qubit):
        qubit["period"] *= factors[index]
        qubit["resonator"] = lab.bare[index] + design[0] ** 2 / design[2] + 1e7 * (index - 1)

    hooks = {"measure_resonators": lab.measure_resonators, "set_tones": lab.set_tones}
    readout = fc.FunctionReadout(f"other_lab_{seed}", lab.measure, **hooks)
    found = fc.calibrate(replace(with_chip(setup, roughly), readout=readout), seed=seed)
    assert found.verdict.good
    assert true_error(setup, found) < 3e5
    assert worst_error(setup, found) < 5e5
    assert found.summary["frequency_steps"] == lab.steps < 10_000
    voltages = found.voltages(dict(zip(found.qubits, found.f_max - [2e8, 9e8, 5e8], strict=True)))
    true = lab.centres(np.array(list(voltages.values())))
    assert found.resonator_frequencies(voltages) == pytest.approx(true, abs=design[1] / 10)


def test_a_training_measures_each_resonator(trained, tmp_path):
    found, true = trained.calibration, planar().resonators
    assert found.verdict.good
    bare, coupling, linewidth = np.array([found.resonators[q][:3] for q in found.qubits]).T
    assert bare == pytest.approx(true.bare, abs=1e6)
    assert coupling * np.sqrt(found.f_max / bare) == pytest.approx(true.coupling, rel=0.05)
    assert linewidth == pytest.approx(true.linewidth, rel=0.1)
    found.save(tmp_path / "calibration.json")
    assert fc.Calibration.load(tmp_path / "calibration.json").resonators == found.resonators
    assert resonator_scans(trained)[-1] == 0
    settings = load_measurement(trained.run_id, trained.database).settings
    np.testing.assert_array_equal(trained.data.voltage, [each.voltages for each in settings])
    assert not trained.data.used[[each.purpose == "resonator" for each in settings]].any()


def test_a_run_resumed_twice_and_its_reanalysis_equal_the_live_run(trained, tmp_path):
    setup = make_setup(planar(), tmp_path)
    interrupt(setup, fc.CrosstalkTrainingRun(setup, seed=1).run, 4)
    with pytest.raises(AnalysisError, match="before any qubit"):
        fc.reanalyse(1, setup.database)
    interrupt(setup, lambda: fc.resume(1, setup), 11)
    resumed = fc.CrosstalkTrainingRun(setup, seed=1).run(resume=True)
    for result in (resumed, fc.reanalyse(resumed.run_id, setup.database)):
        assert_same(result, trained)
        assert result.calibration.resonators == trained.calibration.resonators


EXPERIMENTS = {
    "scan": lambda s, c: fc.SpectroscopySweep(s, c),
    "arcs": lambda s, c: fc.SpectroscopySweep(s, c, arc=True, points=7, qubits="q2"),
    "recalibration": lambda s, c: fc.CrosstalkTrainingRun(s, c, retrain="offsets", seed=1),
    "validation": lambda s, c: fc.ValidationRun(s, c, 2, seed=1),
    "direct": lambda s, c: fc.DirectCrosstalkRun(s, c, points=3),
    "fast_flux": lambda s, c: fc.FastFluxTrainingRun(s, c, layouts=16, seed=1),
    "fine": lambda s, c: fc.RamseyRun(s, c, layouts=4, seed=1),
}


@pytest.mark.parametrize("kind", EXPERIMENTS)
def test_every_experiment_sets_its_tones_and_keeps_the_resonators(trained, tmp_path, kind):
    setup = make_setup(planar(quiet=True), tmp_path)
    setup.pulses, errors = mock_pulses(setup.readout), tone_errors(setup)
    result = EXPERIMENTS[kind](setup, trained.calibration).run()
    assert max(errors) < 0.15
    if kind in ("scan", "validation", "direct"):
        assert not any(resonator_scans(result))
    if result.calibration is not None:
        assert result.calibration.resonators.keys() == trained.calibration.resonators.keys()


@pytest.mark.parametrize("kind", ["validation", "fast_flux"])
def test_a_calibration_without_resonators_has_them_scanned(trained, tmp_path, kind):
    setup = make_setup(planar(), tmp_path)
    setup.pulses, errors = mock_pulses(setup.readout), tone_errors(setup)
    result = EXPERIMENTS[kind](setup, trained.calibration.replace(resonators={})).run()
    assert max(errors) < 0.15
    # Pulses leave the resonators where the operating point puts them.
    assert np.count_nonzero(resonator_scans(result)) == (2 if kind == "validation" else 1)


def test_a_resonator_that_has_moved_is_found_when_the_line_is_missing(trained, tmp_path):
    setup = make_setup(planar(), tmp_path)
    setup.readout.device.resonators.bare[1] += 5e6
    errors = tone_errors(setup)
    result = fc.ValidationRun(setup, trained.calibration, 3, seed=1).run()
    assert result.summary["not_found"] == 0
    assert errors[0] > 4
    assert max(errors[1:]) < 0.15
    again = fc.recalibrate(setup, trained.calibration, seed=1, validation=0)
    assert again.resonators["q2"].bare - trained.calibration.resonators["q2"].bare == pytest.approx(
        5e6, abs=2e5
    )


def test_neighbours_on_a_feedline_are_told_apart_though_the_chip_file_swaps_them(tmp_path):
    setup = make_setup(planar(2, resonators={"crowding": 9e6, "guess_error": 0}), tmp_path)
    swapped = [qubit.resonator for qubit in setup.chip.qubits.values()][::-1]
    setup = with_chip(setup, lambda index, qubit: qubit.update(resonator=swapped[index]))
    assert "doubtful_resonator" in codes(fc.SpectroscopySweep(setup, span=5e7).run().verdict)
    errors = tone_errors(setup)
    found = fc.calibrate(setup, seed=1, validation=0)
    assert max(errors) < 0.15
    assert not codes(found.verdict)
    assert worst_error(setup, found) < 5e5


def test_a_missing_resonator_is_named_and_an_unstated_one_left_alone(tmp_path):
    design = {"missing": ["q2"], "unstated": ["Q 1"], "coupling": 5e7, "linewidth": 1.5e6}
    setup = make_setup(planar(resonators=design), tmp_path)
    found = fc.calibrate(setup, seed=1, validation=0)
    assert found.verdict.qubits_with("no_resonator") == {"q2"}
    assert set(found.resonators) == set(setup.readout.tones) == {"q10"}
    assert found.verdict.good
    assert worst_error(setup, found) < 6e5


def test_a_readout_without_resonator_scans_runs_as_if_none_were_stated(tmp_path):
    setup = make_setup(planar(2, resonators=False), tmp_path)
    stated = with_chip(setup, lambda _, qubit: qubit.update(resonator=7.5e9))
    plain, other = (fc.CrosstalkTrainingRun(s, layouts=10, seed=1).run() for s in (setup, stated))
    assert_same(plain, other)
    assert plain.summary == other.summary


def test_an_error_in_set_tones_is_the_readouts(trained, tmp_path):
    setup = make_setup(planar(), tmp_path)
    setup.readout.set_tones = lambda tones: tones["no such qubit"]
    with pytest.raises(InstrumentError, match="set_tones"):
        fc.ValidationRun(setup, trained.calibration, 1).run()


def test_two_tones_do_it_all(tmp_path):
    setup = make_setup(planar(1, resonators=False), tmp_path)
    device, mock, random = setup.readout.device, setup.readout, np.random.default_rng(0)
    drive, tone = ManualParameter("drive", initial_value=3e9), ManualParameter("tone")
    bare, now = device.truth.f_max[0] + 2e9, {}

    def arrive(voltages):
        now["qubit"] = device.frequencies(mock.voltages())[0]

    def signal():
        excited = 0.5 / (1 + (2 * (drive() - now["qubit"]) / 3e6) ** 2)
        detuning = tone() - bare - 9e7**2 / (bare - now["qubit"])
        ground, shifted = (1 - 0.8 / (1 + 2j * (detuning + chi) / 1e6) for chi in (0, 8e5))
        passed = (1 - excited) * ground + excited * shifted + complex(*random.normal(0, 0.02, 2))
        return passed * np.exp(-2j * np.pi * tone() * 5e-8)

    meter = Parameter("signal", get_cmd=signal)
    readout = fc.TwoToneReadout("two_tones", drive, meter, tone=tone, prepare=arrive)
    stated = with_chip(setup, lambda _, qubit: qubit.update(resonator=bare - 5e6))
    found = fc.calibrate(replace(stated, readout=readout), seed=1, validation=2)
    assert found.verdict.good
    assert worst_error(setup, found) < 2e5
    assert found.resonators["q10"].linewidth == pytest.approx(1e6, rel=0.1)
