"""Print the crosstalk of each output, as qm-qua would send it to an OPX+. Connects to nothing."""

import json
import sys
from pathlib import Path

from qm import QuantumMachinesManager
from qm.program._qua_config_schema import load_config

QuantumMachinesManager.set_capabilities_offline()
config = load_config({"controllers": json.loads(Path(sys.argv[1]).read_text())["controllers"]})
outputs = config.v2.controller_config.controlDevices["con1"].fems[1].opx.analogOutputs
print(json.dumps({port: dict(output.crosstalk) for port, output in outputs.items()}))
