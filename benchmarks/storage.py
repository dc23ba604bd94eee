"""What a 400-qubit run costs in the database, on synthetic traces of several lengths."""

import tempfile
import time
from pathlib import Path

import numpy as np

from qcodes_fluxcal.data.scans import Axis, BiasSetting, Scan, Trace
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.database import open_database
from qcodes_fluxcal.storage.measurements import MeasurementWriter, load_measurement
from qcodes_fluxcal.storage.recipes import Recipe
from qcodes_fluxcal.storage.runs import Header

QUBITS, SETTINGS = 400, 200
# The points of a trace: the shortest scan, the range within a training run, and wide searches.
LENGTHS = [(41, 41), (41, 300), (300, 900)]


def setting(random, points):
    signals = random.standard_normal((QUBITS, points, 2), np.float32).view(np.complex64)[..., 0]
    targets = random.uniform(4e9, 5e9, QUBITS)
    traces = [Trace(row, Axis(targets[row], 7e5, points), signals[row]) for row in range(QUBITS)]
    return BiasSetting(random.normal(size=QUBITS), targets, scans=[Scan(traces)])


def main():
    recipe, random = Recipe("training", virtual_chip(QUBITS).chip, {}), np.random.default_rng(0)
    print("points a trace | file (MB) | bytes a point | write (ms a setting) | read (s)")
    for fewest, most in LENGTHS:
        lengths, writing = random.integers(fewest, most + 1, SETTINGS).tolist(), 0.0
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "runs.db"
            with open_database(path) as connection:
                header = Header("measurement", "training", recipe.chip.name, "training:0")
                writer = MeasurementWriter(connection, header, recipe, {})
                for index, points in enumerate(lengths):
                    measured, began = setting(random, points), time.perf_counter()
                    writer.add(index, measured)
                    writing += time.perf_counter() - began
                writer.close("finished")
            size, began = path.stat().st_size, time.perf_counter()
            load_measurement(1, path)
            print(
                f"{fewest} to {most} | {size / 1e6:.0f} | {size / QUBITS / sum(lengths):.1f} | "
                f"{1e3 * writing / SETTINGS:.0f} | {time.perf_counter() - began:.1f}"
            )


if __name__ == "__main__":
    main()
