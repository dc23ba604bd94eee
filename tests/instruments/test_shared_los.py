"""Qubits that share an LO, from a readout's settings to whole runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from qcodes_fluxcal.data.scans import Axis
from qcodes_fluxcal.errors import FluxcalWarning, InputError, LimitError
from qcodes_fluxcal.planning.batches import Share, batches
from qcodes_fluxcal.simulation import mock_instruments, virtual_chip
from tests.bench import SHUFFLED, worst_error

NAMES = SHUFFLED[:4]
PAIRS = [{"qubits": NAMES[::2], "band": "300 MHz"}, {"qubits": NAMES[1::2], "band": 5e8}]


def wired(los, folder=None):
    """Return a set-up on plain functions, and the list of all that they were asked to play."""
    device = virtual_chip(4, names=NAMES, seed=2)
    rack, mock = mock_instruments(device)
    played = []

    def measure(axes):
        played.append(axes)
        return mock.measure(axes)

    readout = fc.FunctionReadout("functions", measure, shared_los=los)
    readout.device = device
    return fc.Setup(device.chip, rack, readout, folder and folder / "lab.db"), played


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 90), st.integers(2, 30), st.integers(0, 2)), max_size=14),
    st.integers(1, 9),
    st.integers(1, 5),
)
def test_every_qubit_is_scanned_once_within_all_limits(qubits, most, channels):
    axes = {row: Axis(start, 1, points) for row, (start, points, _) in enumerate(qubits)}
    groups = [[row for row in axes if qubits[row][2] == lo] for lo in range(2)]
    shares = [Share({q: (axes[q].start, axes[q].stop) for q in g}, 40, channels) for g in groups]
    plan = batches(axes, most, shares)
    assert sorted(row for rows in plan for row in rows) == list(axes)
    for rows in plan:
        assert len(rows) <= most
        for own in filter(None, ([axes[row] for row in rows if row in g] for g in groups)):
            assert len(own) <= channels
            assert max(axis.stop for axis in own) - min(axis.start for axis in own) <= 40


def test_neighbours_in_frequency_go_together():
    # Taken as they come, the middle two would pair up and leave the outer ones alone.
    axes = {row: Axis(start, 1, 2) for row, start in enumerate([0, 30, 10, 20])}
    share = Share({row: (axis.start, axis.stop) for row, axis in axes.items()}, 11, np.inf)
    assert batches(axes, np.inf, [share]) == [[0, 2], [1, 3]]


def test_a_calibration_keeps_every_scan_within_the_bands(tmp_path):
    setup, played = wired(PAIRS, tmp_path)
    expected = setup.scans_per_setting()
    calibration = fc.calibrate(setup, seed=1, progress=False)
    assert calibration.verdict.good
    assert worst_error(setup, calibration) < 5e5
    for axes in played:
        for pair, band in ((NAMES[::2], 3e8), (NAMES[1::2], 5e8)):
            assert np.ptp(np.concatenate([axes[q] for q in pair if q in axes] or [[0]])) <= band
    assert {2, 4} <= set(map(len, played))
    assert 1.3 < expected < 2
    assert not setup.simultaneous


def test_ramsey_drives_and_readout_tones_have_their_own_los():
    feedline = {"qubits": NAMES, "band": "600 MHz", "max_simultaneous": 3, "role": "readout"}
    setup, _ = wired([PAIRS[0], feedline])
    delays, window = Axis(0, 4e-9, 9), Axis(4.5e9, 1e6, 9)
    assert len(setup.ramsey_batches({0: (4.2e9, delays), 2: (4.6e9, delays)})) == 2
    assert len(setup.ramsey_batches({0: (4.4e9, delays), 2: (4.6e9, delays)})) == 1
    assert sorted(map(len, setup.batches(dict.fromkeys(range(4), window)))) == [1, 3]
    assert (setup.scan_limits[1], setup.resonator_span) == (3e8, 6e8)
    for far, parts in ((7.5e9, 1), (7.7e9, 2)):
        resonators = {0: Axis(7e9, 1e6, 9), 2: Axis(far, 1e6, 9)}
        assert len(setup.batches(resonators, resonators=True)) == parts
        setup.readout.set_tones({NAMES[0]: 7e9, NAMES[2]: far})
        assert len(setup.batches({0: window, 2: window})) == parts


def test_a_scan_beyond_a_band_is_refused_before_it_is_played():
    setup, played = wired(PAIRS)
    with pytest.raises(LimitError, match="LO of q10, Q 1 plays drive tones within 300"):
        setup.readout.scan({"q10": [4.2e9], "Q 1": [4.6e9]})
    assert not played


def test_a_misspelt_qubit_is_noticed():
    with pytest.warns(FluxcalWarning, match="Q10"):
        wired([{"qubits": ["Q10", "q2"], "band": 4e8}])


@pytest.mark.parametrize(
    "los",
    [
        PAIRS[0],
        [NAMES],
        [{"qubits": NAMES}],
        [{"qubits": "q2", "band": 4e8}],
        [{"qubits": NAMES, "band": 400}],
        [{"qubits": NAMES, "bandwidth": 4e8}],
        [{"qubits": NAMES, "band": 4e8, "role": "probe"}],
        [{"qubits": NAMES, "max_simultaneous": 0}],
    ],
)
def test_bad_entries_are_explained(los):
    with pytest.raises(InputError, match="shared_los"):
        fc.FunctionReadout("functions", dict, shared_los=los)
