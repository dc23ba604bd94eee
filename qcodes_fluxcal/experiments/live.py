"""The live view. It is drawn and written in a thread of its own, which the run never waits for."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ..data.progress import Progress, Status
from ..errors import FluxcalWarning, InputError
from ..parsing.files import FilePath, write_text
from ..plots.live import is_live_page, live_fragment, live_page

Show = Callable[[Progress], object]
Live = bool | FilePath | Show | None
PAGE = "live.html"
# Frames come at most this often (s), and drawing them takes at most this share of the processor.
_SHORTEST_PAUSE, _LARGEST_SHARE = 1.0, 0.03
# A call that has ended waits so long (s) for its last frame, in case a disk hangs.
_PATIENCE = 5.0


class LiveView:
    """Shows the newest ``Progress``, and drops those that it has no time for.

    Attributes:
        planned: The bias settings of each kind of run in the call, in their order.
        latest: What was posted last, so that the call's next run can count on from it.
    """

    def __init__(self, show: Show, planned: Mapping[str, int]) -> None:
        self._show, self.planned = show, planned
        self.latest: Progress | None = None
        self._posted, self._closed = threading.Event(), threading.Event()
        self._has_warned = False
        self._thread = threading.Thread(target=self._keep_showing, name="live view", daemon=True)
        self._thread.start()

    def post(self, progress: Progress) -> None:
        """Hand over a frame, and return at once."""
        self.latest = progress
        self._posted.set()

    def close(self, status: Status) -> None:
        """Show how the call ended."""
        if self.latest is not None:
            self.latest = replace(self.latest, status=status, time=datetime.now())
        self._closed.set()
        self._posted.set()
        self._thread.join(_PATIENCE)

    def _keep_showing(self) -> None:
        is_last = False
        while not is_last:
            self._posted.wait()
            self._posted.clear()
            is_last, began = self._closed.is_set(), time.thread_time()
            try:
                if self.latest is not None:
                    self._show(self.latest)
            except Exception as error:
                self.report(error)
            self._closed.wait(max(_SHORTEST_PAUSE, (time.thread_time() - began) / _LARGEST_SHARE))

    def report(self, error: Exception) -> None:
        """Warn of the first failure. Later frames are still tried: a file may have been locked."""
        if not self._has_warned:
            self._has_warned = True
            text = f"The live view failed, and the run goes on. {type(error).__name__}: {error}"
            with suppress(Exception):  # Warnings may have been made errors.
                warnings.warn(text, FluxcalWarning, stacklevel=1)


@contextmanager
def live_view(live: Live, *experiments: Any) -> Iterator[LiveView | None]:
    """Yield the view that ``live`` asks for, if any, of a call that runs these experiments."""
    if live is None or live is False:
        yield None
        return
    planned = {each.kind: each.dry_run().bias_settings for each in experiments}
    view = LiveView(_screen(live, experiments[0].setup.path), planned)
    status: Status = "interrupted"
    try:
        yield view
        status = "finished"
    finally:
        view.close(status)


def _screen(live: Live, database: Path) -> Show:
    if callable(live):
        return live
    if live is True and (cell := _notebook_cell()) is not None:
        return cell
    if not (live is True or isinstance(live, str | os.PathLike)):
        raise InputError(f"live is True, the path of an HTML page, or a function; got {live!r}.")
    path = database.with_name(PAGE) if live is True else Path(live).absolute()
    if live is True:
        with suppress(Exception):
            print(f"Live view: {path.absolute().as_uri()}", file=sys.stderr)
    return lambda progress: _write(path, progress)


def _write(path: Path, progress: Progress) -> None:
    path = path / PAGE if path.is_dir() else path
    if path.exists() and not is_live_page(path):
        raise InputError(f"{path} is not a live view, and is left as it is. Choose another path.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, live_page(progress))


def _notebook_cell() -> Show | None:
    """Return what draws in the running cell's output; None outside Jupyter."""
    ipython = sys.modules.get("IPython")
    if not hasattr(ipython and ipython.get_ipython(), "kernel"):
        return None
    from IPython.display import HTML, display

    handle = display(HTML("<p>Waiting for the first bias setting.</p>"), display_id=True)
    return lambda progress: handle.update(HTML(live_fragment(progress)))
