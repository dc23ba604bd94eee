import pytest
from qcodes.instrument import Instrument

from qcodes_fluxcal.instruments import arrival, rack
from tests.instruments.sources import Clock


@pytest.fixture(autouse=True)
def _close_instruments():
    before = set(Instrument._all_instruments)
    yield
    for name in set(Instrument._all_instruments) - before:
        if Instrument.exist(name):
            Instrument.find_instrument(name).close()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(rack, "time", clock)
    monkeypatch.setattr(arrival, "time", clock)
    return clock
