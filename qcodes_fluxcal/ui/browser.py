"""A Jupyter browser for a database: verdicts, plots, Reanalyse, Rerun and Resume."""

import html
import math
import threading
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets

from ..errors import FluxcalError, FluxcalWarning, InputError
from ..model.checks import require_count
from ..storage.database import Database, database_path, load_dataset, open_database
from ..storage.results import load_result
from .browser_table import run_ids, run_table
from .interrupts import interruptible
from .listing import Entry, list_entries
from .summaries import describe
from .text import inert, with_notes

if TYPE_CHECKING:
    from ..experiments.setup import Setup

_Content = list[widgets.Widget]
_COLOURS = {"good": "#1a7f37", "bad": "#cf222e", "warning": "#9a6700"}
_HEADINGS = ("Verdict", "Plots", "Analysis", "Measure", "Continue")


def browse(
    database: Database = None, setup: "Setup | None" = None, *, page_size: int = 10
) -> "Browser":
    """Return a widget that lists a database's runs, newest first. Opening it changes nothing.

    Args:
        database: Default: the set-up's, or else the one that QCoDeS is configured with.
        setup: What Rerun and Resume run on. Both show a dry run and ask before moving anything.
        page_size: The runs on one page.
    """
    if hasattr(database, "rack"):
        raise InputError("The first argument is the database. Write browse(setup=setup).")
    require_count("page_size", page_size, 1)
    path = setup.path if database is None and setup is not None else database_path(database)
    return Browser(path, setup, page_size)


class Browser(widgets.VBox):
    """The widget that ``browse`` returns.

    Attributes:
        result: What the last Reanalyse, Rerun or Resume returned.
    """

    def __init__(self, database: Path, setup: "Setup | None", page_size: int) -> None:
        super().__init__()
        self.database, self.setup = database, setup
        self.result: Any = None
        self._page, self._page_size = 0, page_size
        self._question: object = None
        self._newer = self._button("Newer", partial(self._turn, -1))
        self._older = self._button("Older", partial(self._turn, 1))
        self._place, self._table, self._panel = widgets.HTML(), widgets.VBox(), widgets.VBox()
        refresh = self._button("Refresh", partial(self._turn, 0))
        bar = widgets.HBox([self._newer, self._older, refresh, self._place])
        # The panel is below, so that no Start button appears under a click meant for the table.
        self.children = (bar, self._table, self._panel)
        self.refresh()

    def refresh(self) -> None:
        """Read the database again."""
        ids, size = run_ids(self.database), self._page_size
        entries = {entry.run.run_id: entry for entry in list_entries(self.database)}
        pages = max(math.ceil(len(ids) / size), 1)
        self._page = min(max(self._page, 0), pages - 1)
        self._newer.disabled, self._older.disabled = self._page == 0, self._page == pages - 1
        place = f"Page {self._page + 1} of {pages}, {len(ids)} runs in {self.database.name}"
        self._place.value = f"&ensp;{html.escape(inert(place))}"
        shown = ids[self._page * size :][:size]
        cells = {run_id: self._cells(run_id, entries.get(run_id)) for run_id in shown}
        self._table.children = (run_table(self.database, _HEADINGS, cells),)

    def _cells(self, run_id: int, entry: Entry | None) -> _Content:
        plot = self._button("Plot", partial(self._plot, run_id, entry), f"Plot run {run_id}")
        if entry is None:
            return [widgets.HTML(), plot, *(widgets.HTML() for _ in range(3))]
        reanalyse, rerun, resume = (
            self._button(name, partial(action, entry), f"{name} run {run_id}")
            for name, action in (
                ("Reanalyse", self._reanalyse),
                ("Rerun", self._offer_rerun),
                ("Resume", self._offer_resume),
            )
        )
        resume.disabled = not entry.unfinished
        for button in (rerun, resume) if self.setup is None else ():
            button.disabled, button.tooltip = True, "Needs instruments: browse(database, setup)"
        words = [entry.quality, entry.status if entry.status != "finished" else None]
        verdict = html.escape(", ".join(filter(None, words)) or "not analysed")
        colour = _COLOURS.get(entry.quality or "", _COLOURS["warning"])
        label = widgets.HTML(f'<b style="color:{colour};white-space:nowrap">{verdict}</b>')
        return [label, plot, reanalyse, rerun, resume]

    def _button(
        self, name: str, action: Callable[[], _Content], tooltip: str = "", style: str = ""
    ) -> widgets.Button:
        button = widgets.Button(description=name, tooltip=tooltip or name, button_style=style)
        button.on_click(lambda _: _on_main_thread(partial(self._perform, action)))
        return button

    def _perform(self, action: Callable[[], _Content]) -> None:
        """Show what an action returns or raises, which Jupyter would put in a log nobody reads."""
        self._panel.children = (_text("Working..."),)
        with warnings.catch_warnings(record=True) as caught, interruptible():
            warnings.simplefilter("always", FluxcalWarning)
            try:
                content = action()
            except KeyboardInterrupt as error:
                content = [_text(with_notes("Interrupted.", error), "bad")]
            except Exception as error:
                kind = "Error" if isinstance(error, FluxcalError) else type(error).__name__
                content = [_text(with_notes(f"{kind}: {error}", error), "bad")]
        ours = dict.fromkeys(str(w.message) for w in caught if w.category is FluxcalWarning)
        self._panel.children = (*(_text(f"Warning: {text}", "warning") for text in ours), *content)

    def _turn(self, pages: int) -> _Content:
        self._page += pages
        self.refresh()
        return []

    def _plot(self, run_id: int, entry: Entry | None) -> _Content:
        from ..plots.figures import plot_result

        if entry is None:
            return [_text(f"Run {run_id}"), _gallery(_plot_any(self.database, run_id))]
        if entry.quality is None:
            return [_text(f"Run {run_id} has no analysis to plot yet. Reanalyse makes one.")]
        result = load_result(run_id, self.database)
        return [_text(describe(result)), _gallery(list(plot_result(result).values()))]

    def _reanalyse(self, entry: Entry) -> _Content:
        from ..experiments.rerun import reanalyse

        return self._conclude(partial(reanalyse, entry.run.guid, self.database), self.database)

    def _offer_rerun(self, entry: Entry) -> _Content:
        from ..experiments.rerun import rerun
        from .previews import preview_rerun

        setup, run = self.setup, entry.run
        assert setup is not None
        preview = preview_rerun(run.guid, setup, self.database)
        call = partial(rerun, run.guid, setup, database=self.database, progress=True)
        return self._ask(f"Measure run {run.run_id} again, into {setup.path}?", preview, call)

    def _offer_resume(self, entry: Entry) -> _Content:
        from ..experiments.rerun import resume
        from .previews import preview_resume

        setup, run = self.setup, entry.run
        assert setup is not None
        if setup.path != self.database:
            raise InputError(
                f"A run continues in its own database, and the set-up writes to {setup.path}. "
                f"Give the set-up {self.database} as its database."
            )
        question = f"Continue run {run.run_id}? Make sure that no other program is still on it."
        call = partial(resume, run.guid, setup, progress=True)
        return self._ask(question, preview_resume(run.guid, setup), call)

    def _ask(self, question: str, preview: str, call: Callable[[], Any]) -> _Content:
        """Return a dry run with Start and Cancel. Only the newest question counts, once."""
        self._question = asked = object()

        def start() -> _Content:
            if self._question is not asked:
                return answer
            self._question, progress = None, widgets.Output()
            self._panel.children = (_text("Measuring. Interrupt the kernel to stop."), progress)
            assert self.setup is not None
            answer.extend(self._conclude(partial(_inside, progress, call), self.setup.path))
            return answer

        def cancel() -> _Content:
            self._question = None
            return answer or [_text("Cancelled. Nothing was moved.")]

        answer: _Content = []
        buttons = [self._button("Start", start, style="danger"), self._button("Cancel", cancel)]
        heading = _text(f"{question} This moves voltages.", "warning")
        return [heading, _text(preview), widgets.HBox(buttons)]

    def _conclude(self, call: Callable[[], Any], database: Path) -> _Content:
        try:
            self.result = call()
        finally:
            self._page = 0
            self.refresh()
        return [_text(describe(self.result, database))]


def _on_main_thread(job: Callable[[], None]) -> None:
    """Run a click where a cell would run: between cells, and within reach of an interrupt.

    JupyterLab delivers clicks on a thread of their own, which nothing can stop.
    """
    from IPython.core.getipython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    if threading.current_thread() is threading.main_thread() or not hasattr(kernel, "io_loop"):
        job()
    else:
        kernel.io_loop.add_callback(job)  # type: ignore[union-attr]


def _inside(output: widgets.Output, call: Callable[[], Any]) -> Any:
    """Return ``call()``, with its progress bars in ``output``, which would swallow its errors."""
    with output:
        try:
            return call()
        except BaseException as error:
            failure = error
    raise failure


def _text(text: str, tone: str = "") -> widgets.HTML:
    style = f"color:{_COLOURS.get(tone, 'inherit')};white-space:pre-wrap;font:13px/1.35 monospace"
    escaped = html.escape(inert(text, keep="\n"))
    return widgets.HTML(
        f'<pre class="tex2jax_ignore mathjax_ignore" style="{style};margin:.5em 0">{escaped}</pre>'
    )


def _gallery(figures: list[Any]) -> widgets.Box:
    from ..plots.style import png

    def image(figure: Any) -> widgets.Image:
        layout = widgets.Layout(width=f"{figure.get_figwidth():.1f}in", max_width="100%")
        return widgets.Image(value=png(figure), format="png", layout=layout)

    layout = widgets.Layout(flex_flow="row wrap", align_items="flex-start")
    return widgets.Box([image(figure) for figure in figures], layout=layout)


def _plot_any(database: Path, run_id: int) -> list[Any]:
    """Return QCoDeS's own figures of a run that is not ours."""
    import matplotlib.pyplot as plt
    from qcodes.dataset import plot_dataset

    with open_database(database, read_only=True) as connection, plt.ioff():
        axes, _ = plot_dataset(load_dataset(connection, run_id))
    figures: list[Any] = list(dict.fromkeys(each.figure for each in axes))
    for figure in figures:
        plt.close(figure)
    return figures
