"""Starting a command quickly. Importing libraries is nearly all that a short one does."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Optional libraries, each with the one that loads it if it can. QCoDeS's schemas hold no IRI, whose
# parser takes a second to build.
_ALWAYS_UNUSED = {"rfc3987_syntax": "jsonschema"}
# A user's driver may need these; no stored run does.
_UNUSED_IN_READING = {"dask": "xarray", "pyarrow": "pandas"}
# Imports make a million objects that all stay, and by default every 700th starts a collection.
_COLLECT_EVERY = 200_000


@contextmanager
def quick_imports(*, only_reads: bool) -> Iterator[None]:
    """Seldom collect garbage in the block, and have optional libraries count as not installed."""
    unused = _ALWAYS_UNUSED | (_UNUSED_IN_READING if only_reads else {})
    # A library that is loaded already has made up its mind about the other.
    hidden = [name for name, user in unused.items() if not sys.modules.keys() & {name, user}]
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
