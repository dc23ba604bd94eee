"""Print the crosstalk matrix and the sweet spots that Qibocal finds in an export."""

import json
import sys
from pathlib import Path

from qibocal.calibration.calibration import Calibration

loaded = Calibration.model_validate_json(Path(sys.argv[1]).read_text())
names = sorted(loaded.single_qubits)
matrix = [[loaded.get_crosstalk_element(a, b) for b in names] for a in names]
sweetspots = [loaded.single_qubits[name].qubit.sweetspot for name in names]
print(json.dumps({"names": names, "matrix": matrix, "sweetspots": sweetspots}))
