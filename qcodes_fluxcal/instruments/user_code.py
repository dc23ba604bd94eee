"""Pointing at the line of the user's own code in which an error arose."""

import site
import sysconfig
import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def where(error: BaseException) -> str:
    """Return text such as ' (lab.py, line 6, in measure)'; empty if no code of theirs was running.

    That is the innermost frame outside the installed libraries, or else the one that we called.
    """
    if isinstance(error, SyntaxError) and error.filename:
        return f" ({error.filename}, line {error.lineno})"
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(_PACKAGE)
        and not frame.filename.startswith("<frozen")
    ]
    own = [f for f in frames if not any(map(Path(f.filename).is_relative_to, libraries))]
    # What lies between us and a user's installed package is Python's or QCoDeS's machinery.
    machinery = {"contextlib.py", "importlib", "qcodes"}
    called = [frame for frame in frames if machinery.isdisjoint(Path(frame.filename).parts)]
    for frame in own[-1:] or called[:1]:
        return f" ({frame.filename}, line {frame.lineno}, in {frame.name})"
    return ""
