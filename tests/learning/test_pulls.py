"""A resonator says where its qubit is, and what its period and sweet spot are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.learning.pulls import Pulls
from qcodes_fluxcal.learning.resonator_arcs import weigh_arcs
from qcodes_fluxcal.learning.sightings import Seen
from qcodes_fluxcal.model.transmon import transmon_frequency

NOISE, TRIALS = 1e4, 300


def pulled(qubit, bare, coupling):
    """The resonator's branch of two modes with a fixed coupling."""
    half = (bare - qubit) / 2
    return qubit + half + np.sign(half) * np.hypot(half, coupling)


def fitted(random, bare, coupling, pairs, strays=0, wander=0.0):
    qubits = random.uniform(4e9, 5e9, (pairs, TRIALS))
    centres = random.normal(pulled(qubits, bare, coupling), np.hypot(NOISE, wander))
    qubits[:strays] -= 3e8
    errors, widths = np.full((2, pairs, TRIALS), [[[NOISE]], [[1e6]]])
    return Pulls(qubits, Seen(centres, errors, widths, widths, 0 * widths), {})


@pytest.mark.parametrize(
    ("bare", "coupling", "pairs", "strays", "wander", "widest"),
    [
        (7.2e9, 8e7, 3, 0, 0, 3e8),
        (7.2e9, 8e7, 12, 1, 0, 1.5e8),
        (7.2e9, 8e7, 12, 0, 4e4, 6e8),
        (6.5e9, 2.4e8, 12, 0, 0, 3e7),
        (2.5e9, 8e7, 12, 0, 0, 1e8),
    ],
)
def test_the_range_holds_the_qubit(bare, coupling, pairs, strays, wander, widest):
    random = np.random.default_rng(0)
    pulls = fitted(random, bare, coupling, pairs, strays, wander)
    qubits = random.uniform(4e9, 5e9, TRIALS)
    centres = random.normal(pulled(qubits, bare, coupling), np.hypot(NOISE, wander))
    low, high = pulls.qubits_for(centres, np.full(TRIALS, NOISE))
    assert np.mean((low < qubits) & (qubits < high)) > 0.95
    assert np.median(high - low) < widest


def test_a_pull_too_small_to_see_points_nowhere_and_still_gives_a_tone():
    pulls = fitted(np.random.default_rng(1), 7.2e9, 5e6, 12)
    assert not pulls.proved.any()
    resonators = pulls.resonators([f"q{row}" for row in range(TRIALS)], np.full(TRIALS, 5e9))
    tones = np.array([each.frequency(4.5e9) for each in resonators.values()])
    assert np.abs(tones - pulled(4.5e9, 7.2e9, 5e6)).max() < 2 * NOISE


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.8, 5), st.floats(-0.5, 0.5), st.floats(0, 0.6))
def test_an_identified_arc_is_the_true_one(slope, offset, asymmetry):
    places = 0.36 * np.array([0, 0.11, -0.24, 0.43, -0.58, 0.76, -1, 0.97, -0.07, 0.29])
    qubit = transmon_frequency(offset + slope * places, 5e9, 2.2e8, asymmetry)
    centres = np.random.default_rng(2).normal(pulled(qubit, 7.2e9, 8e7), NOISE)
    errors = np.full(len(places), NOISE)
    arc = weigh_arcs(places, centres, errors, 5e9, 2e8)
    assert arc.identified
    assert arc.slope == pytest.approx(slope, rel=0.25)
    assert abs((arc.offset - offset + 0.5) % 1 - 0.5) < 0.05
    assert weigh_arcs(places, centres - pulled(qubit, 7.2e9, 8e7) + 7.2e9, errors, 5e9, 2e8) is None
