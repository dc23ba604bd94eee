"""What QbloxReadout plays, from its executed Q1ASM, and its calls on Qblox's own driver."""

import os
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qblox_instruments import Cluster, ClusterType, DummyBinnedAcquisitionData
from qblox_instruments.ieee488_2.module_dummy_transport import ModuleDummyTransport

import qcodes_fluxcal as fc
from qcodes_fluxcal.data.scans import Axis
from qcodes_fluxcal.errors import InputError, InstrumentError, LimitError
from qcodes_fluxcal.instruments.cluster import playback
from qcodes_fluxcal.instruments.cluster.ports import Port, place_lo
from tests.instruments.clusters import LEVELS, cabled, left_on

DRIVES = {"q10": "module2.out1", "Q 1": "module2.out0", "q2": "module2.out1"}
FEEDLINES = {"q2": "module5", "q10": "module5", "Q 1": "module5"}
AXES = {"q2": np.linspace(4.4e9, 4.43e9, 7), "q10": np.linspace(4.6e9, 4.7e9, 12)}


@pytest.mark.parametrize("instruction_set", [1, 2])
def test_a_scan_plays_its_frequencies_levels_and_times(instruction_set, capsys):
    _, _, cluster, readout = cabled(
        "qblox",
        DRIVES,
        FEEDLINES,
        {"instruction_set": instruction_set},
        averages=3,
        drive_amplitude={"q10": 0.3, "Q 1": 0.2, "q2": 0.01},
        drive_duration="70 us",
        relaxation=1e-3,
    )
    assert {qubit: len(trace) for qubit, trace in readout.scan(AXES).items()} == {
        "q2": 7,
        "q10": 12,
    }
    assert set(cluster.pulses) == {"module2.out1", "module5"}
    long, short = cluster.pulses["module2.out1"]
    assert long.frequency == pytest.approx(np.tile(AXES["q10"], 3), abs=5)
    assert short.frequency == pytest.approx(np.tile(np.pad(AXES["q2"], (0, 5), "edge"), 3), abs=5)
    assert (long.amplitude[0], short.amplitude[0]) == pytest.approx((0.3, 0.01), abs=1e-4)
    assert set(long.end - long.start) == {70_000}
    assert np.diff(long.start) == pytest.approx(1e9 * readout.seconds_per_step / 3)
    for tone, frequency in zip(cluster.pulses["module5"], (6.97e9, 6.9e9), strict=True):
        assert set(tone.frequency) == {frequency}
        assert set(tone.start - short.end) == {20}
        assert set(tone.end - tone.start) == {2000}
    assert (cluster.module2.out1_att(), cluster.module5.out0_att()) == (10, 30)
    assert not left_on(cluster, (2, 5))
    assert "deprecated" not in capsys.readouterr().out


def test_resonators_lines_and_fringes_are_where_the_chip_has_them():
    chip, _, cluster, readout = cabled("qblox", DRIVES, FEEDLINES, {"quiet": True}, averages=2)
    device, zero, names = cluster.chip.device, np.zeros(3), chip.qubit_names
    resonators = dict(zip(names, device.resonator_frequencies(zero), strict=True))
    offsets = np.linspace(-4e6, 6e6, 51)
    traces = readout.scan_resonators({qubit: at + offsets for qubit, at in resonators.items()})
    assert set(cluster.pulses) == {"module5"}
    assert all(abs(offsets[np.abs(trace).argmin()]) < 5e5 for trace in traces.values())

    readout.set_tones(resonators)
    lines = device.line_centres(zero, np.zeros(3, bool))[0]
    axis = lines[1] + np.linspace(-1e7, 2e7, 61)
    assert fc.fit_line(axis, readout.scan({"Q 1": axis})["Q 1"]).center == pytest.approx(
        lines[1], abs=3e5
    )

    delays = {"Q 1": 1e-9 * np.array([0, 1, 3, 65_537, 400_002]), "q2": 4e-8 * np.arange(41)}
    fringes = readout.ramsey({"Q 1": 4.5e9, "q2": lines[2] - 5e6}, delays)
    assert np.abs(np.fft.rfft(fringes["q2"][:40].real))[1:].argmax() + 1 == 8  # 5 MHz for 1.6 µs
    (pulses,), (others,) = cluster.pulses["module2.out0"], cluster.pulses["module2.out1"]
    assert 1e-9 * (pulses.start[1::2] - pulses.end[::2])[:5] == pytest.approx(delays["Q 1"])
    assert (pulses.end[1::2] == others.end[1::2]).all()
    assert pulses.amplitude == pytest.approx(0.15, abs=1e-3)


def test_more_qubits_than_sequencers_take_turns():
    names = [f"q{index}" for index in range(8)]
    drives = {name: f"module1.out{index % 2}" for index, name in enumerate(names)}
    chip, rack, cluster, readout = cabled("qblox", drives, dict.fromkeys(names, "module2"))
    axes = {row: Axis(4.4e9 + 4e7 * row, 1e6, 9) for row in range(8)}
    with pytest.raises(LimitError, match="6 at once"):
        readout.scan({names[row]: axis.values() for row, axis in axes.items()})
    plan = fc.Setup(chip, rack, readout).batches(axes)
    assert sorted(map(len, plan)) == [2, 6]
    for rows in plan:
        readout.scan({names[row]: axes[row].values() for row in rows})
        played = [each for port in set(drives.values()) for each in cluster.pulses[port]]
        assert sorted(each.frequency[0] for each in played) == [axes[row].start for row in rows]


def test_drives_on_one_line_never_sweep_over_each_other():
    *_, readout = cabled("qblox", DRIVES, FEEDLINES)
    with pytest.raises(LimitError, match="apart"):
        readout.scan({"q2": AXES["q2"], "q10": AXES["q2"] + 6e7})


@settings(derandomize=True, deadline=None)
@given(st.floats(2e9, 17.6e9), st.floats(0, 3.5e8))
def test_a_drives_lo_lies_beside_its_sweep_and_within_reach(low, width):
    lo = place_lo(Port(1, 0, False), [(low, low + width)], 4e8)
    assert 2e9 <= lo <= 18e9
    assert max(lo - low, low + width - lo) <= 4e8
    assert max(low - lo, lo - low - width) >= 4.9e7


def test_a_feedlines_lo_avoids_its_tones_and_their_images():
    tones = 6.9e9 + 1e8 * np.arange(6)
    offsets = tones - place_lo(Port(1, 0, True), list(zip(tones, tones, strict=True)), 4e8)
    assert np.abs(offsets).max() <= 4e8
    assert min(np.abs(offsets).min(), np.abs(np.add.outer(offsets, offsets)).min()) >= 2e7


def test_outputs_end_off_after_ctrl_c_and_after_errors(monkeypatch):
    _, _, cluster, readout = cabled("qblox", DRIVES, FEEDLINES, retries=0)
    sequencer = cluster.module5.sequencer0

    def fail(error):
        def failing(*_):
            assert left_on(cluster, (2, 5))
            raise error

        return failing

    for method, fault, expected in (
        ("get_sequencer_status", lambda: os.kill(os.getpid(), signal.SIGINT), KeyboardInterrupt),
        ("get_acquisitions", fail(KeyboardInterrupt()), KeyboardInterrupt),
        ("get_acquisitions", fail(TimeoutError()), InstrumentError),
        ("sequence", fail(RuntimeError("no memory")), InstrumentError),
    ):
        with monkeypatch.context() as patch:
            patch.setitem(vars(sequencer), method, fault)
            with pytest.raises(expected):
                readout.scan(AXES)
        assert not left_on(cluster, (2, 5))
    assert len(readout.scan(AXES)) == 2


def test_a_module_that_cannot_be_switched_off_is_named_and_the_others_are(monkeypatch):
    _, _, cluster, readout = cabled("qblox", DRIVES, FEEDLINES)

    def lost(*_):
        raise ConnectionError("cable")

    def fetching():
        monkeypatch.setattr(cluster.module2.out0_lo_en, "set", lost)
        lost()

    monkeypatch.setattr(cluster.module5.sequencer0, "get_acquisitions", fetching)
    with pytest.raises(InstrumentError, match="module2 could not be switched off"):
        readout.scan(AXES)
    assert not left_on(cluster, [5])


def test_a_sequencers_error_and_another_modules_sync_are_reported(monkeypatch):
    _, _, cluster, _ = cabled("qblox", DRIVES | {"Q 1": "module3.out0"}, FEEDLINES)
    wiring = {"drives": {"q2": "module2.out1"}, "feedlines": "module5", "resonators": {"q2": 6.9e9}}
    readout = fc.QbloxReadout("part", cluster, patience=0.5, **wiring, **LEVELS)
    with monkeypatch.context() as patch:
        patch.setattr(cluster.module2.sequencer0.q1core, "max_core_cycles", 20)
        with pytest.raises(InstrumentError, match=r"module2.sequencer0 \(q2\) reports FORCED_STOP"):
            readout.scan({"q2": AXES["q2"]})
    cluster.module3.sequencer4.sync_en(True)
    with pytest.raises(InstrumentError, match=r"waits for module3\.sequencer4"):
        readout.scan({"q2": AXES["q2"]})
    assert cluster.module3.sequencer4.sync_en()
    assert not left_on(cluster, (2, 5))


@pytest.fixture
def dummy(monkeypatch):
    """Qblox's own driver on its dummy backend. Its assembler does not run everywhere."""
    monkeypatch.setattr(ModuleDummyTransport, "_set_sequencer_program", lambda *_: None)
    kinds = {2: "QCM_RF", 3: "QCM", 4: "QRC", 5: "QRM_RF"}
    return Cluster("dummy", dummy_cfg={n: ClusterType[f"CLUSTER_{k}"] for n, k in kinds.items()})


def test_qbloxs_own_driver_takes_every_call(dummy, monkeypatch):
    wiring = {"drives": DRIVES, "feedlines": FEEDLINES, "resonators": {"q2": 7e9, "q10": "7.3 GHz"}}
    readout = fc.QbloxReadout("qblox", "dummy", **wiring, **LEVELS)
    flux = dummy.module3.sequencer0
    flux.offset_awg_path0(0.25)
    flux.arm_sequencer()
    with pytest.raises(InstrumentError, match="took 0 of 12 shots"):
        readout.scan(AXES)
    assert readout.simulated

    def arming(original=dummy.module5.sequencer2.arm_sequencer):
        for index in (0, 2):
            data = [DummyBinnedAcquisitionData((index, step), 0, 1) for step in range(12)]
            dummy.module5.sequencers[index].set_dummy_binned_acquisition_data("scan", data)
        original()

    monkeypatch.setattr(dummy.module5.sequencer2, "arm_sequencer", arming)
    assert 2000 * readout.scan(AXES)["q2"] == pytest.approx(2 + 1j * np.arange(7))
    assert readout.scan_resonators({"q2": AXES["q10"] + 2.5e9})["q2"].shape == (12,)
    assert readout.ramsey({"q2": 4.5e9}, {"q2": 4e-9 * np.arange(12)})["q2"].shape == (12,)
    assert not left_on(dummy, (2, 5))
    assert (flux.offset_awg_path0(), flux.get_sequencer_status().state.name) == (0.25, "ARMED")
    playback.Playback(dummy, (2, 5), {}, [], None, 0, 0)._refuse_foreign_sync()

    for number, wrong in enumerate(
        ["module3.out0", "module4.out1", "module5.out0", "module9.out0"]
    ):
        wiring = {"drives": {"q2": wrong}, "feedlines": "module5"}
        with pytest.raises(InputError, match="is no QCM-RF"):
            fc.QbloxReadout(f"wrong{number}", dummy, **wiring, **LEVELS).check_wiring()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drives": {"q2": "module2.O1"}}, "O1 is out0"),
        ({"feedlines": {"q2": "module5"}}, "Add q10, Q 1 to feedlines"),
        ({"drive_amplitude": -20}, "share of full scale"),
        ({"readout_amplitude": None}, "readout_amplitude"),
        ({"readout_amplitude": 0.4}, "1.2 on module5, which would clip"),
        ({"drive_attenuation": 5}, "even"),
        ({"drive_attenuation": {"q10": 0, "Q 1": 0, "q2": 2}}, "must share one"),
        ({"relaxation": 100}, "relaxation is in seconds"),
        ({"resonators": {"q2": 7.1}}, "resonator of q2"),
        ({"resonators": {"Q2": 7.1e9}}, "Q2"),
        ({"nco_limit": "600 MHz"}, "500 MHz"),
    ],
)
def test_bad_settings_are_explained(changes, words):
    given = {"drives": DRIVES, "feedlines": FEEDLINES} | LEVELS | changes
    with pytest.raises(InputError, match=words):
        fc.QbloxReadout("qblox", "cluster", **given)


def test_what_cannot_be_played_is_refused_before_anything_is_on():
    _, rack, cluster, readout = cabled("qblox", DRIVES, FEEDLINES)
    bare = fc.QbloxReadout(
        "bare", cluster, drives={"q2": "module2.out1"}, feedlines="module5", **LEVELS
    )
    for call, words in (
        (lambda: readout.scan({"q2": [4e9, 4.5e9]}), "within 350"),
        (lambda: readout.scan({"q2": [1.5e9]}), "reaches 2"),
        (lambda: readout.scan({"q2": [4e9, 4.01e9, 4.1e9]}), "evenly"),
        (lambda: readout.scan({"q7": [4e9]}), "q7"),
        (lambda: readout.scan_resonators({"q2": [19e9]}), "2 to 18 GHz"),
        (lambda: readout.ramsey({"q2": 4e9}, {"q2": [0, 2.5e-9]}), "whole nanoseconds"),
        (lambda: readout.ramsey({"q2": 4e9}, {"q2": 4e-9 * np.arange(9000)}), "fewer points"),
        (lambda: bare.scan({"q2": [4e9]}), "no readout tone for q2"),
        (lambda: fc.Setup(cluster.chip.device.chip, rack, bare), "no drive for q10, Q 1"),
    ):
        with pytest.raises(InputError, match=words):
            call()
    assert cluster.module2.out1_lo_en() is None
