"""Starting a command quickly. Importing libraries is nearly all that a short one does."""

import atexit
import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

ALWAYS_UNUSED = ("rfc3987_syntax",)
"""jsonschema builds this parser of IRIs when QCoDeS imports it, and no schema of theirs has one."""
UNUSED_IN_READING = ("dask", "pyarrow")
"""xarray and pandas load these if they can. A user's driver may need them; no stored run does."""
# Imports make a million objects that all stay, and by default every 700th starts a collection.
_COLLECT_EVERY = 200_000


@contextmanager
def quick_imports(unused: Iterable[str]) -> Iterator[None]:
    """Seldom collect garbage in the block, and have optional libraries count as not installed."""
    hidden = [name for name in unused if name not in sys.modules]
    thresholds = gc.get_threshold()
    gc.set_threshold(_COLLECT_EVERY, *thresholds[1:])
    # The collections of a process that is ending take a second, and free nothing that matters.
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        for name in hidden:
            sys.modules.pop(name, None)
