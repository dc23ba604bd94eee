"""Runs of made-up traces, written straight into a database."""

from contextlib import contextmanager

import numpy as np

from qcodes_fluxcal.data.scans import Axis, BiasSetting, Scan, Trace
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.database import open_database
from qcodes_fluxcal.storage.measurements import MeasurementWriter
from qcodes_fluxcal.storage.recipes import Recipe
from qcodes_fluxcal.storage.runs import Header

CHIP = virtual_chip(3, names=["q10", "q2", "a"], extra_lines=1).chip


@contextmanager
def writing(path, chip=CHIP, parent=None, **options):
    header = Header("measurement", "training", chip.name, "training:0", parent=parent)
    with open_database(path) as connection:
        yield MeasurementWriter(connection, header, Recipe("training", chip, {}), {}, **options)


def dips_at(centres, points=41, chip=CHIP):
    """A setting whose traces each have a dip in the middle, on baselines that differ."""
    shape = 1 - 0.3 / (1 + np.linspace(-8, 8, points) ** 2)
    traces = [
        Trace(
            row,
            Axis(centre - 5e5 * (points - 1) / 2, 5e5, points),
            ((1 + row) * np.exp(2j * row + 1j) * shape).astype(np.complex64),
        )
        for row, centre in enumerate(centres)
    ]
    targets = np.resize(centres, len(chip.qubits)).astype(float)
    return BiasSetting(np.zeros(len(chip.line_names)), targets, scans=[Scan(traces)])


def store(path, settings, chip=CHIP, **options):
    with writing(path, chip, **options) as writer:
        for index, setting in enumerate(settings):
            writer.add(index, setting)
        writer.close("finished")
        return writer.run_id
