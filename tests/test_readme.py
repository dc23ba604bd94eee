"""The README's examples, on the QDAC-II driver's simulated backend."""

import re
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument

from qcodes_fluxcal.simulation import virtual_chip

README = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, flags=re.DOTALL)


def test_the_examples_put_the_qubits_where_they_ask(tmp_path, monkeypatch):
    driver = pytest.importorskip("qcodes_contrib_drivers.drivers.QDevil.QDAC2")
    monkeypatch.chdir(tmp_path)
    Path("chip.yaml").write_text(blocks("yaml")[0], encoding="utf-8")
    device = virtual_chip(2, seed=1)
    device.truth = device.truth.replace(f_max=[4.93e9, 4.77e9])
    dac = driver.QDac2(
        "dac", "GPIB::1::INSTR", pyvisa_sim_file="qcodes_contrib_drivers.sims:QDAC2.yaml"
    )

    def voltages():
        return np.array([dac.ch01.dc_constant_V(), dac.ch02.dc_constant_V()])

    names = {"dac": dac, "measure": lambda axes: device.traces(voltages(), axes)}
    found = voltages()
    try:
        for block in blocks("python"):
            exec(block, names)
        assert device.frequencies(voltages()) == pytest.approx([4.5e9, 4.2e9], abs=1e6)
        assert names["calibration"].summary["bias_settings"] == 8
        assert names["result"].verdict.good
        assert {"calibration.json", "report.html"} < {path.name for path in Path().iterdir()}
    finally:
        # The simulated backend keeps its voltages for the rest of the process.
        dac.ch01.dc_constant_V(found[0])
        dac.ch02.dc_constant_V(found[1])
        for name in ("readout", "rack", "dac"):
            if Instrument.exist(name):
                Instrument.find_instrument(name).close()
