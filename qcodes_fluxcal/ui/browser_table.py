"""One page of runs in QCoDeS's ``experiments_widget``, with columns of our own."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from qcodes.interactive_widget import experiments_widget

from ..storage.database import load_dataset, open_database
from ..storage.locks import transaction

# Plot is replaced by ours. The CSV export takes minutes on raw traces, and alters the run.
_DROPPED = ("Parameters", "Plot", "Export")


class _Run:
    """A dataset that holds no connection once its row is built.

    A widget lives for days, and Jupyter may deliver its clicks on another thread, from which an
    SQLite connection cannot be used.
    """

    def __init__(self, database: Path, dataset: Any) -> None:
        self._database, self._guid, self.open_dataset = database, dataset.guid, dataset

    def __getattr__(self, name: str) -> Any:
        if self.open_dataset is not None:
            return getattr(self.open_dataset, name)
        with open_database(self._database, read_only=True) as connection:
            return getattr(load_dataset(connection, self._guid), name)

    def add_metadata(self, tag: str, metadata: str) -> None:
        """Store a note that the user typed."""
        with open_database(self._database) as connection, transaction(connection):
            load_dataset(connection, self._guid).add_metadata(tag, metadata)


def run_ids(database: Path) -> list[int]:
    """Return the ids of all runs, the user's own included, newest first."""
    with open_database(database, read_only=True) as connection:
        return [row[0] for row in connection.execute("SELECT run_id FROM runs ORDER BY 1 DESC")]


def run_table(
    database: Path, headings: Sequence[str], cells: Mapping[int, Sequence[widgets.Widget]]
) -> widgets.VBox:
    """Return QCoDeS's table of the runs in ``cells``, with those cells added under ``headings``."""
    with open_database(database, read_only=True) as connection:
        runs: list[Any] = [_Run(database, load_dataset(connection, run_id)) for run_id in cells]
        # Given datasets, and not a path, it leaves the QCoDeS configuration alone.
        _, snapshots, grid = experiments_widget(data_sets=runs, sort_by=None).children
    for run in runs:
        run.open_dataset = None
    kept = [j for j in range(grid.n_columns) if grid[0, j].description not in _DROPPED]
    ours = [[widgets.Button(description=text, button_style="info") for text in headings]]
    children = [
        cell
        for i, added in enumerate([*ours, *cells.values()])
        for cell in (*(grid[i, j] for j in kept), *added)
    ]
    for cell in children:
        cell.layout.grid_area, cell.layout.width = None, "auto"
    columns = f"repeat({len(kept) + len(headings)}, auto)"

    def show_snapshots(_: Any = None) -> None:
        snapshots.layout.display = None if len(snapshots.children) > 1 else "none"

    snapshots.observe(show_snapshots, "children")
    show_snapshots()
    layout = widgets.Layout(grid_template_columns=columns, align_items="center")
    return widgets.VBox([widgets.GridBox(children, layout=layout), snapshots])
