"""Whatever is asked and whatever is interrupted, no write breaks a limit, a step or a rate."""

from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from qcodes.validators import Numbers

from qcodes_fluxcal.errors import FluxcalError, InputError
from qcodes_fluxcal.instruments import arrival, rack
from tests.instruments.sources import Clock, Source, rack_over

LIMITS = {"plain": (-3, 2), "coarse": (-5, 5), "slow": (0, 2), "blind": (-2, 2), "clips": (-3, 3)}
ALLOWED = LIMITS | {"coarse": (-1.5, 4)}
STEPS = {"plain": 0.5, "coarse": 0.3, "slow": 0.4, "blind": 0.6, "clips": 0.25}
RATE = 8.0

lines = st.sampled_from(list(LIMITS))
targets = st.dictionaries(lines, st.floats(0, 1.9) | st.floats(-6, 6) | st.just(float("nan")))
faults = st.tuples(
    st.integers(0, 6), st.sampled_from([KeyboardInterrupt, OSError, TimeoutError]), st.booleans()
)


class RackMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.patch, clock = pytest.MonkeyPatch(), Clock()
        self.patch.setattr(rack, "time", clock)
        self.patch.setattr(arrival, "time", clock)
        self.sources = {
            "plain": Source(1.0, clock=clock),
            "coarse": Source(clock=clock, lsb=2**-9, vals=Numbers(-1.5, 4), step=0.2),
            "slow": Source(0.5, clock=clock, slew=5.0),
            "blind": Source(-1.0, clock=clock, readable=False, initial_cache_value=1.5),
            "clips": Source(clock=clock, clip=1.5),
        }
        self.rack = rack_over(
            self.sources,
            LIMITS,
            STEPS,
            ramp_rate={"plain": RATE},
            start={"blind": -1.0},
            patience=0.05,
        )

    def teardown(self):
        self.rack.close()
        self.patch.undo()

    def count_writes(self):
        return sum(len(source.writes) for source in self.sources.values())

    @rule(wanted=targets)
    def apply(self, wanted):
        before = self.count_writes()
        try:
            reached = self.rack.apply(wanted)
        except InputError:
            assert self.count_writes() == before
        except (FluxcalError, KeyboardInterrupt):
            pass
        else:
            for line, value in wanted.items():
                assert reached[line] == self.sources[line].output == pytest.approx(value, abs=2e-3)

    @rule(line=lines, fault=faults, wanted=targets)
    def apply_with_a_fault(self, line, fault, wanted):
        self.sources[line].fault = fault[0], fault[1](), fault[2]
        self.apply({line: 1.2, **wanted})
        self.sources[line].fault = None

    @rule(line=lines, fault=faults, moves=st.lists(targets, max_size=2))
    def experiment(self, line, fault, moves):
        with suppress(RuntimeError), self.rack.restoring() as found:
            for wanted in moves:
                self.apply_with_a_fault(line, fault, wanted)
            raise RuntimeError
        assert self.rack.read() == pytest.approx(found, abs=2e-3)

    @rule(line=st.sampled_from(["plain", "slow"]), value=st.floats(-4, 4))
    def turn_a_knob(self, line, value):
        self.sources[line].move_by_hand(value)

    @invariant()
    def no_write_does_harm(self):
        for line, source in self.sources.items():
            low, high = ALLOWED[line]
            assert all(low <= value <= high for value in source.values)
            assert source.largest_step <= STEPS[line]
        writes = self.sources["plain"].writes
        for last, write in pairwise(writes):
            assert abs(write.value - write.before) <= RATE * (write.time - last.time) + 1e-9


TestRackMachine = RackMachine.TestCase
TestRackMachine.settings = settings(
    max_examples=60, stateful_step_count=15, derandomize=True, deadline=None, database=None
)
