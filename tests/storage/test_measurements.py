"""The stored form of bias settings: whole, small, and drawn against frequency."""

import sqlite3
from contextlib import closing
from typing import get_args

import matplotlib
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from qcodes.dataset import connect, load_by_id, plot_dataset
from qcodes.dataset.data_set import DataSet

from qcodes_fluxcal.data.scans import Axis, BiasSetting, Purpose, Scan, Trace, as_stored
from qcodes_fluxcal.errors import InputError, StorageError
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.plot_view import PlotView
from qcodes_fluxcal.storage.recipes import Recipe
from tests.storage.synthetic import CHIP, dips_at, store, writing

TRACE = st.tuples(st.integers(0, 2), st.sampled_from([8, 41, 128, 300]), st.booleans())
SETTING = st.tuples(
    st.lists(st.lists(TRACE, min_size=1, max_size=3), max_size=3),
    st.sampled_from(get_args(Purpose)),
    st.floats(-1e10, 1e10) | st.just(np.nan),
)


def flattened(setting):
    scans = [
        [[(*trace, trace.signal.dtype.str) for trace in scan.traces] for scan in kind]
        for kind in (setting.scans, setting.resonator_scans)
    ]
    return setting.voltages, setting.targets, setting.sweep, setting.purpose, setting.time, scans


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(SETTING, max_size=4))
def test_any_settings_come_back_bit_for_bit(tmp_path_factory, described):
    random, path = np.random.default_rng(0), tmp_path_factory.getbasetemp() / "any.db"

    def trace(qubit, points, is_complex):
        signal = as_stored(random.normal(size=(points, 2)) @ [1, 1j * is_complex])
        axis = Axis(random.uniform(4e9, 5e9), random.uniform(1e5, 1e6), points)
        return Trace(qubit, axis, signal, random.choice([np.nan, 4e9 + np.pi]))

    written = [
        BiasSetting(
            random.normal(size=4),
            np.array([np.nan, *random.uniform(4e9, 5e9, 2)]),
            int(random.integers(3)),
            [Scan([trace(*each) for each in scan]) for scan in scans],
            purpose=purpose,
            time=time,
            resonator_scans=[Scan([trace(*each) for each in scan]) for scan in scans[1:]],
        )
        for scans, purpose, time in described
    ]
    loaded = load_measurement(store(path, written), path).settings
    np.testing.assert_equal(list(map(flattened, loaded)), list(map(flattened, written)))


def test_a_large_run_takes_little_more_room_than_its_samples(tmp_path):
    chip, centres = virtual_chip(400).chip, np.linspace(4e9, 5e9, 400)
    store(tmp_path / "large.db", [dips_at(centres, 123, chip)] * 100, chip)
    # A sample is 8 bytes; version 1 took over 20.
    assert (tmp_path / "large.db").stat().st_size / (400 * 123 * 100) < 10
    with closing(connect(tmp_path / "large.db")) as connection:
        shown = load_by_id(1, connection).get_parameter_data("signal")["signal"]
    assert shown["signal"].size < 130_000
    assert set(range(100)) <= set(shown["position"].ravel())


@pytest.mark.parametrize("centres", [[[4.2e9]], [[4.2e9, 4.9e9, 4.5e9], [4.7e9, 4.1e9, 4.3e9]]])
def test_plot_dataset_shows_each_line_at_its_frequency(tmp_path, centres):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    store(tmp_path / "lab.db", map(dips_at, centres))
    with closing(connect(tmp_path / "lab.db")) as connection:
        axes, colour_bars = plot_dataset(load_by_id(1, connection))
    pyplot.close("all")
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("Frequency (GHz)", "Bias setting")
    assert colour_bars[0].ax.get_ylabel().startswith("Signal")
    (frequency, position), height = (
        axes[0].collections[0].get_offsets().T,
        axes[0].collections[0].get_array(),
    )
    rows = [position == each for each in np.unique(position)]
    assert [frequency[row][height[row].argmax()] for row in rows] == np.ravel(centres).tolist()


def test_fringes_are_shown_against_delay(tmp_path):
    delays = Axis(0.0, 2e-8, 60)
    fringes = np.cos(2 * np.pi * 3e6 * delays.values())
    setting = dips_at([4e9])
    setting.scans[:] = [Scan([Trace(0, delays, as_stored(2 + 1j * fringes), 4e9)])]
    store(tmp_path / "lab.db", [setting], ramsey=True)
    with closing(connect(tmp_path / "lab.db")) as connection:
        run = load_by_id(1, connection)
        assert run.paramspecs["delay"].unit == "s"
        shown = run.get_parameter_data("signal")["signal"]
    expected = np.cos(2 * np.pi * 3e6 * shown["delay"].ravel())
    assert abs(np.corrcoef(shown["signal"].ravel(), expected)[0, 1]) > 0.999


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(1, 3), st.sampled_from([9, 117, 128]), st.floats(-1e8, 1e8))
def test_plottr_never_mistakes_the_points_for_a_grid(count, qubits, points, slope):
    guess = pytest.importorskip("plottr.utils.num").guess_grid_from_sweep_direction
    view, centres = PlotView(ramsey=False), 4.5e9 + 2e8 * np.arange(qubits)
    rows = [row for n in range(count) for row in view.rows(n, dips_at(centres + n * slope, points))]
    axes = {name: np.concatenate([row[name] for row in rows]) for name in ("frequency", "position")}
    assert guess(**axes) is None


def test_qcodes_exports_a_raw_run_to_netcdf(tmp_path):
    written = [dips_at([4.2e9, 4.9e9]), dips_at([4.4e9], 77)]
    store(tmp_path / "lab.db", written)
    with closing(connect(tmp_path / "lab.db")) as connection:
        load_by_id(1, connection).export("netcdf", tmp_path)
    data = xr.load_dataset(next(tmp_path.glob("*.nc")), engine="h5netcdf")
    assert data.axis_points.dropna("index").values.tolist() == [41, 41, 77]
    assert (data.samples[82:159] == written[1].scans[0].traces[0].signal).all()


def test_a_run_can_be_read_while_it_grows(tmp_path, monkeypatch):
    read = DataSet.get_parameter_data
    with writing(tmp_path / "lab.db") as writer:
        numbers = iter(range(100))

        def add_then_read(dataset, *names):
            number = next(numbers)
            writer.add(number, dips_at([4e9], 41 + number))
            return read(dataset, *names)

        monkeypatch.setattr(DataSet, "get_parameter_data", add_then_read)
        (setting,) = load_measurement(1, tmp_path / "lab.db").settings
    assert setting.scans[0].traces[0].axis.points == 41


@pytest.mark.parametrize(
    "change",
    [
        "purpose = 'os.system'",
        "samples = trace_qubit",
        "trace_qubit = axis_points",
        "axis_points = NULL",
        "samples = x'00'",
    ],
)
def test_damaged_traces_are_called_so(tmp_path, change):
    store(tmp_path / "lab.db", [dips_at([4.2e9, 4.9e9])])
    with closing(sqlite3.connect(tmp_path / "lab.db")) as connection, connection:
        (table,) = connection.execute("SELECT result_table_name FROM runs").fetchone()
        connection.execute(f'UPDATE "{table}" SET {change} WHERE purpose IS NOT NULL')
    with pytest.raises(StorageError, match="damaged"):
        load_measurement(1, tmp_path / "lab.db")


def test_resuming_minds_a_changed_unit_but_not_one_that_was_unknown():
    described = CHIP.to_dict()
    described["qubits"]["q2"]["period"] = f"{CHIP.qubits['q2'].period!r} V"
    stated = type(CHIP).from_dict(described)
    Recipe("training", CHIP, {}).require_same_bench(stated, {}, {"q2": "V"})
    with pytest.raises(InputError, match="q2 was in mV and is now in V"):
        Recipe("training", CHIP, {}, units={"q2": "mV"}).require_same_bench(CHIP, {}, {"q2": "V"})
