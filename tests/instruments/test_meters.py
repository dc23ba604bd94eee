"""An unknown source whose ``get`` measures: the reading is a check, and never the level."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qcodes.parameters import DelegateParameter

from qcodes_fluxcal.instruments.rack import FluxRack
from tests.instruments.sources import Source, unique

pytestmark = pytest.mark.usefixtures("clock")


def metered(source, offset, gain=1.0, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    meter = DelegateParameter(
        "meter",
        source=source.parameter,
        get_parser=lambda level: level * gain + offset + random.normal(0, noise),
    )
    return FluxRack(unique("rack"), {"a": meter}, (-10, 10), 0.5)


@settings(derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck))
@given(st.floats(-2e-3, 2e-3), st.floats(0.9998, 1.0002), st.floats(-9, 9), st.floats(-9, 9))
def test_offset_and_gain_errors_reach_neither_the_levels_nor_a_restore(offset, gain, found, target):
    source = Source(found)
    for _ in range(3):
        rack = metered(source, offset, gain)
        with rack.restoring():
            rack.apply({"a": target})
            assert rack.levels == rack.setpoints() == {"a": target}
        rack.close()
        assert source.output == pytest.approx(found, abs=3e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_meter_does_not_walk_the_line_away(seed):
    source = Source()
    rack = metered(source, 1e-3, noise=1e-4, seed=seed)
    rack.apply({"a": 0.2})
    for _ in range(30):
        with rack.restoring():
            rack.apply({"a": 0.5})
            assert rack.levels == {"a": 0.5}
    assert source.output == 0.2


@pytest.mark.parametrize("nudge", [1e-5, -3e-3, 2.0])
def test_somebody_elses_move_is_followed_without_the_meters_error(nudge):
    source = Source()
    rack = metered(source, 4e-4)
    rack.apply({"a": 1.0})
    source.move_by_hand(1.0 + nudge)
    assert rack.setpoints()["a"] == pytest.approx(1.0 + nudge, abs=1e-12)
